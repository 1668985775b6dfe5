/* The POSIX calls: attributes, names and content. fs/fs.h has the rules for all of them. */
#ifndef VOFS_FS_FILES_H
#define VOFS_FS_FILES_H

#include "fs/types.h"

#include <sys/types.h>

/* --- Attributes --- */

/* Reads an inode's attributes. In a read-only store, a lost inode may come back synthetic. */
int fs_getattr(struct fs *fs, struct fs_ref ref, struct fs_attr *attr);
/* Returns 0 if the inode exists, without reading it. With `to_write`, fails with -EROFS if its view
 * cannot be written. */
int fs_access(struct fs *fs, struct fs_ref ref, bool to_write);

enum {
    FS_SET_MODE = 1 << 0,
    FS_SET_UID = 1 << 1,
    FS_SET_GID = 1 << 2,
    FS_SET_SIZE = 1 << 3,
    FS_SET_ACCESSED = 1 << 4,
    FS_SET_MODIFIED = 1 << 5,
};
/* Sets the attributes that the FS_SET_ bits of `which` select from `*attr`, and then fills `*attr`
 * with all of the new attributes. A time's tv_nsec may be UTIME_NOW. */
int fs_setattr(struct fs *fs, struct fs_ref ref, uint32_t which, struct fs_attr *attr);

#define FS_CAPABILITIES "security.capability"
/* Whether the inode has a set-id bit or the FS_CAPABILITIES xattr. False if it cannot be read. */
bool fs_is_privileged(struct fs *fs, struct fs_ref ref);

/* Finds the version that last changed the inode, its content or its xattrs. */
int fs_last_change(struct fs *fs, struct fs_ref ref, version_t *version);

/* --- Extended attributes --- */

#define FS_ACCESS_ACL "system.posix_acl_access"
#define FS_DEFAULT_ACL "system.posix_acl_default"
/* An xattr name with this prefix is a command to a mount. */
#define FS_COMMAND_PREFIX "user.vofs."

/* Whether an xattr name is FS_ACCESS_ACL or FS_DEFAULT_ACL. */
bool fs_is_acl(const char *name);
/* Returns 0 if users may store an xattr of this name, or else the error that Linux gives for it.
 * fs_setxattr() checks only the name's length, so call this first. */
int fs_check_xattr_name(const char *name);

/* Appends an xattr's value to `out`. Fails with -ENODATA if the inode has no such xattr. */
int fs_getxattr(struct fs *fs, struct fs_ref ref, const char *name, struct buffer *out);
/* Appends the names of the inode's xattrs to `out`, each followed by a NUL. */
int fs_listxattr(struct fs *fs, struct fs_ref ref, struct buffer *out);
enum {
    FS_XATTR_CLEARS_SETGID = 1 << 8 /* also clear the inode's set-group-id bit */
};
/* Creates or replaces an xattr. `flags` takes those of setxattr(2), and FS_XATTR_CLEARS_SETGID.
 * Setting an access ACL also sets the mode. A malformed ACL fails with -EINVAL. */
int fs_setxattr(struct fs *fs, struct fs_ref ref, const char *name, const void *value,
                size_t length, int flags);
/* Removes an xattr. A missing one fails with -ENODATA, except that a missing ACL is no error. */
int fs_removexattr(struct fs *fs, struct fs_ref ref, const char *name);

/* --- Finding names --- */

/* Reads the attributes of the inode that a name in a directory leads to. Fails with -ENOENT if
 * there is no such name. "." and ".." are not stored, and give -EINVAL. */
int fs_lookup(struct fs *fs, struct fs_ref directory, const char *name, struct fs_attr *attr);
/* Works as fs_lookup() does, but a serializable transaction does not count it as a read. It is for
 * answers that no program gets, and that the kernel does not cache. */
int fs_peek(struct fs *fs, struct fs_ref directory, const char *name, struct fs_attr *attr);
/* Peeks at a whole path from the root, without following symlinks. "" is the root itself. Fails
 * with -ENOENT if a name is missing, or if one before the last is not a directory. */
int fs_resolve(struct fs *fs, struct view_id view, const char *path, struct fs_attr *attr);
/* Appends one of the inode's paths from the root, and a NUL. Fails with -ENOENT if it has none. */
int fs_path(struct fs *fs, struct fs_ref ref, struct buffer *path);
/* Appends each hard link of the inode as a directory and a name, in the form that
 * fs_changes_next_name() reads. */
int fs_list_names(struct fs *fs, struct fs_ref ref, struct buffer *names);
/* Appends, as sorted uint64_t, the number of every inode that has any object in the view. That
 * includes orphans, and files whose inode is lost but whose blocks remain. */
int fs_list_inodes(struct fs *fs, struct view_id view, struct buffer *inos);

/* A directory entry, as fs_readdir() reports it. */
struct fs_dirent {
    const char *name;
    uint64_t cookie;            /* resumes the listing after this name; at least FS_FIRST_COOKIE */
    uint64_t ino;               /* 0 if the directory entry is damaged */
    uint32_t type;              /* S_IFMT bits */
    const struct fs_attr *attr; /* NULL if not asked for, damaged, or in a serializable view */
};
enum {
    FS_FIRST_COOKIE = 3 /* leaves the lower cookies to the caller, for "." and ".." */
};
/* A nonzero result stops the listing. The visitor runs under the store's lock, so it must not call
 * this layer. */
typedef int fs_dirent_visitor(void *context, const struct fs_dirent *dirent);
/* Visits the directory entries after `cookie`, which is 0 at the start, without "." and "..". A
 * name that exists throughout is listed exactly once, however the directory changes between calls.
 * Returns 0 at the end, the visitor's nonzero result, or an error. If directory entries are lost,
 * the listing ends with -EBADMSG. */
int fs_readdir(struct fs *fs, struct fs_ref directory, uint64_t cookie, bool with_attrs,
               fs_dirent_visitor *visit, void *context);

/* --- Changing names. FS_CONTROL_NAME cannot be created in the root (-EPERM). --- */

/* What fs_create() is to make. */
struct fs_new {
    uint32_t mode; /* type and permissions */
    struct fs_owner owner;
    uint64_t device;
    const char *target; /* needed only for a symlink */
    uint32_t umask;     /* ignored if the directory has a default ACL */
};
/* Creates an inode of any type under a new name, and returns its attributes in `*attr`. The inode
 * inherits the directory's default ACL, and its group if the directory is set-group-id. Fails with
 * -EEXIST if the name is taken. */
int fs_create(struct fs *fs, struct fs_ref directory, const char *name, const struct fs_new *new,
              struct fs_attr *attr);
/* Adds a hard link to inode `ino` of the same view, and returns its attributes in `*attr`. Fails
 * with -EPERM for a directory, -ENOENT for an orphan, and -EEXIST if the name is taken. */
int fs_link(struct fs *fs, struct fs_ref directory, const char *name, uint64_t ino,
            struct fs_attr *attr);
/* Creates a regular file that has no name, as O_TMPFILE does. It inherits from the directory as
 * with fs_create(), and is an orphan until fs_link_unnamed(). */
int fs_create_unnamed(struct fs *fs, struct fs_ref directory, const struct fs_new *new,
                      struct fs_attr *attr);
/* Works as fs_link() does, but also for an orphan, on which fs_reap() must not have begun. */
int fs_link_unnamed(struct fs *fs, struct fs_ref directory, const char *name, uint64_t ino,
                    struct fs_attr *attr);
/* Removes a name, as rmdir(2) does if `is_directory`, and as unlink(2) does otherwise. Sets
 * `*orphan` to the inode's number if that was its last name, and to 0 if not. */
int fs_remove(struct fs *fs, struct fs_ref directory, const char *name, bool is_directory,
              uint64_t *orphan);
/* Renames within one view, as renameat2(2) does. `flags` is 0, RENAME_NOREPLACE or RENAME_EXCHANGE.
 * Sets `*orphan` to the number of a replaced inode that has lost its last name, or to 0. */
int fs_rename(struct fs *fs, struct fs_ref from, const char *from_name, uint64_t to_directory,
              const char *to_name, unsigned flags, uint64_t *orphan);
/* Works as fs_rename() does, and at the same instant gives the old name to a character device 0:0
 * of the owner `whiteout`, as RENAME_WHITEOUT does. With NULL it leaves none. */
int fs_rename_with_whiteout(struct fs *fs, struct fs_ref from, const char *from_name,
                            uint64_t to_directory, const char *to_name, unsigned flags,
                            const struct fs_owner *whiteout, uint64_t *orphan);

/* --- Orphans: inodes that have lost their last name. They stay usable until fs_reap(). --- */

/* Whether the inode is an orphan. False if the view or the inode is gone. */
bool fs_is_orphan(struct fs *fs, struct fs_ref ref);
/* Frees an orphan, in steps if it is large. Does nothing to any other inode. In a transaction it
 * also leaves alone a file from before the begin, which can be freed only after the commit. */
int fs_reap(struct fs *fs, struct fs_ref ref);
/* Appends the numbers of the view's orphans, as sorted uint64_t. It works in steps. */
int fs_list_orphans(struct fs *fs, struct view_id view, struct buffer *inos);

/* --- Content --- */

/* Reads from a file, or from a symlink's target. Returns the number of bytes read, which is less
 * than `length` only at the end of the file, or an error. */
ssize_t fs_read(struct fs *fs, struct fs_ref ref, uint64_t offset, void *bytes, size_t length);

#define FS_APPEND UINT64_MAX

/* A range of a regular file, and its new content. */
struct fs_extent {
    uint64_t ino;
    uint64_t offset; /* or FS_APPEND, if this is the file's only extent */
    uint64_t length;
    const void *bytes; /* NULL punches a hole, and never makes the file longer */
};
/* Writes all of the extents or none. They may be in several files, but must not overlap (-EINVAL).
 * The call reorders the array, and replaces FS_APPEND with the offset that it used. */
int fs_write(struct fs *fs, struct view_id view, struct fs_extent *extents, size_t count);

/* Works as fallocate(2) does, with FALLOC_FL_KEEP_SIZE, _PUNCH_HOLE and _ZERO_RANGE. It reserves
 * no space, because every write to a log needs new space anyway. It does fail with -ENOSPC if the
 * range would not fit now. */
int fs_allocate(struct fs *fs, struct fs_ref ref, int mode, uint64_t offset, uint64_t length);

/* Returns the offset of the next data or the next hole, as lseek(2) does with SEEK_DATA or
 * SEEK_HOLE. Fails with -ENXIO at or past the end of the file, or if no data follows. */
int64_t fs_seek(struct fs *fs, struct fs_ref ref, uint64_t offset, bool want_data);

/* Returns 0 if the file's holes are real, or -EBADMSG if some of them are lost data. Nothing tells
 * which ones, so reading any hole of such a file fails. */
int fs_check_holes(struct fs *fs, struct fs_ref ref);

#endif
