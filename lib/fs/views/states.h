/* Going through the states that the live tree has had: its restore points and named snapshots. The
 * caller holds the store's lock. */
#ifndef VOFS_FS_VIEWS_STATES_H
#define VOFS_FS_VIEWS_STATES_H

#include "fs/core/op.h"

/* The newest state before this version, or with LIVE_VIEW the newest of all; or NULL. */
struct view *state_before(const struct fs *fs, struct view_id version);
/* The oldest state after this version, or NULL. */
struct view *state_after(const struct fs *fs, struct view_id version);
/* Whether the state is the point that a commit, a rollback, a restore or an undo made just before
 * its change. */
bool state_starts_command(const struct view *state);
/* Whether the state is a point that only the timer has asked for.
 */
bool state_is_timed(const struct view *state);

#endif
