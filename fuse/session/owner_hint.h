/* Telling a user who has mounted someone else's image which option makes it theirs. */
#ifndef VOFS_FUSE_SESSION_OWNER_HINT_H
#define VOFS_FUSE_SESSION_OWNER_HINT_H

#include "fuse/daemon.h"

/* Prints one line if the top directory belongs to another user, and the user who mounted cannot
 * write to it, or on a read-only mount cannot list it. */
void hint_at_owner_options(const struct daemon *daemon);

#endif
