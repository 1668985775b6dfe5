/* An order is a command as setxattr spells it: user.vofs.VERB, with the value NAME[/OPTION]. */
#ifndef VOFS_FUSE_ORDER_H
#define VOFS_FUSE_ORDER_H

#include "store/store.h"

#define ORDER_PREFIX "user.vofs."

enum verb {
    VERB_SNAPSHOT,
    VERB_DROP,
    VERB_BEGIN,
    VERB_COMMIT,
    VERB_ABORT,
    VERB_ROLLBACK,
    VERB_GC,
    VERBS,
};

struct order {
    enum verb verb;
    bool force;
    char name[STORE_NAME_MAX + 1]; /* valid, or empty for a verb that takes none */
};

/* Returns 0, -EOPNOTSUPP for an unknown verb, or -EINVAL for a bad value. */
int order_parse(const char *attribute, const char *value, size_t length, struct order *order);

#endif
