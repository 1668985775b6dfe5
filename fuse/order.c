#include "fuse/order.h"

#include <errno.h>
#include <string.h>

static const char *const attributes[VERBS] = {
    [VERB_SNAPSHOT] = ORDER_PREFIX "snapshot",
    [VERB_DROP] = ORDER_PREFIX "drop",
    [VERB_BEGIN] = ORDER_PREFIX "begin",
    [VERB_COMMIT] = ORDER_PREFIX "commit",
    [VERB_ABORT] = ORDER_PREFIX "abort",
    [VERB_ROLLBACK] = ORDER_PREFIX "rollback",
    [VERB_GC] = ORDER_PREFIX "gc",
};

int order_parse(const char *attribute, const char *value, size_t length, struct order *order)
{
    static const char force[] = "/force";
    const size_t force_length = sizeof force - 1;

    *order = (struct order){.verb = VERB_SNAPSHOT};
    while (order->verb < VERBS && strcmp(attributes[order->verb], attribute) != 0)
        order->verb++;
    if (order->verb == VERBS)
        return -EOPNOTSUPP;
    if (order->verb == VERB_GC)
        return length == 0 ? 0 : -EINVAL;

    order->force = order->verb == VERB_COMMIT && length > force_length &&
                   memcmp(value + length - force_length, force, force_length) == 0;
    if (order->force)
        length -= force_length;
    if (length == 0 || length > STORE_NAME_MAX || memchr(value, '\0', length))
        return -EINVAL;
    memcpy(order->name, value, length);
    return store_name_is_valid(order->name) ? 0 : -EINVAL;
}
