/* Files and directories, as objects in one container of a store.
 *
 * Every call is atomic, for other threads and across a crash, but for fs_path_history(), fs_reap()
 * and fs_prepare_restore(), which go in steps. None is durable before fs_sync(). Calls take their
 * own locks. Permissions are the caller's business.
 *
 * Failures are negative errno values, as POSIX has them. Besides: -EBADMSG for damage, and -ESTALE
 * for a view or an inode that is gone. */
#ifndef VOFS_FS_FS_H
#define VOFS_FS_FS_H

#include "fs/reserved.h"
#include "store/store.h"

#include <time.h>

enum {
    FS_ROOT = 1,
    FS_NAME_MAX = 255,
    FS_TARGET_MAX = 4095,
    FS_XATTR_MAX = 65536,
    FS_INO_BITS = 40,
};

#define FS_SIZE_MAX ((uint64_t)INT64_MAX)
#define FS_LINKS_MAX (UINT32_C(1) << 31)

struct fs;

struct fs_ref {
    struct view_id view;
    uint64_t ino;
};

struct fs_attr {
    uint64_t ino;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t links;
    uint64_t device;
    uint64_t size;   /* of a directory: its number of entries */
    uint64_t blocks; /* of 4 KiB, before compression */
    uint64_t parent; /* of a directory; for any other inode a hint */
    struct timespec accessed, modified, changed, born;
    /* A store that was opened read-only makes up a lost inode, to reach its entries or its blocks.
     * A file's size is then a guess, so it is found by its number only. */
    bool is_made_up;
};

struct fs_owner {
    uint32_t uid;
    uint32_t gid;
};

/* Makes a store whose first container has a tree that belongs to the calling user. -EEXIST if that
 * would destroy anything, unless by `force`. */
int fs_format(struct backing *backing, const struct flash_params *params, bool force,
              const struct env *env, struct error *error);

/* Opens the tree in a container. A writable store gets one if it has none, owned by `owner`, and
 * is rid of files that a crash left unlinked but open. */
int fs_open(struct store *store, const char *container, struct fs_owner owner, struct fs **fs);
/* Puts what that call has returned into words, and returns it. */
int fs_explain_open(int result, struct error *error);
/* Leaves the store open. */
void fs_close(struct fs *fs);
int fs_sync(struct fs *fs);

/* --- Attributes --- */

int fs_getattr(struct fs *fs, struct fs_ref ref, struct fs_attr *attr);
/* 0 if the inode exists, and with `to_write` its view can be written. */
int fs_access(struct fs *fs, struct fs_ref ref, bool to_write);

enum {
    FS_SET_MODE = 1 << 0,
    FS_SET_UID = 1 << 1,
    FS_SET_GID = 1 << 2,
    FS_SET_SIZE = 1 << 3,
    FS_SET_ACCESSED = 1 << 4,
    FS_SET_MODIFIED = 1 << 5,
};
/* Takes the chosen members from `*attr`, and returns all in it. A time may be UTIME_NOW. */
int fs_setattr(struct fs *fs, struct fs_ref ref, uint32_t which, struct fs_attr *attr);

#define FS_CAPABILITIES "security.capability"
/* Whether it has a set-id bit, or that xattr. */
bool fs_is_privileged(struct fs *fs, struct fs_ref ref);

/* The version that last changed the inode. */
int fs_last_change(struct fs *fs, struct fs_ref ref, version_t *version);

#define FS_ACCESS_ACL "system.posix_acl_access"
#define FS_DEFAULT_ACL "system.posix_acl_default"
/* Attributes that start so are commands to a mount. */
#define FS_COMMAND_PREFIX "user.vofs."

bool fs_is_acl(const char *name);
/* 0 if an xattr of that name can be kept, else the error that Linux has for it. */
int fs_check_xattr_name(const char *name);

/* These two append to `out`. The list has a NUL after each name. */
int fs_getxattr(struct fs *fs, struct fs_ref ref, const char *name, struct buffer *out);
int fs_listxattr(struct fs *fs, struct fs_ref ref, struct buffer *out);
enum {
    FS_XATTR_CLEARS_SETGID = 1 << 8
};
/* `flags` are that and those of setxattr(2). An access ACL also sets the mode. */
int fs_setxattr(struct fs *fs, struct fs_ref ref, const char *name, const void *value,
                size_t length, int flags);
int fs_removexattr(struct fs *fs, struct fs_ref ref, const char *name);

/* --- Names --- */

int fs_lookup(struct fs *fs, struct fs_ref directory, const char *name, struct fs_attr *attr);

/* Follows a path from the root, but no symlink. */
int fs_resolve(struct fs *fs, struct view_id view, const char *path, struct fs_attr *attr);
/* Appends one of its paths from the root, with a NUL. -ENOENT if it has none. */
int fs_path(struct fs *fs, struct fs_ref ref, struct buffer *path);
/* Appends each of its names, in the form that fs_changes_next_name() reads. */
int fs_list_names(struct fs *fs, struct fs_ref ref, struct buffer *names);

struct fs_new {
    uint32_t mode; /* with the type */
    struct fs_owner owner;
    uint64_t device;
    const char *target; /* of a symlink */
    uint32_t umask;     /* counts unless the directory has a default ACL */
};
int fs_create(struct fs *fs, struct fs_ref directory, const char *name, const struct fs_new *new,
              struct fs_attr *attr);
int fs_link(struct fs *fs, struct fs_ref directory, const char *name, uint64_t ino,
            struct fs_attr *attr);

/* An inode that loses its last name becomes an orphan, which works as before until fs_reap().
 * `*orphan` is its number, or 0. */
int fs_remove(struct fs *fs, struct fs_ref directory, const char *name, bool is_directory,
              uint64_t *orphan);
/* `flags` may be RENAME_NOREPLACE or RENAME_EXCHANGE. */
int fs_rename(struct fs *fs, struct fs_ref from, const char *from_name, uint64_t to_directory,
              const char *to_name, unsigned flags, uint64_t *orphan);
bool fs_is_orphan(struct fs *fs, struct fs_ref ref);
/* Frees an orphan. Does nothing to any other inode. */
int fs_reap(struct fs *fs, struct fs_ref ref);
/* Appends the uint64_t numbers of all inodes that have left any trace in the view, in order. */
int fs_list_inodes(struct fs *fs, struct view_id view, struct buffer *inos);
/* Appends the uint64_t numbers of the view's orphans. */
int fs_list_orphans(struct fs *fs, struct view_id view, struct buffer *inos);

struct fs_entry {
    const char *name;
    uint64_t cookie;            /* resumes after this entry; never below FS_FIRST_COOKIE */
    uint64_t ino;               /* 0 if the entry is damaged */
    uint32_t type;              /* S_IFMT bits */
    const struct fs_attr *attr; /* NULL if not asked for, or damaged */
};
enum {
    FS_FIRST_COOKIE = 3
};
/* Nonzero stops. It runs under the store's lock, so it must not call this layer. */
typedef int fs_entry_visitor(void *context, const struct fs_entry *entry);
/* Lists the entries after `cookie`, without the dots. An entry that stays is listed exactly once
 * however the directory changes between calls. Returns 0, or what stopped it. */
int fs_readdir(struct fs *fs, struct fs_ref directory, uint64_t cookie, bool with_attrs,
               fs_entry_visitor *visit, void *context);

/* --- Content, of files and symlinks --- */

/* Returns the number of bytes, which is short only at the end of the file. */
ssize_t fs_read(struct fs *fs, struct fs_ref ref, uint64_t offset, void *bytes, size_t length);

#define FS_APPEND UINT64_MAX

struct fs_extent {
    uint64_t ino;
    uint64_t offset; /* or FS_APPEND, if it is the only extent */
    uint64_t length;
    const void *bytes; /* NULL punches a hole, and never makes the file longer */
};
/* Writes all the extents or none. They may be in several files, but must not overlap (-EINVAL).
 * Reorders the array, and replaces FS_APPEND with the offset that it stood for. */
int fs_write(struct fs *fs, struct view_id view, struct fs_extent *extents, size_t count);

/* As fallocate(2), with FALLOC_FL_KEEP_SIZE, _PUNCH_HOLE and _ZERO_RANGE. It sets no space aside,
 * as every write to a log needs new space, but gives -ENOSPC if the range would not fit now. */
int fs_allocate(struct fs *fs, struct fs_ref ref, int mode, uint64_t offset, uint64_t length);

/* As lseek(2) with SEEK_DATA or SEEK_HOLE. */
int64_t fs_seek(struct fs *fs, struct fs_ref ref, uint64_t offset, bool want_data);

/* 0, or -EBADMSG if some of the file's holes stand for lost data. Then no hole can be read. */
int fs_check_holes(struct fs *fs, struct fs_ref ref);

/* --- Views --- */

/* A name that is not of the kind asked for is -ENOENT. */
int fs_find_view(struct fs *fs, enum view_kind kind, const char *name, struct view_info *info);
/* The view after that id, or -ENOENT. */
int fs_next_view(struct fs *fs, struct view_id after, struct view_info *info);
int fs_describe_view(struct fs *fs, struct view_id id, struct view_info *info);
/* The point of the last commit, rollback or restore. */
int fs_find_undo(struct fs *fs, enum point_cause cause, struct view_info *info);
/* Finds a snapshot by its name; failing that, a snapshot or a restore point by its version or by a
 * time. A time since which nothing has changed gives the live view, one before all -ERANGE, and
 * one that the clock has shown twice -ENOTUNIQ. */
int fs_find_point(struct fs *fs, const char *point, struct view_info *info);
/* Finds a shelved transaction: the newest of that name, or else the one of that version. */
int fs_find_shelved(struct fs *fs, const char *name, struct view_info *info);
/* Finds whatever a user can name. A name wins over a version or a time, and a name that is in use
 * over that of shelved work. */
int fs_find_any_view(struct fs *fs, const char *name, struct view_info *info);

/* Whether it is a restore point, or a snapshot with a name. */
static inline bool fs_view_is_in_log(const struct view_info *view)
{
    return view->kind == VIEW_POINT || (view->kind == VIEW_SNAPSHOT && view->name[0] != '\0');
}
/* `attr` has mode 0 if the path is absent, and S_IFMT if it cannot be read. An error stops the
 * walk. It may run under the store's lock, so it must not call this layer. */
typedef int fs_state_visitor(void *context, const struct view_info *view,
                             const struct fs_attr *attr);
/* Visits each state that a path has had in those views and the live one, the newest first, with the
 * oldest view that has it. */
int fs_path_history(struct fs *fs, const char *path, fs_state_visitor *visit, void *context);

/* These are those of the store, for a view that may have gone. */
int fs_freeze(struct fs *fs, const struct view_request *request, struct view_id *id);
int fs_drop(struct fs *fs, struct view_id id);
int fs_interrupt(struct fs *fs, struct view_id id);
int fs_shelve(struct fs *fs, struct view_id id);
int fs_reopen(struct fs *fs, struct view_id id);
/* A sealed transaction can be committed, aborted or shelved, but changes give -EROFS. */
int fs_seal(struct fs *fs, struct view_id id, bool is_sealed);
int fs_pin(struct fs *fs, struct view_id id, bool pinned);
void fs_count_reader(struct fs *fs, struct view_id id, bool is_added);
uint64_t fs_view_bytes(struct fs *fs, struct view_id id);
int fs_holdings(struct fs *fs, struct store_holdings *holdings);
int fs_keep_history(struct fs *fs);
int fs_drop_history(struct fs *fs);
bool fs_lapse(struct fs *fs, uint32_t index, struct view_info *point, int64_t *yielded_ns);

/* Appends what has changed from one view to the other, sorted by path: A, M or D and a path, or R
 * and the old path and the new, each of them with a NUL. */
int fs_diff(struct fs *fs, struct view_id old, struct view_id new, struct buffer *out);

/* What a commit or rollback does to the live tree, for those who cache it. Start from zero. */
struct fs_changes {
    struct buffer inos;    /* uint64_t */
    struct buffer names;   /* each a directory's uint64_t number, unaligned, then a C string */
    struct buffer orphans; /* uint64_t: the inodes that may have become one */
};
/* Empties the lists, and keeps their memory. */
void fs_changes_clear(struct fs_changes *changes);
void fs_changes_free(struct fs_changes *changes);
/* Steps through the names. Start from 0. */
bool fs_changes_next_name(const struct buffer *names, size_t *cursor, uint64_t *directory,
                          const char **name);
/* Stands for a name in a set. Never 0. */
uint64_t fs_name_hash(uint64_t directory, const char *name);

/* The side for which a commit settles the files that are in conflict. */
enum fs_prefer {
    PREFER_NEITHER,
    PREFER_TRANSACTION,
    PREFER_LIVE,
};

/* Commits, or returns -EBUSY and changes nothing if that collides with a change since the begin.
 * `changes` may be NULL. */
int fs_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
              struct fs_changes *changes);
/* Appends the paths that would make a commit fail now, each with a NUL. One may come twice. */
int fs_conflicts(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
                 struct buffer *paths);
/* Makes the live tree equal to `target`. If it `renews_ctimes`, all that changes gets the present
 * ctime. After a crash meanwhile, or if there is no room to rewrite the inodes, every file has it.
 */
int fs_rollback(struct fs *fs, struct view_id target, bool renews_ctimes,
                struct fs_changes *changes);
/* These two only tell what the call would do now. */
int fs_foresee_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
                      struct fs_changes *changes);
int fs_foresee_rollback(struct fs *fs, struct view_id target, struct fs_changes *changes);

/* Builds and backups go by times, so these make a switch look like writes that are made now. Let no
 * other change come between one of them and its switch. */
/* Notes that a program has opened the file to read it. */
void fs_note_use(struct fs *fs, struct fs_ref file);
/* Before a commit. If the live tree has changed since the begin, what the transaction has written
 * gets the present time of modification. So, after that, does each file that it has used and the
 * live tree has changed (see times.c). Appends the struct fs_ref of them all to `renewed`, also if
 * it fails. */
int fs_renew_for_commit(struct fs *fs, struct view_id transaction, struct buffer *renewed);

/* Makes a transaction without a name, in which the path and all below it are as in `source`.
 * Pin that first. -ENODATA if it has no such path; -ENOTDIR if a file is in the way of a directory
 * above it. Unless it `keeps_times`, what it changes gets the present time of modification, and
 * what differs only in its times is left alone. */
int fs_prepare_restore(struct fs *fs, struct view_id source, const char *path, bool keeps_times,
                       struct view_id *transaction);

struct fs_status {
    struct store_status store;
    struct store_versions versions;
    uint64_t user_bytes_written; /* since the tree was opened */
    bool read_only;
};
struct fs_status fs_status(struct fs *fs, bool in_full);

#endif
