/* The sample images that the fuzzer's inputs start from, and the work that it does on an image. */
#ifndef VOFS_TESTS_FUZZ_EXERCISE_H
#define VOFS_TESTS_FUZZ_EXERCISE_H

#include "tests/support/disk.h"

/* Aborts unless `holds`, since the fuzzer counts only an abort as a finding. */
void require(bool holds, const char *what);

/* Returns a small, cleanly closed store that has every kind of record, all in row 0. The caller
 * must not change it. */
struct disk *sample_image(void);
/* Like sample_image(), but on flash with parity and a spare row. */
struct disk *sample_with_spares(void);

/* Reads the image, writes to it, repairs it, and frees the disk. Returns whether the image opened
 * for writing. */
bool exercise(struct disk *disk);

#endif
