/* Reading and comparing the versions that the views have of one file. */
#ifndef VOFS_SRC_MERGE_CONTENT_H
#define VOFS_SRC_MERGE_CONTENT_H

#include "src/plan/plan.h"

/* A file as one view has it. */
struct version {
    struct fs_place place;
    struct stat status; /* st_mode is 0 if there is no file */
};

/* Looks at the file at a place, whose path may be empty. */
struct version version_at(struct plan *plan, struct fs_place place);
/* Returns 1 if the two have the same type and the same bytes, target or device, 0 if not, or a
 * negative errno. It takes little memory, however large they are. */
int versions_have_same_content(struct plan *plan, const struct version *a, const struct version *b);
/* Returns 1 if the two have the same owner, group and xattrs, 0 if not, or a negative errno. */
int versions_have_same_labels(struct plan *plan, const struct version *a, const struct version *b);
/* Whether two regular files are versions of one inode. False if that cannot be told. */
bool versions_share_inode(struct plan *plan, const struct version *a, const struct version *b);
/* Appends the bytes of a regular file. Returns 0, -E2BIG past TEXT_BYTES_MAX, or another
 * error. */
int version_read(struct plan *plan, const struct version *version, struct buffer *bytes);
/* Overwrites a regular file in the scratch view, unless `bytes` is NULL, and sets its mode. Returns
 * 0 or a negative errno. */
int scratch_rewrite(struct plan *plan, const char *path, const struct buffer *bytes, mode_t mode);

#endif
