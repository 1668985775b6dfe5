/* Purging paths, and wiping the image. */
#ifndef VOFS_FUSE_COMMANDS_PURGE_COMMANDS_H
#define VOFS_FUSE_COMMANDS_PURGE_COMMANDS_H

#include "fuse/call/call.h"

/* "purge-plan" tells as JSON what a purge would remove. Its paths are those that were sent with the
 * query "filter", as path_pattern_append() makes them. A refusal that names a path is JSON too, and
 * has the member "error". */
command_function ask_purge_plan;
/* "purge DIGEST" does that purge, and starts the wipe. It answers as "purge-plan" does. With a
 * digest other than 0, it fails with -ESTALE unless the plan still has that one. */
command_function do_purge;
/* "wipe" works on the wipe for a moment, or waits for the mirror's, and tells as JSON how far they
 * are. It fails with the error that has stopped the store's. */
command_function ask_wipe;

/* Wipes the image, and waits for a mirror that is in sync to do so too. */
int wipe_to_the_end(struct daemon *daemon);

#endif
