/* Placeholders: allowed paths that did not exist, and were made so that a run can write there.
 *
 * Only a path that exists can be made writable. One that the command leaves unused is removed
 * again, so that a run does not litter the home directory. Runs may overlap, and removing a path
 * would take it from under the others. So a placeholder has a mark that every run knows, each run
 * holds a shared lock on it, and the last one removes it or takes the mark off.
 *
 * The mark is the sticky bit on something that only its owner can write, where it means nothing. */
#ifndef VOFS_SRC_RUN_PLACEHOLDER_H
#define VOFS_SRC_RUN_PLACEHOLDER_H

#include "base/buffer.h"

#include <sys/types.h>

/* Makes the path and its parents, as far as they are missing, with `mode` for directories; or
 * with a mode of 0, makes nothing. If it is
 * a placeholder, appends a lock on it to `locks`. Makes nothing on `spared_device`, and gives
 * -EXDEV for that. */
int placeholder_hold(const char *path, mode_t mode, dev_t spared_device, struct buffer *locks);
/* Frees the locks, which are descriptors. */
void placeholders_release(struct buffer *locks);

#endif
