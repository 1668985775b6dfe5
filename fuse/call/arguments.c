#include "fuse/call/arguments.h"

#include "fs/fs.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* If `*rest` starts with the whole option, moves it past that and returns true. */
static bool take(const char **rest, const char *option)
{
    size_t length = strlen(option);
    if (strncmp(*rest, option, length) != 0 || ((*rest)[length] != '/' && (*rest)[length] != '\0'))
        return false;
    *rest += length;
    return true;
}

/* Like take(), for an option that a number above 0 follows. It takes each only once. */
static bool take_number(const char **rest, const char *option, version_t *number)
{
    const char *digits = *rest + strnlen(*rest, strlen(option));
    if (*number != 0 || strncmp(*rest, option, strlen(option)) != 0 || *digits < '1' ||
        *digits > '9')
        return false;
    char *end;
    *number = strtoull(digits, &end, 10);
    *rest = end;
    return true;
}

/* Like take(), for "/from=POINT", where the point is not empty and fits in `from`. */
static bool take_from(const char **rest, char from[STORE_NAME_MAX + 1])
{
    static const char option[] = "/from=";
    const char *point = *rest + strnlen(*rest, strlen(option));
    size_t length = strcspn(point, "/");
    if (strncmp(*rest, option, strlen(option)) != 0 || length == 0 || length > STORE_NAME_MAX)
        return false;
    memcpy(from, point, length);
    *rest = point + length;
    return true;
}

static int parse_options(const char *rest, struct command_args *args)
{
    static const char note[] = "/note=";
    bool commits = args->syntax == SYNTAX_COMMIT;
    bool begins = args->syntax == SYNTAX_BEGIN;
    while (*rest != '\0') {
        bool may_prefer = commits && args->prefer == PREFER_NEITHER;
        if ((commits || args->syntax == SYNTAX_ROLLBACK) && take(&rest, "/force"))
            args->force = true;
        else if (may_prefer && take(&rest, "/prefer=txn"))
            args->prefer = PREFER_TRANSACTION;
        else if (may_prefer && take(&rest, "/prefer=live"))
            args->prefer = PREFER_LIVE;
        else if ((commits && (take_number(&rest, "/version=", &args->version) ||
                              take_number(&rest, "/plan=", &args->plan) ||
                              take_number(&rest, "/draft=", &args->draft))) ||
                 (begins && args->from[0] == '\0' && take_from(&rest, args->from)))
            continue;
        else if (commits && take(&rest, "/unopposed"))
            args->must_be_unopposed = true;
        else if (commits && take(&rest, "/check"))
            args->only_checks = true;
        else if (begins && take(&rest, "/isolation=serializable"))
            args->is_serializable = true;
        else if (!begins || !take(&rest, "/isolation=snapshot"))
            break;
    }
    if (begins && strncmp(rest, note, strlen(note)) == 0)
        rest += strlen(note);
    else if (args->syntax == SYNTAX_RESTORE && *rest == '/')
        rest++;
    else if (args->syntax == SYNTAX_RESTORE || *rest != '\0')
        return -EINVAL;
    memmove(args->text, rest, strlen(rest) + 1);
    return 0;
}

/* Takes the options off the front, and returns the rest. No name starts with a dash. */
static const char *take_restore_options(const char *rest, struct command_args *args)
{
    for (;; rest += *rest == '/') {
        if (take(&rest, "--force"))
            args->force = true;
        else if (take(&rest, "--keep-times"))
            args->keeps_times = true;
        else
            return rest;
    }
}

int command_args_parse(enum syntax syntax, const char *value, size_t length,
                       struct command_args *args)
{
    *args = (struct command_args){.syntax = syntax};
    if (length >= sizeof args->text || (length > 0 && memchr(value, '\0', length)))
        return -EINVAL;
    if (length > 0)
        memcpy(args->text, value, length);
    if (args->syntax == SYNTAX_GC) {
        args->force = strcmp(args->text, "history") == 0;
        args->wipes = args->force || strcmp(args->text, "wipe") == 0;
        return length == 0 || args->wipes ? 0 : -EINVAL;
    }
    const char *name =
        args->syntax == SYNTAX_RESTORE ? take_restore_options(args->text, args) : args->text;
    size_t name_length = strcspn(name, "/");
    if (name_length > STORE_NAME_MAX)
        return -EINVAL;
    memcpy(args->name, name, name_length);
    return store_name_is_valid(args->name) ? parse_options(name + name_length, args) : -EINVAL;
}
