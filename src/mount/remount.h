/* The mount option remount. */
#ifndef VOFS_SRC_MOUNT_REMOUNT_H
#define VOFS_SRC_MOUNT_REMOUNT_H

#include "src/cli/call.h"
#include "src/cli/exit_status.h"

/* Makes the mount at `directory`, a path from mount_point_resolve(), read-only or writable again,
 * as the call's options say. All that was written is durable when it returns. */
enum exit_status remount(const struct call *call, const char *directory);

#endif
