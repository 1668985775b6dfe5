#include "fuse/call/answer.h"

#include "base/buffer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int answer_number(struct buffer *answer, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    return buffer_append_text(answer, text);
}

int answer_json(struct buffer *answer, json_t *json)
{
    char *body = json_dumps(json, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    int result = body ? buffer_append(answer, body, strlen(body)) : -ENOMEM;
    free(body);
    json_decref(json);
    return result < 0 ? result : buffer_append(answer, "\n", 1);
}

json_t *json_list_append(json_t *list, json_t *item)
{
    if (json_array_append_new(list, item) == 0)
        return list;
    json_decref(list);
    return NULL;
}
