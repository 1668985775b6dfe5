/* What status leads with on a terminal: the open transactions and the last steps. */
#ifndef VOFS_SRC_MOUNT_RECENT_WORK_H
#define VOFS_SRC_MOUNT_RECENT_WORK_H

#include "api/vofs.h"
#include "src/cli/exit_status.h"

/* Prints the newest few of each. */
enum exit_status print_recent_work(struct vofs_mount *mount);

#endif
