/* The commands on a mount as a whole: starting and stopping its daemon, and looking after its space
 * and health. They never open the image, which belongs to the daemon, and keep no state of their
 * own. All but mount, unmount and grow need `call->mount`. */
#ifndef VOFS_SRC_MOUNT_COMMANDS_H
#define VOFS_SRC_MOUNT_COMMANDS_H

#include "src/cli/call.h"

/* Checks the mount point, detaches any dead mount from it, and executes vofsd in place of this
 * process. Returns only on failure. */
command_function run_mount;
/* Has the daemon sync, detaches the mount, and waits up to a minute for the daemon to close the
 * image. A mount whose daemon has died is only detached. */
command_function run_unmount;
/* Prints the daemon's report on space, versions, wear and the mirror. */
command_function run_status;
/* Has the daemon return the space of dead versions to the host. With --json, then prints the
 * status. */
command_function run_gc;
/* Lists what a purge would erase, asks, and erases it. */
command_function run_purge;
/* Has the daemon enlarge the image of a directory, or an image that is mounted. Any other image is
 * enlarged by grow_image(). It opens the mount itself. */
command_function run_grow;
/* Has the daemon read every page and heal what it can. Fails if some file is beyond repair. */
command_function run_scrub;
/* Prints wear, error rates and forecasts, and on a terminal the map of erase blocks. */
command_function run_health;

#endif
