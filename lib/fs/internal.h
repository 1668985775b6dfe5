/* Shared by the files of the fs layer.
 *
 * 1. An inode's number is the owner of its family. The inode is the head; its chunks, entries,
 *    aliases and xattrs are the members.
 * 2. Whatever changes a member rewrites the inode in the same batch. So two views that see the
 *    same write of an inode see the same file, and conflicts can be found from inodes.
 * 3. Bytes past the end of a file are zeros, also within its last block.
 * 4. A file has inline bytes or chunks, never both.
 * 5. An inode has no links exactly when it has an orphan mark.
 * 6. An inode counts its blocks or its entries. If fewer are found, records were lost, and then
 *    the file's holes and the end of the directory's listing give an error.
 * 7. Each name of a file is the one that its inode points to, or has an alias. */
#ifndef VOFS_FS_INTERNAL_H
#define VOFS_FS_INTERNAL_H

#include "base/arith.h"
#include "fs/fs.h"

#include <string.h>

enum {
    INLINE_MAX = 512
};

/* The owner of the orphan marks. */
enum {
    ORPHANAGE = 0
};

/* The first byte of a member's name. */
enum member_kind {
    MEMBER_ALIAS = 'A',
    MEMBER_CHUNK = 'C',
    MEMBER_ENTRY = 'E',
    MEMBER_ORPHAN = 'O',
    MEMBER_XATTR = 'X',
};

enum {
    LIVE_USE_SLOTS = 1 << 16
};

/* When a file of the live tree was last opened for reading, by its number modulo the size. */
struct live_uses {
    _Atomic int64_t ns[LIVE_USE_SLOTS];
};

struct fs {
    struct live_uses *live_uses;
    struct store *store;
    struct container *container;
    uint32_t chunk_bytes;
    bool salvages;         /* its store was opened read-only */
    struct fs_owner owner; /* of the inodes that it then makes up */
    _Atomic uint64_t user_bytes_written;
    struct buffer renewals; /* see times.c; under the store's lock */
};

/* One call in progress, which holds the store's lock. */
struct op {
    struct fs *fs;
    struct view *view;
    struct batch batch;
    struct timespec now;
};

struct inode {
    struct fs_attr attr;
    uint64_t name_hash; /* with attr.parent, finds an entry that names it, or once did */
    /* attr.changed as inode_load() found it, before any ctime floor raised it */
    struct timespec unfloored_ctime;
    uint32_t inline_length;
    uint8_t inline_bytes[INLINE_MAX];
};

/* A member's key, with room for its name. */
struct member {
    struct store_key key;
    uint8_t name[1 + 8 + FS_NAME_MAX];
};

struct directory_entry {
    uint64_t ino;
    uint32_t type;
};

/* Notices when a walk from parent to parent goes round in a circle (Brent's method). */
struct ascent {
    uint64_t steps;
    uint64_t marked;
};

static inline bool ascent_is_circling(struct ascent *ascent, uint64_t ino)
{
    if (ascent->steps > 0 && ino == ascent->marked)
        return true;
    if ((ascent->steps & (ascent->steps + 1)) == 0)
        ascent->marked = ino;
    ascent->steps++;
    return false;
}

/* fs.c. Every begin needs its end, even if it failed. An end returns the call's result. */
int op_begin_read(struct op *op, struct fs *fs, struct view_id view);
int op_end_read(struct op *op, int result);
/* Looks at a further view, under the lock of an op that has begun. It needs no end. */
int op_join(struct op *op, struct fs *fs, struct view_id view);
int op_begin_write(struct op *op, struct fs *fs, struct view_id view);
/* The same, but the transaction may be sealed. */
int op_begin_commit(struct op *op, struct fs *fs, struct view_id transaction);
/* Applies the batch if `result` is 0. */
int op_end_write(struct op *op, int result, enum store_claim claim);
struct timespec fs_now(const struct fs *fs);

static inline bool op_is_serializable(const struct op *op)
{
    return store_view_info(op->view)->flags & VIEW_SERIALIZABLE;
}

/* Whether the op is on the transaction of a restore. */
static inline bool op_is_restore(const struct op *op)
{
    return store_view_info(op->view)->is_restore;
}

static inline bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static inline struct timespec time_of(int64_t ns)
{
    int64_t fraction = (ns % NS_PER_S + NS_PER_S) % NS_PER_S;
    return (struct timespec){(ns - fraction) / NS_PER_S, fraction};
}

/* A time before 1678 or after 2261 gives the nearest that fits. */
static inline int64_t ns_of(struct timespec time)
{
    const int64_t seconds_max = INT64_MAX / NS_PER_S - 1;
    return time.tv_sec > seconds_max    ? INT64_MAX
           : time.tv_sec < -seconds_max ? INT64_MIN
                                        : time.tv_sec * NS_PER_S + time.tv_nsec;
}

/* key.c */
static inline struct store_key inode_key(uint64_t ino)
{
    return (struct store_key){.owner = ino};
}
/* A store_visitor that makes a scan tell whether there is anything. */
static inline int stop_at_once(void *context, const struct store_key *key)
{
    return 1;
}
/* A chunk by its index, an orphan mark by its inode, or the place of an entry by its hash. */
const struct store_key *numbered_key(struct member *member, uint64_t owner, enum member_kind kind,
                                     uint64_t number);
const struct store_key *entry_key(struct member *member, const struct fs *fs, uint64_t directory,
                                  const char *name);
const struct store_key *alias_key(struct member *member, uint64_t ino, uint64_t directory,
                                  const char *name);
const struct store_key *xattr_key(struct member *member, uint64_t ino, const char *name);
uint64_t name_hash(const struct fs *fs, const char *name);
/* 0, -ENAMETOOLONG or -EINVAL. */
int name_check(const char *name);
/* The parsers return false for a key of another kind, or a malformed one. */
bool key_is(const struct store_key *key, enum member_kind kind);
bool parse_numbered(const struct store_key *key, enum member_kind kind, uint64_t *number);
bool parse_entry(const struct store_key *key, uint64_t *hash, char name[FS_NAME_MAX + 1]);
bool parse_alias(const struct store_key *key, uint64_t *directory, char name[FS_NAME_MAX + 1]);
bool parse_xattr(const struct store_key *key, char name[FS_NAME_MAX + 1]);
/* Visits the members of one kind whose number is `first` or more. */
int scan_members(const struct view *view, uint64_t owner, enum member_kind kind, uint64_t first,
                 store_visitor *visit, void *context);

/* inode.c */
void inode_init(struct inode *inode, uint64_t ino, uint32_t mode, struct fs_owner owner,
                struct timespec now);
bool type_is_valid(uint32_t mode);
/* -ESTALE if there is none. */
int inode_load(const struct view *view, uint64_t ino, struct inode *inode);
void inode_put(struct op *op, const struct inode *inode);
struct fs_attr inode_attr(const struct inode *inode);

/* entry.c */
int entry_load(const struct view *view, const struct store_key *key, struct directory_entry *entry);
/* The same, but one that is absent is all zeros. */
int entry_find(const struct view *view, const struct store_key *key, struct directory_entry *entry);
void entry_put(struct op *op, uint64_t directory, const char *name, const struct fs_attr *target);
void entry_delete(struct op *op, uint64_t directory, const char *name);
void alias_put(struct op *op, uint64_t ino, uint64_t directory, const char *name);
bool alias_exists(const struct view *view, uint64_t ino, uint64_t directory, const char *name);
/* Whether the inode points to that name, or has an alias for it. */
bool inode_has_name(const struct fs *fs, const struct view *view, const struct inode *inode,
                    uint64_t directory, const char *name);
/* Returns whether there was one. */
bool alias_delete(struct op *op, uint64_t ino, uint64_t directory, const char *name);
/* Loads a directory that can take entries. */
int directory_load(const struct view *view, uint64_t ino, struct inode *directory);
/* -ENOENT if the directory has no such name. */
int child_load(const struct op *op, uint64_t directory, const char *name, struct inode *child);

/* path.c */
/* Takes the next name from a path. Returns 1, 0 at the end, or -ENAMETOOLONG. */
int path_next(const char **path, char name[FS_NAME_MAX + 1]);
int path_resolve(const struct op *op, const char *path, struct fs_attr *attr);
typedef int name_visitor(void *context, uint64_t directory, const char *name);
/* Visits each name of an inode once, until a result is not 0. Only damage hides any. */
int scan_names(const struct fs *fs, const struct view *view, const struct inode *inode,
               name_visitor *visit, void *context);
/* Appends the inode's path from the root, without a NUL. -ENOENT if it cannot be told. */
int inode_path(const struct fs *fs, const struct view *view, uint64_t ino, struct buffer *path);
/* Appends a name to a path that starts at `start`. */
int path_join(struct buffer *path, size_t start, const char *name);

/* names.c */
enum name_kind {
    NAME_OWN, /* the inode points to it, as a directory's always does */
    NAME_ALIAS,
};
/* Adds the entry to the batch, and changes both inodes in memory, but not the links of a file. */
void name_attach(struct op *op, struct inode *directory, const char *name, struct inode *child,
                 enum name_kind kind);

/* acl.c: these change the inode in memory, and leave putting it to the caller. */
int acl_set(struct op *op, struct inode *inode, const char *name, const void *bytes, size_t length);
/* Gives a new inode the directory's default ACL, or without one applies the umask. */
int acl_inherit(struct op *op, uint64_t directory, struct inode *child, uint32_t umask);
/* Completes a stored access ACL from the inode's mode. */
int acl_show(const struct op *op, uint64_t ino, uint8_t *bytes, size_t length);

/* salvage.c: making do after damage. */
/* As inode_load(), but for showing the inode to a user. It refuses a file whose inode is older than
 * its blocks, and may make up one that is lost. */
int inode_load_shown(const struct op *op, uint64_t ino, struct inode *inode);
/* As inode_load(), but for reading content. An inode that it makes up has no end. */
int inode_load_to_read(const struct op *op, uint64_t ino, struct inode *inode);
/* -EBADMSG if the inode counts more blocks, or more entries, than there are. */
int check_holes(const struct op *op, uint64_t ino);
int check_entries(const struct op *op, uint64_t ino);

/* orphan.c */
void orphan_mark(struct op *op, uint64_t ino);
bool is_orphan(const struct view *view, uint64_t ino);
/* Deletes an inode, its members and its mark. */
void inode_delete(struct op *op, uint64_t ino);
int orphans_reap_all(struct fs *fs);

/* read.c */
/* Reads within one chunk. */
int chunk_read(const struct op *op, const struct inode *inode, uint64_t offset, void *bytes,
               uint32_t length);

/* Reads any range within the file's size. */
int content_read(const struct op *op, const struct inode *inode, uint64_t offset, uint8_t *bytes,
                 size_t length);

/* compare.c: those that tell a difference return 1, 0 or an error. */
struct file_at {
    const struct op *op;
    struct inode inode;
};
/* In content, mode, owners, xattrs or, but for a directory, time of modification. */
int files_differ(const struct file_at *a, const struct file_at *b);
/* For objects that are put whole, and may be absent. The keys differ at most in their owners. */
int values_differ(const struct view *a, const struct store_key *in_a, const struct view *b,
                  const struct store_key *in_b);
/* Appends the uint64_t indexes of the chunks that may differ. */
int files_list_unshared(const struct file_at *a, const struct file_at *b, struct buffer *indexes);

/* copy.c: these take their own locks. */
/* As files_differ(). */
int copy_is_needed(struct fs *fs, struct fs_ref from, struct fs_ref to, bool minds_times);
int copy_content(struct fs *fs, struct fs_ref from, struct fs_ref to);
/* Mode, owners, times and xattrs. */
int copy_attributes(struct fs *fs, struct fs_ref from, struct fs_ref to);

/* restore_room.c */
/* -ENOSPC if the restore would not fit even without the other points. It takes its own lock. */
int restore_check_room(struct fs *fs, struct view_id source, const char *path);

/* serial.c */
void note_inode(const struct op *op, uint64_t ino);
void note_listing(const struct op *op, uint64_t ino, enum member_kind kind);
/* Gives these inodes of the live tree the present ctime, under the caller's write lock. It fails
 * with -ENOSPC sooner than cost a restore point. */
int times_renew_ctimes(struct fs *fs, const struct buffer *inos);
/* Whether a transaction opened the file for reading before it changed it. */
bool was_used_unchanged(const struct view *transaction, uint64_t ino);
/* Whether the live tree may have opened the file for reading since that time. */
bool was_used_live(const struct fs *fs, uint64_t ino, int64_t since_ns);
/* Whether fs_note_use() was called for the file. */
bool was_used(const struct view *transaction, uint64_t ino);

/* times.c */
/* Gives the uint64_t inodes of a transaction the present time of modification, in the order that
 * their times have. It takes its own lock. */
int times_renew(struct fs *fs, struct view_id transaction, const struct buffer *inos);
/* Whether the live tree has the inode as the base does, but for times that a switch has renewed. */
bool is_untouched(const struct fs *fs, const struct view *base, const struct view *live,
                  uint64_t ino);

/* write.c: both change the inode in memory, and leave putting it to the caller. */
int content_write(struct op *op, struct inode *inode, const struct fs_extent *extents,
                  size_t count);
int content_resize(struct op *op, struct inode *inode, uint64_t size);

/* changes.c */
/* A store_visitor whose context is a struct fs_changes. */
int changes_add(void *changes, const struct store_key *key);

/* Moves a chunk's blocks that are in the mask to its front, and returns their length. */
static inline uint32_t blocks_pack(uint8_t *bytes, uint32_t mask)
{
    uint32_t length = 0;
    for (; mask != 0; mask &= mask - 1, length += STORE_BLOCK_BYTES)
        memmove(bytes + length, bytes + (size_t)lowest_bit(mask) * STORE_BLOCK_BYTES,
                STORE_BLOCK_BYTES);
    return length;
}

#endif
