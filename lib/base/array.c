#include "base/array.h"

#include "base/bytes.h"

#include <stdlib.h>
#include <string.h>

void *array_enlarge(void *items, size_t count, size_t new_count, size_t item_bytes,
                    bool *has_failed)
{
    void *larger = calloc(new_count, item_bytes);
    if (!larger) {
        *has_failed = true;
        return items;
    }
    if (!is_zeros(items, count * item_bytes))
        memcpy(larger, items, count * item_bytes);
    free(items);
    return larger;
}
