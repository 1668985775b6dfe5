/* Enlarging the image of a mount. */
#ifndef VOFS_FUSE_COMMANDS_GROW_H
#define VOFS_FUSE_COMMANDS_GROW_H

#include "fuse/call/call.h"

/* Grows the image to the number of bytes in the first word. Only the mount's owner may ask. The
 * answer is empty, or is the cause in words if the store has refused or failed. */
command_function ask_grow;

#endif
