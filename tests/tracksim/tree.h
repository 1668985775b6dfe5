/* The state of a small Linux filesystem in memory. A copy of a struct tree is a snapshot of it,
 * because names and bytes never change once they are made. These calls check no permissions. */
#ifndef VOFS_TESTS_TRACKSIM_TREE_H
#define VOFS_TESTS_TRACKSIM_TREE_H

#include "base/buffer.h"

#include <stdbool.h>
#include <stdint.h>

enum {
    NODES_MAX = 160,
    LINKS_MAX = 220,
    BLOCK_BYTES = 4096,
    BLOCKS_MAX = 64, /* of one file */
    PATH_BYTES = 512,
};

/* Inode numbers that never change. The root holds the others, and the staging directory. */
enum {
    NO_NODE,
    ROOT_NODE,
    TOP_NODE,      /* the tracked directory */
    ELSEWHERE_NODE /* a directory beside it */
};

enum xattr {
    XATTR_FIRST,
    XATTR_SECOND,
    XATTR_ACCESS_ACL,
    XATTR_DEFAULT_ACL,
    XATTRS,
};
extern const char *const xattr_names[XATTRS];

/* A file's content, a symlink's target, or an xattr's value. */
struct blob {
    uint64_t size;
    uint64_t data_blocks; /* a bit for each block that is no hole */
    uint64_t hash;        /* of the bytes */
    uint8_t bytes[];
};

struct node {
    uint32_t serial; /* is never reused, unlike the inode's number */
    uint32_t mode, uid, gid;
    uint32_t names; /* the links that lead to it */
    bool is_mount;
    int64_t born_ns, modified_ns, changed_ns;
    const struct blob *content;
    const struct blob *xattrs[XATTRS]; /* or NULL */
};

struct link {
    uint32_t directory, node;
    const char *name;
};

struct tree {
    struct node nodes[NODES_MAX]; /* by inode number */
    struct link links[LINKS_MAX];
    uint32_t link_count;
};

/* --- Bytes. They all last until blobs_release(). --- */

/* Returns a blob with a copy of the bytes. */
const struct blob *blob_of(const void *bytes, size_t length);
/* Returns a copy of the blob that is cut off, or extended with a hole. */
const struct blob *blob_resize(const struct blob *old, uint64_t size);
/* Returns a copy of the blob with a range overwritten, or with whole blocks punched out if `bytes`
 * is NULL. */
const struct blob *blob_write(const struct blob *old, uint64_t offset, const void *bytes,
                              size_t length);
/* Returns a copy of a string. */
const char *lasting_text(const char *text);
/* Returns an ACL that names one more user, and agrees with the mode. */
const struct blob *blob_of_acl(uint32_t mode, uint32_t user);
/* Frees all blobs and strings. */
void blobs_release(void);

/* --- Names --- */

/* Returns the inode that a name leads to, or NO_NODE. */
uint32_t tree_find(const struct tree *tree, uint32_t directory, const char *name);
/* Follows a relative path, where "" is `from`. Returns NO_NODE if it leads nowhere. */
uint32_t tree_resolve(const struct tree *tree, uint32_t from, const char *path);
/* Returns one of the links that lead to an inode, or NULL. */
const struct link *tree_link_to(const struct tree *tree, uint32_t node);
/* Whether an inode is this directory, or has a name somewhere below it. */
bool tree_is_within(const struct tree *tree, uint32_t node, uint32_t directory);
/* Whether a directory has no names. */
bool tree_is_empty(const struct tree *tree, uint32_t directory);
/* Adds a name that is not taken, and sets times as Linux does. */
void tree_link(struct tree *tree, struct link link, int64_t now_ns);
/* Removes a name that exists, and sets times as Linux does. */
void tree_unlink(struct tree *tree, uint32_t directory, const char *name, int64_t now_ns);
/* Works as renameat2(2) does, and ignores the `node` of each link. */
int tree_rename(struct tree *tree, struct link from, struct link to, unsigned flags,
                int64_t now_ns);

/* --- Attributes. The caller sets the ctime. --- */

/* Sets the permissions, also in the access ACL. */
void node_set_mode(struct node *node, uint32_t mode);
/* Sets an xattr, or removes it if `value` is NULL. An access ACL sets the permissions too. */
void node_set_xattr(struct node *node, enum xattr which, const struct blob *value);

#endif
