/* Helpers that put the answer to a command together. */
#ifndef VOFS_FUSE_CALL_ANSWER_H
#define VOFS_FUSE_CALL_ANSWER_H

#include "base/buffer.h"

#include <jansson.h>

/* Appends a decimal number and a NUL. Returns 0 or -ENOMEM. */
int answer_number(struct buffer *answer, uint64_t number);
/* Appends the value as JSON text with a newline, and releases it. The value may be NULL for lack of
 * memory. Returns 0 or -ENOMEM. */
int answer_json(struct buffer *answer, json_t *json);
/* Appends the item to the JSON array, and returns the array. Without memory it releases both, and
 * returns NULL. */
json_t *json_list_append(json_t *list, json_t *item);

#endif
