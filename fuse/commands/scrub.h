/* The daemon's part of a scrub. It goes in steps that 'vofs scrub' drives, so that it can be shown
 * and stopped. Both answers are JSON. */
#ifndef VOFS_FUSE_COMMANDS_SCRUB_H
#define VOFS_FUSE_COMMANDS_SCRUB_H

#include "fuse/call/call.h"

/* "scrub NUMBER" tests some segments from that one on, and tells what it found and where to go
 * on. */
command_function ask_scrub;
/* "heal HOW" rewrites the segments in which the tests found errors. It lists the damaged paths if
 * HOW is "search", or if damage is known. */
command_function ask_heal;

#endif
