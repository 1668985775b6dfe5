/* Showing the conflicts that have refused a merge. */
#ifndef VOFS_SRC_MERGE_LISTING_H
#define VOFS_SRC_MERGE_LISTING_H

#include "base/buffer.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* Prints a sorted list of struct finding, grouped by kind. Large directories are folded, and only
 * the first few files get their clashing lines, so that it stays short however many there are. With
 * `is_undo`, it speaks of a step and what came after it. */
void listing_print(FILE *out, const struct buffer *findings, bool is_undo);
/* Returns all the findings as an array of objects, which the caller releases, or NULL without
 * memory. */
json_t *listing_json(const struct buffer *findings);

#endif
