/* Placeholders: allowed paths that did not exist, and were created so that a run can write there.
 *
 * Only a path that exists can be made writable. A placeholder that the command leaves unused is
 * removed again, so that runs do not litter the home directory. But runs may overlap, and one must
 * not remove a path that another still needs. A placeholder therefore carries a mark, and each run
 * holds a shared lock on it. The last run to leave removes the placeholder, or only its mark if it
 * has been used.
 *
 * The mark is the sticky bit on something that only its owner can write, where that bit has no
 * effect. */
#ifndef VOFS_SRC_CONFINE_PLACEHOLDER_H
#define VOFS_SRC_CONFINE_PLACEHOLDER_H

#include "base/buffer.h"

#include <sys/types.h>

/* Creates `path` and its parents if they are missing: as directories with `mode`, except that a
 * path ending in .json becomes a file. A `mode` of 0 creates nothing. If the path is then a
 * placeholder, of this run or another, appends a descriptor that locks it to `locks`. Returns 0 or
 * a negative errno, which is -EXDEV if the path would have to be created on `tree_device`. */
int placeholder_hold(const char *path, mode_t mode, dev_t tree_device, struct buffer *locks);
/* Closes the descriptors in `locks`, and frees the buffer. Each placeholder that no other run holds
 * is removed if it is unused, and unmarked otherwise. */
void placeholders_release(struct buffer *locks);

#endif
