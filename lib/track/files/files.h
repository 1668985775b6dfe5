/* Comparing and copying one file between the host and the store. The host's side is an open handle.
 */
#ifndef VOFS_TRACK_FILES_FILES_H
#define VOFS_TRACK_FILES_FILES_H

#include "fs/fs.h"
#include "track/host.h"
#include "track/track.h"

enum {
    COPY_BYTES = 256 * 1024
};

/* The two sides. */
struct copier {
    struct fs *fs;
    struct host *host;
    uint8_t *bytes; /* room for twice COPY_BYTES */
    const struct track_options *options;
};

/* Tells whoever shows the progress of a scan. */
static inline void tell_progress(const struct copier *copier, uint64_t files, uint64_t bytes)
{
    if (copier->options->on_progress)
        copier->options->on_progress(copier->options->context, files, bytes);
}

/* --- Content --- */

/* Returns 1 if the two differ in type, size, bytes, target or device, 0 if not, or an error.
 * Content that the store cannot read differs. */
int content_differs(const struct copier *copier, int file, const struct host_stat *stat,
                    struct fs_ref ref, const struct fs_attr *attr);
/* Gives a regular file of the store the content and the holes of the host's, up to `size`. Of one
 * that had `old_size` bytes, it writes only the blocks that differ. The caller then sets the size.
 */
int content_import(const struct copier *copier, int file, uint64_t size, struct fs_ref ref,
                   uint64_t old_size);
/* Fills a new regular file of the host, and leaves out the holes. */
int content_export(const struct copier *copier, struct fs_ref ref, uint64_t size, int file);

/* --- Extended attributes. A set of them is a buffer that only these calls look into. Security
 * labels belong to the place of a file, and are left out. --- */

/* Replaces `*set` by those of the host's file, or of the store's. */
int xattrs_from_host(const struct copier *copier, int file, struct buffer *set);
int xattrs_from_store(const struct copier *copier, struct fs_ref ref, struct buffer *set);
/* Whether two sets have the same names and values. */
bool xattrs_are_equal(const struct buffer *a, const struct buffer *b);
/* Whether the set has nothing but ACLs, which a new file may have inherited. */
bool xattrs_are_only_acls(const struct buffer *set);
/* Returns 1 if those of the host's file and of the store's differ, 0 if not, or an error. It
 * ignores the owner's rights in an ACL, which the mode has too. */
int xattrs_differ(const struct copier *copier, int file, struct fs_ref ref);
/* Gives the owner all rights in the set's access ACL, if it has one. */
void xattrs_grant_owner(struct buffer *set);
/* Changes those of the store's file from `old` to `new`. */
int xattrs_import(const struct copier *copier, struct fs_ref ref, const struct buffer *old,
                  const struct buffer *new);
/* Changes those of the host's file from `old` to `new`, but leaves alone one that is as in neither.
 * Returns 1 if it left one alone or lacked the privilege for it, and else 0 or an error. */
int xattrs_export(const struct copier *copier, int file, const struct buffer *old,
                  const struct buffer *new);

/* --- The rest --- */

/* Whether the two have the same type, mode, owner and mtime, and for a regular file the same size.
 */
bool attributes_are_equal(const struct host_stat *stat, const struct fs_attr *attr);
/* Whether the inode is a placeholder for a path outside the tree. */
bool is_placeholder(struct fs *fs, struct fs_ref ref);
/* Appends the names of a directory of the store, in the form that fs_changes_next_name() reads, but
 * each with the number of its own inode. */
int list_children(struct fs *fs, struct fs_ref directory, struct buffer *children);
/* Whether the host's error says that a name is gone or out of reach, and not that the host has
 * failed. */
bool is_out_of_reach(int error);
/* Opens the directory that has the last name of a path from `top`, for the caller to close, and
 * points `name->name` into the path. The path "" gives the name ".". */
int name_open(struct host *host, int top, const char *path, struct host_name *name);
/* Opens the file at a path from `top`, as the host's open() does. */
int path_open(struct host *host, int top, const char *path, uint32_t type, struct host_stat *stat);
/* Describes what a path from `top` leads to. */
int path_stat(struct host *host, int top, const char *path, struct host_stat *stat);
/* Returns a new path for a name in a directory, which may be "". It is NULL without memory. */
char *child_path(const char *directory, const char *name);
/* If `result` is an error and `culprit` is empty, puts the path there. Returns `result`. */
int blame_path(struct buffer *culprit, const char *path, int result);

#endif
