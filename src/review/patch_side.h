/* Reading the old or the new version of one file for a patch. */
#ifndef VOFS_SRC_REVIEW_PATCH_SIDE_H
#define VOFS_SRC_REVIEW_PATCH_SIDE_H

#include "base/error.h"
#include "src/cli/exit_status.h"

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

enum {
    PATCH_OLD,
    PATCH_NEW,
    PATCH_SIDES
};

enum {
    /* The largest file that is compared. Both versions are in memory at once, with several copies
     * of what is made of them. */
    PATCH_FILE_MIB_MAX = 64
};

/* One path in one of the two views. The content of a symlink is its target, and a missing file is
 * empty. */
struct patch_side {
    const char *path;
    mode_t mode; /* git's mode, or 0 if the path is neither a file nor a symlink */
    int fd;      /* of a regular file, else -1 */
    off_t size;
    char *bytes; /* the content once it is loaded, else NULL */
};

/* Opens the top directory of a view, which is given as in struct differences. Returns a descriptor
 * or a negative errno. */
int patch_view_open(const char *root, const char *view);
/* Opens `path` below the open directory `view`, and follows no symlink on the way. A missing path
 * is no error, and leaves the mode 0. Returns 0 or a negative errno. Call patch_side_close() either
 * way. */
int patch_side_open(int view, const char *path, struct patch_side *side);
/* Closes the file and frees its content. */
void patch_side_close(struct patch_side *side);
/* Sets `bytes` to the whole content, without reading holes. If the file has shrunk since it was
 * opened, lowers `size`. Returns 0 or a negative errno. */
int patch_side_load(struct patch_side *side);
/* Whether loaded content is text: it has no NUL, and not too many lines to compare. */
bool patch_side_is_text(const struct patch_side *side);
/* Returns 1 and loads the content if it is text and not too large, else 0 or a negative errno. Of
 * most binary files it reads only the start. */
int patch_side_load_if_text(struct patch_side *side);
/* Returns 1 if the contents differ, 0 if not, or a negative errno. It takes little memory, and
 * skips the holes that both have. If both sides exist, they must be of one type. */
int patch_sides_differ(const struct patch_side sides[PATCH_SIDES]);

/* Prints why a file could not be read or compared, and returns STATUS_FAILED. */
enum exit_status fail_to_read(const char *path, const struct error *error, int code);

#endif
