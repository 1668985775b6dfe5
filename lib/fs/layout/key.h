/* The keys under which a tree's objects are stored. docs/format.md specifies their bytes.
 *
 * Each file or directory is one family of objects in the store, and the owner in all of their keys
 * is its inode number. The inode is the family's head, which has an empty name. The name of every
 * other member starts with a byte that tells its kind. */
#ifndef VOFS_FS_LAYOUT_KEY_H
#define VOFS_FS_LAYOUT_KEY_H

#include "fs/types.h"

enum member_kind {
    MEMBER_ALIAS = 'A',  /* leads from a file back to one of its hard links; has no value */
    MEMBER_CHUNK = 'C',  /* up to chunk_bytes of a file's content */
    MEMBER_DIRENT = 'E', /* a directory entry */
    MEMBER_ORPHAN = 'O', /* an orphan mark; belongs to ORPHAN_MARK_OWNER, and has no value */
    MEMBER_XATTR = 'X',  /* an extended attribute */
};

/* The orphan marks form a family of their own, under a number that no inode has. */
enum {
    ORPHAN_MARK_OWNER = 0
};

/* The name in the key of a directory entry is at least this long, and that of a chunk or of an
 * orphan mark is shorter. */
enum {
    DIRENT_KEY_MIN = 1 + 8 + 1
};

/* A member's key, with storage for its name. The key points into the struct, so do not copy it. */
struct member_key {
    struct store_key key;
    uint8_t name[1 + 8 + FS_NAME_MAX];
};

/* --- Making keys. A function that takes a struct member_key fills it, and returns its key. --- */

/* The key of an inode. A scan from this key visits all members of the inode's family. */
static inline struct store_key inode_key(uint64_t ino)
{
    return (struct store_key){.owner = ino};
}
/* A key whose name is only the kind byte at `kind`. No object has it; it stands for all members of
 * that kind, in a read set or as the start of a scan. */
static inline struct store_key kind_key(uint64_t ino, const uint8_t *kind)
{
    return (struct store_key){ino, kind, 1};
}
/* The key of a chunk by its index, or of an orphan mark by its inode number. With MEMBER_DIRENT and
 * a name's hash, it is the key from which a scan finds that name. */
const struct store_key *numbered_key(struct member_key *member, uint64_t owner,
                                     enum member_kind kind, uint64_t number);
/* The key of a directory entry: the hash of the name, and then the name. */
const struct store_key *dirent_key(struct member_key *member, const struct fs *fs,
                                   uint64_t directory, const char *name);
/* The key of the alias which says that file `ino` is linked as `name` in `directory`. */
const struct store_key *alias_key(struct member_key *member, uint64_t ino, uint64_t directory,
                                  const char *name);
/* The key of an xattr. The caller has checked that the name is at most FS_NAME_MAX bytes. */
const struct store_key *xattr_key(struct member_key *member, uint64_t ino, const char *name);

/* Hashes a name under the store's secret. Directory entries are ordered by this hash, and it is
 * their readdir cookie, so it lies from FS_FIRST_COOKIE up to below INT64_MAX. */
uint64_t name_hash(const struct fs *fs, const char *name);
/* Returns 0 if a directory entry may have this name. Fails with -ENAMETOOLONG, or with -EINVAL for
 * "", ".", ".." or a name with a slash. */
int name_check(const char *name);

/* --- Parsing keys. A parser returns false if the key is of another kind, or is malformed. --- */

/* Whether the key's name starts with the byte of this kind. The rest may be malformed. */
bool key_is(const struct store_key *key, enum member_kind kind);
/* Extracts the index of a chunk, or the inode number of an orphan mark. */
bool parse_numbered(const struct store_key *key, enum member_kind kind, uint64_t *number);
/* Extracts a directory entry's hash and name. It does not verify that the two agree. */
bool parse_dirent(const struct store_key *key, uint64_t *hash, char name[FS_NAME_MAX + 1]);
/* Extracts the directory and the name that an alias leads to. */
bool parse_alias(const struct store_key *key, uint64_t *directory, char name[FS_NAME_MAX + 1]);
/* Extracts an xattr's name. */
bool parse_xattr(const struct store_key *key, char name[FS_NAME_MAX + 1]);

/* --- Scanning --- */

/* Visits a family's members of one kind in order, from the number `first` on; 0 visits them all.
 * Returns 0, or the first nonzero result of `visit`. */
int scan_members(const struct view *view, uint64_t owner, enum member_kind kind, uint64_t first,
                 store_visitor *visit, void *context);
/* A store_visitor that makes a scan return 1 if it finds anything at all. */
static inline int stop_at_once(void *context, const struct store_key *key)
{
    return 1;
}

#endif
