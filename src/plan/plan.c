#include "src/plan/plan.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void plan_free(struct plan *plan)
{
    buffer_free(&plan->moves);
    buffer_free(&plan->steps);
    buffer_free(&plan->refusals);
    buffer_free(&plan->notes);
    buffer_free(&plan->causes);
    buffer_free(&plan->overruled);
    buffer_free(&plan->joined_commits);
    free(plan->lock);
    plan->lock = NULL;
}

bool plan_check(struct plan *plan, int result)
{
    if (plan->error == 0 && result < 0)
        plan->error = result;
    return result >= 0;
}

char *plan_locate(struct plan *plan, enum fs_side side, const char *path)
{
    char *whole;
    return plan_check(plan, asprintf(&whole, "%s/%s", plan->roots[side], path) < 0 ? -ENOMEM : 0)
               ? whole
               : NULL;
}

bool plan_stat(struct plan *plan, struct fs_place place, struct stat *status)
{
    char *path = place.path[0] != '\0' ? plan_locate(plan, place.side, place.path) : NULL;
    bool exists = path && lstat(path, status) == 0;
    free(path);
    return exists;
}

/* As in git, a pattern also matches the name that is spelled like it, and a star matches slashes
 * too. */
static bool matches(const char *pattern, const char *path)
{
    return strcmp(pattern, path) == 0 || (strcmp(path, ".") != 0 && fnmatch(pattern, path, 0) == 0);
}

static const struct preference *preference_at(const struct plan *plan, const char *path)
{
    const struct preference *all = plan->preferences->data;
    for (size_t i = plan->preferences->length / sizeof *all; i-- > 0;)
        if (matches(all[i].pattern, path))
            return &all[i];
    return NULL;
}

const struct preference *plan_find_preference(const struct plan *plan, const char *path)
{
    char *part = strdupa(path);
    const struct preference *found;
    for (char *slash; !(found = preference_at(plan, part)) && (slash = strrchr(part, '/'));)
        *slash = '\0';
    return found ? found : preference_at(plan, ".");
}

enum fs_side plan_preference(const struct plan *plan, const char *path)
{
    const struct preference *found = plan_find_preference(plan, path);
    return found ? found->side : SIDE_BASE;
}

void plan_add(struct plan *plan, enum fs_verb verb, enum fs_side side, const char *path)
{
    plan_check(plan,
               fs_step_append(&plan->steps, &(struct fs_step){.verb = verb, .at = {side, path}}));
}

void plan_take(struct plan *plan, struct fs_place at, struct fs_place from)
{
    plan_check(plan, fs_step_append(&plan->steps, &(struct fs_step){VERB_TAKE, at, from}));
}

__attribute__((format(printf, 3, 0))) static int add_remark(struct buffer *list, const char *path,
                                                            const char *format, va_list arguments)
{
    char *text;
    if (vasprintf(&text, format, arguments) < 0)
        return -ENOMEM;
    int result = buffer_reserve(list, strlen(path) + strlen(text) + 2);
    if (result == 0)
        result = buffer_append_text(list, path);
    if (result == 0)
        result = buffer_append_text(list, text);
    free(text);
    return result;
}

void plan_refuse(struct plan *plan, const char *path, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    plan_check(plan, add_remark(&plan->refusals, path, format, arguments));
    va_end(arguments);
}

void plan_note(struct plan *plan, const char *path, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    plan_check(plan, add_remark(&plan->notes, path, format, arguments));
    va_end(arguments);
}

void plan_explain(struct plan *plan, const char *path, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    plan_check(plan, add_remark(&plan->causes, path, format, arguments));
    va_end(arguments);
}

void plan_wait_for(struct plan *plan, enum fs_side side, const char *path)
{
    if (!plan->ignores_locks && !plan->lock)
        plan->lock = side == SIDE_LIVE ? strdup(path) : plan_locate(plan, side, path);
    if (!plan->ignores_locks && !plan->lock)
        plan_check(plan, -ENOMEM);
}
