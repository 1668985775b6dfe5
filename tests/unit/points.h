/* Helpers for the tests of restore points. */
#ifndef VOFS_TESTS_POINTS_H
#define VOFS_TESTS_POINTS_H

#include "tests/unit/rig.h"

#define PIECE (128 * KIB)

/* Starts the rig, with history turned on. */
void start_with_history(void);
uint32_t count_points(void);
/* Returns the view that a time of the wall clock selects. */
struct view_id point_at(int64_t ns);
struct view_info newest_view(void);
/* Returns whether the point still exists. */
bool is_kept(struct view_id point);
/* Both calls advance the clock, and do the background work that falls due. */
void pass_seconds(int seconds);
void pass_hours(int hours);
/* Like put_noise(), but first deletes the file if it exists. */
void replace_noise(struct view_id view, const char *path, uint64_t seed, uint64_t length);
/* Makes a file that takes that many tenths of the store, leaves it for a week, and deletes it.
 * Returns the point that still has the file. */
struct view_id delete_old_file(uint64_t tenths);

#endif
