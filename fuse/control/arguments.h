/* An order is a command as setxattr spells it: user.vofs.VERB, with the value NAME[/OPTION]...
 * That of a restore is [--OPTION/]...POINT/PATH, as the path takes all the rest. */
#ifndef VOFS_FUSE_CONTROL_ARGUMENTS_H
#define VOFS_FUSE_CONTROL_ARGUMENTS_H

#include "fs/fs.h"

#include <limits.h>

enum verb {
    VERB_SNAPSHOT,
    VERB_DROP,
    VERB_BEGIN,
    VERB_COMMIT,
    VERB_ABORT,
    VERB_REOPEN,
    VERB_ROLLBACK,
    VERB_RESTORE,
    VERB_GC,
    VERBS,
};

struct order {
    enum verb verb;
    bool force; /* for gc: it takes the history too */
    bool is_serializable;
    bool keeps_times;
    bool wants_unused_name; /* so not even shelved work may have it; no value spells this */
    enum fs_prefer prefer;
    char name[STORE_NAME_MAX + 1]; /* valid, or empty for a verb that takes none */
    char text[2 * PATH_MAX];       /* the note of a begin, or the path to restore */
};

/* Returns 0, -EOPNOTSUPP for an unknown verb, or -EINVAL for a bad value. */
int order_parse(const char *attribute, const char *value, size_t length, struct order *order);

#endif
