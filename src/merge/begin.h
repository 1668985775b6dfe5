/* Beginning a transaction between two git commands.
 *
 * A transaction that began while git was at work in the live tree would have its lock file for
 * good, and git would refuse to work in it. An editor's `git status` is enough for that. */
#ifndef VOFS_SRC_MERGE_BEGIN_H
#define VOFS_SRC_MERGE_BEGIN_H

#include "src/cli/call.h"
#include "src/tree/views.h"

struct beginner {
    const char *prefix; /* of a generated name */
    /* Each gets the context and the transaction's name, and returns 0 or a negative errno. */
    int (*begin)(void *context, const char *name);
    int (*abort)(void *context, const char *name);
    void *context;
};

/* Begins a transaction, and names it and returns as choose_name() does. If git has lately taken a
 * lock in the repository around the working directory, it aborts it and tries again, for a few
 * seconds. */
int begin_between_git_commands(const struct call *call, const struct beginner *beginner,
                               const char *given, struct chosen_name *name);

#endif
