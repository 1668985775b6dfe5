#include "fuse/control/arguments.h"

#include <errno.h>
#include <string.h>

static const char *const attributes[VERBS] = {
    [VERB_SNAPSHOT] = FS_COMMAND_PREFIX "snapshot", [VERB_DROP] = FS_COMMAND_PREFIX "drop",
    [VERB_BEGIN] = FS_COMMAND_PREFIX "begin",       [VERB_COMMIT] = FS_COMMAND_PREFIX "commit",
    [VERB_ABORT] = FS_COMMAND_PREFIX "abort",       [VERB_ROLLBACK] = FS_COMMAND_PREFIX "rollback",
    [VERB_RESTORE] = FS_COMMAND_PREFIX "restore",   [VERB_GC] = FS_COMMAND_PREFIX "gc",
    [VERB_REOPEN] = FS_COMMAND_PREFIX "reopen",
};

/* Takes a whole option from the start of `*rest`. */
static bool take(const char **rest, const char *option)
{
    size_t length = strlen(option);
    if (strncmp(*rest, option, length) != 0 || ((*rest)[length] != '/' && (*rest)[length] != '\0'))
        return false;
    *rest += length;
    return true;
}

static int parse_options(const char *rest, struct order *order)
{
    static const char note[] = "/note=";
    bool commits = order->verb == VERB_COMMIT;
    bool begins = order->verb == VERB_BEGIN;
    while (*rest != '\0') {
        bool may_prefer = commits && order->prefer == PREFER_NEITHER;
        if ((commits || order->verb == VERB_ROLLBACK) && take(&rest, "/force"))
            order->force = true;
        else if (may_prefer && take(&rest, "/prefer=txn"))
            order->prefer = PREFER_TRANSACTION;
        else if (may_prefer && take(&rest, "/prefer=live"))
            order->prefer = PREFER_LIVE;
        else if (begins && take(&rest, "/isolation=serializable"))
            order->is_serializable = true;
        else if (!begins || !take(&rest, "/isolation=snapshot"))
            break;
    }
    if (begins && strncmp(rest, note, strlen(note)) == 0)
        rest += strlen(note);
    else if (order->verb == VERB_RESTORE && *rest == '/')
        rest++;
    else if (order->verb == VERB_RESTORE || *rest != '\0')
        return -EINVAL;
    memmove(order->text, rest, strlen(rest) + 1);
    return 0;
}

/* Returns the rest. No name starts with a dash. */
static const char *take_restore_options(const char *rest, struct order *order)
{
    for (;; rest += *rest == '/') {
        if (take(&rest, "--force"))
            order->force = true;
        else if (take(&rest, "--keep-times"))
            order->keeps_times = true;
        else
            return rest;
    }
}

int order_parse(const char *attribute, const char *value, size_t length, struct order *order)
{
    *order = (struct order){.verb = VERB_SNAPSHOT};
    while (order->verb < VERBS && strcmp(attributes[order->verb], attribute) != 0)
        order->verb++;
    if (order->verb == VERBS)
        return -EOPNOTSUPP;
    if (length >= sizeof order->text || (length > 0 && memchr(value, '\0', length)))
        return -EINVAL;
    if (length > 0)
        memcpy(order->text, value, length);
    if (order->verb == VERB_GC) {
        order->force = strcmp(order->text, "history") == 0;
        return length == 0 || order->force ? 0 : -EINVAL;
    }
    const char *name =
        order->verb == VERB_RESTORE ? take_restore_options(order->text, order) : order->text;
    size_t name_length = strcspn(name, "/");
    if (name_length > STORE_NAME_MAX)
        return -EINVAL;
    memcpy(order->name, name, name_length);
    return store_name_is_valid(order->name) ? parse_options(name + name_length, order) : -EINVAL;
}
