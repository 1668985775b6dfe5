/* Copying whole trees between the host and a store that is not mounted. The command export copies
 * out; import.h copies in, for 'mkfs --from'. Both call lib/fs directly, with no daemon, and keep
 * their state in a struct that lasts for one copy. */
#ifndef VOFS_SRC_TRANSFER_COMMANDS_H
#define VOFS_SRC_TRANSFER_COMMANDS_H

#include "src/cli/call.h"

/* Copies one view of an image into a new or empty directory. It goes on past damage, names what it
 * leaves out, and then returns STATUS_FAILED. The image is only read. */
command_function run_export;

#endif
