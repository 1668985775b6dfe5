/* A delta: the list of edits that turns one tree, its base, into a snapshot. Without a base it
 * starts from an empty tree. One store lists the edits, and another builds a copy of the snapshot
 * from them. fs/fs.h has the rules for all calls, and docs/stream.md those for a list.
 *
 * A delta has no inode numbers, so each store keeps giving out its own. It refers to a directory by
 * a *handle*. The root has the handle 0, and each EDIT_FIND and EDIT_MAKE gives out the next. */
#ifndef VOFS_FS_DELTA_H
#define VOFS_FS_DELTA_H

#include "base/error.h"
#include "fs/types.h"

enum {
    EDIT_DATA_MAX = 128 * 1024 /* bytes in one EDIT_DATA */
};

/* The numbers are those of the stream's format. */
enum edit_kind {
    EDIT_FIND = 1, /* gives a handle to the base's directory `name` in `directory` */
    EDIT_MAKE,     /* makes the directory `name` in `directory`, and gives it a handle */
    EDIT_REMOVE,   /* removes `name` from `directory`; `child` is its handle, or 0 for a file */

    /* Each of these three selects an inode, and sets its attributes to `attr`. */
    EDIT_DIRECTORY, /* the one with the handle `directory` */
    EDIT_NEW_FILE,  /* a new one of any other type */
    EDIT_OLD_FILE,  /* the base's `name` in `directory`, which has `old_size` and `old_modified` */

    /* The rest change the selected inode. */
    EDIT_LINK,       /* gives it `name` in `directory` */
    EDIT_DATA,       /* writes `length` `bytes` at `offset` */
    EDIT_HOLE,       /* punches `length` bytes at `offset` */
    EDIT_XATTR,      /* sets the xattr `name` to `length` `bytes` */
    EDIT_DROP_XATTR, /* removes the xattr `name` */
    EDIT_KINDS,
};

struct fs_edit {
    enum edit_kind kind;
    uint64_t directory;
    uint64_t child;
    const char *name;
    struct fs_attr attr; /* only the mode, the owners, the device, a file's size and the times */
    uint64_t old_size;
    struct timespec old_modified;
    uint64_t offset;
    uint64_t length;
    const void *bytes;
    /* Only a listing sets this, for an EDIT_DATA whose bytes are as store_read_packed() gave them.
     */
    uint32_t packed_length;
};

struct fs_delta_header {
    struct snapshot_label snapshot;
    char base_name[STORE_NAME_MAX + 1]; /* empty if there is no base */
    struct snapshot_uuid base;
};

/* --- Listing the edits. Orphans are left out. One thread at a time may use a listing. --- */

struct fs_delta;

/* Starts to list the edits from the snapshot `base`, or with NULL from an empty tree, to another
 * snapshot, and fills in the header. Fails with -ENOENT if there is no such snapshot. */
int fs_delta_open(struct fs *fs, const char *snapshot, const char *base,
                  struct fs_delta_header *header, struct fs_delta **delta);
/* The visitor runs under the store's lock. A negative result fails the step. */
typedef int fs_edit_visitor(void *context, const struct fs_edit *edit);
/* Visits the next edits, about 128 KiB of them. Returns 1 if more follow, and 0 after the last.
 * Fails with -ESTALE if either snapshot has been deleted, or after any purge. With -EBADMSG or
 * -EIO, `error` has the path that cannot be read. No step may follow a failure. */
int fs_delta_step(struct fs_delta *delta, fs_edit_visitor *visit, void *context,
                  struct error *error);
/* Frees the listing, which may be NULL. */
void fs_delta_close(struct fs_delta *delta);

/* --- Building a snapshot. Nothing else may use the tree meanwhile.
 *
 * The edits may be hostile. Those that would not give a sound tree fail with -EPROTO. Each refusal
 * has its cause in `error`, and only fs_build_close() may follow a failure. --- */

struct fs_build;

/* Begins a build in a nameless transaction. It refuses with:
 *
 *   -EALREADY   the tree has this very snapshot
 *   -EEXIST     the tree has another view of that name
 *   -ENOENT     the tree lacks the base
 *   -ENOTEMPTY  the live tree differs from the base in more than ctimes and atimes, or there is no
 *               base and the live tree has files */
int fs_build_begin(struct fs *fs, const struct fs_delta_header *header, struct fs_build **build,
                   struct error *error);
/* Carries out one edit. An EDIT_OLD_FILE that does not match the base fails with -ENOENT. */
int fs_build_edit(struct fs_build *build, const struct fs_edit *edit, struct error *error);
/* Deletes what has lost all its names. Then, in one atomic step, it commits the transaction and
 * makes the snapshot. */
int fs_build_finish(struct fs_build *build, struct error *error);
/* Frees the build, which may be NULL. Unless it was finished, its edits are thrown away. */
void fs_build_close(struct fs_build *build);

#endif
