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

/* As in git, a pattern also matches the name that is spelled like it, and a star matches slashes
 * too. */
static bool matches(const char *pattern, const char *path)
{
    return strcmp(pattern, path) == 0 || (strcmp(path, ".") != 0 && fnmatch(pattern, path, 0) == 0);
}

static enum fs_side preference_at(const struct plan *plan, const char *path)
{
    const struct preference *all = plan->preferences->data;
    for (size_t i = plan->preferences->length / sizeof *all; i-- > 0;)
        if (matches(all[i].pattern, path))
            return all[i].side;
    return SIDE_BASE;
}

enum fs_side plan_preference(const struct plan *plan, const char *path)
{
    char *part = strdupa(path);
    enum fs_side side;
    for (char *slash;
         (side = preference_at(plan, part)) == SIDE_BASE && (slash = strrchr(part, '/'));)
        *slash = '\0';
    return side != SIDE_BASE ? side : preference_at(plan, ".");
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

void plan_wait_for(struct plan *plan, const char *path)
{
    if (!plan->lock && !(plan->lock = strdup(path)))
        plan_check(plan, -ENOMEM);
}
