/* What the fuzzer does with an image, and the image that its inputs start from. */
#ifndef VOFS_TESTS_FUZZ_EXERCISE_H
#define VOFS_TESTS_FUZZ_EXERCISE_H

#include "tests/support/disk.h"

/* Aborts, as the fuzzer takes only that for a finding. */
void require(bool holds, const char *what);

/* A small store that has every kind of record, all in row 0, closed cleanly. Do not change it. */
struct disk *sample_image(void);
/* The same content, on flash with parity and a spare row. */
struct disk *sample_with_spares(void);

/* Reads it, writes to it, repairs it and frees it. Returns whether it opened for writing. */
bool exercise(struct disk *disk);

#endif
