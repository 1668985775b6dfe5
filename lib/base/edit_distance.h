/* How close a mistyped word is to one that exists. */
#ifndef VOFS_BASE_EDIT_DISTANCE_H
#define VOFS_BASE_EDIT_DISTANCE_H

#include <stddef.h>
#include <stdint.h>

enum {
    SLIP_FAR = 32 /* also more letters than any word has */
};

/* 0 for the word itself, 2 for its start, 2 for each of a few wrong letters, or else SLIP_FAR.
 * `word` is in lower case, and ends at a NUL or an equals sign. */
uint64_t slip_distance(const char *typed, size_t length, const char *word);

#endif
