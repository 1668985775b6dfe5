/* Describing tracked directories. */
#ifndef VOFS_SRC_INIT_LIST_H
#define VOFS_SRC_INIT_LIST_H

#include <jansson.h>

/* Returns the object that --json prints for a tracked directory, or NULL without memory. */
json_t *tracked_json(const char *directory, const char *store, const char *state);

#endif
