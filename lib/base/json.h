/* Users' text as a jansson value. */
#ifndef VOFS_BASE_JSON_H
#define VOFS_BASE_JSON_H

#include "base/text.h"

#include <jansson.h>
#include <stdlib.h>

/* Returns a new JSON string, or NULL without memory. JSON cannot hold bytes that are not UTF-8, so
 * each of those becomes U+FFFD. */
static inline json_t *text_json(const char *text)
{
    char *utf8 = text_as_utf8(text);
    json_t *json = json_string(utf8);
    free(utf8);
    return json;
}

#endif
