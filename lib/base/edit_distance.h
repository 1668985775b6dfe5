/* The edit distance between a mistyped word and a known one, for "did you mean" suggestions. */
#ifndef VOFS_BASE_EDIT_DISTANCE_H
#define VOFS_BASE_EDIT_DISTANCE_H

#include <stddef.h>
#include <stdint.h>

enum {
    EDIT_DISTANCE_FAR = 32 /* too far to suggest; also longer than any known word */
};

/* Scores how far the `length` bytes at `typed` are from `word`, ignoring case. Returns 0 for a
 * match and 2 for a prefix. Otherwise it returns 2 for each edit, if there are at most two edits,
 * or one for a text of up to four letters. Anything further gives EDIT_DISTANCE_FAR. `word` must be
 * in lower case, and ends at a NUL or an equals sign. */
uint64_t edit_distance(const char *typed, size_t length, const char *word);

#endif
