/* Following the wipe of an image. */
#ifndef VOFS_SRC_MOUNT_WIPE_H
#define VOFS_SRC_MOUNT_WIPE_H

#include "api/vofs.h"
#include "src/cli/exit_status.h"

#include <jansson.h>

/* Waits for the wipe that is under way, and shows its progress. Returns the daemon's last answer to
 * the query "wipe", or NULL after printing why the wipe has stopped. */
json_t *await_wipe(const struct vofs_mount *mount);
/* Prints why dead data may still be in the image, and what to do. Returns STATUS_FAILED. */
enum exit_status explain_unfinished_wipe(const struct vofs_mount *mount, int code);

#endif
