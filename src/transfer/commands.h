/* Copying whole trees between the host and a store. The command export copies out; import.h copies
 * in, for 'mkfs --from'. Neither needs a daemon, and both keep their state in a struct that lasts
 * for one copy. */
#ifndef VOFS_SRC_TRANSFER_COMMANDS_H
#define VOFS_SRC_TRANSFER_COMMANDS_H

#include "src/cli/call.h"

/* Copies one view of an image into a new or empty directory. It goes on past damage, names what it
 * leaves out, and then returns STATUS_FAILED. The image may be mounted. */
command_function run_export;

#endif
