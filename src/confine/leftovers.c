#include "src/confine/leftovers.h"

#include "api/query.h"
#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/env.h"
#include "src/confine/child.h"
#include "src/confine/processes.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

enum {
    POLL_INTERVAL_MS = 100,
    QUIET_BEFORE_TERM_S = 1,
    QUIET_BEFORE_KILL_S = 2,
    WRITING_MAX_S = 30,
    KILL_ROUNDS = 50,
};

struct watch {
    struct child *child;
    int lease;
    uint64_t writes;
    int64_t start_ns;
};

enum wait_result {
    ALL_ENDED,
    ALL_QUIET,
    STILL_WRITING,
};

static int64_t now_ns(void)
{
    struct env env = env_system();
    return env.steady_ns(env.context);
}

/* Returns whether the transaction has changed since the last call. Returns false if the transaction
 * has ended. */
static bool has_been_written(struct watch *watch)
{
    struct buffer answer = {0};
    uint64_t before = watch->writes;
    if (query_ask(watch->lease, (const char *[]){"writes", NULL}, &answer) == 0)
        watch->writes = strtoull(answer.data, NULL, 10);
    buffer_free(&answer);
    return watch->writes != before;
}

/* Waits until all leftovers have ended, or nothing has been written for `quiet_ns`, or the time
 * limit is reached. Once the user has interrupted vofs, writes no longer prolong the wait. */
static enum wait_result await_quiet(struct watch *watch, int64_t quiet_ns)
{
    for (int64_t written_ns = now_ns(); !child_await_all(watch->child, POLL_INTERVAL_MS);) {
        if (has_been_written(watch) && !child_interruption()) {
            written_ns = now_ns();
            if (written_ns - watch->start_ns >= WRITING_MAX_S * NS_PER_S)
                return STILL_WRITING;
        }
        if (now_ns() - written_ns >= quiet_ns)
            return ALL_QUIET;
    }
    return ALL_ENDED;
}

static void print_leftovers(const struct watch *watch, const char *name, const char *what)
{
    struct process_names names = processes_name(watch->child->end.id_in_proc);
    if (names.text[0] != '\0')
        console_error(name, "%s: %s", what, names.text);
}

/* Kills in rounds, because a process may fork between being listed and being killed. One that
 * survives all rounds is stuck in the kernel or is another user's, and sealing the transaction
 * keeps it from writing. */
static void kill_all(struct child *child)
{
    for (int round = 0; round < KILL_ROUNDS; round++) {
        processes_signal(child->end.id_in_proc, SIGKILL);
        if (child_await_all(child, POLL_INTERVAL_MS))
            return;
    }
}

bool leftovers_end(struct child *child, int lease, const char *name)
{
    struct watch watch = {.child = child, .lease = lease, .start_ns = now_ns()};
    if (!child->end.has_leftovers || child_await_all(child, POLL_INTERVAL_MS))
        return true;
    print_leftovers(&watch, name, "waiting for the command's leftover processes to go quiet");
    (void)has_been_written(&watch);
    enum wait_result result = await_quiet(&watch, QUIET_BEFORE_TERM_S * NS_PER_S);
    if (result == ALL_QUIET) {
        print_leftovers(&watch, name, "ending the command's leftover processes");
        processes_signal(child->end.id_in_proc, SIGTERM);
        processes_signal(child->end.id_in_proc, SIGCONT);
        result = await_quiet(&watch, QUIET_BEFORE_KILL_S * NS_PER_S);
    }
    if (result == ALL_QUIET)
        kill_all(child);
    if (result == STILL_WRITING)
        console_error(name,
                      "is kept open, for 'vofs diff' and 'vofs txn commit' or 'abort', as it is "
                      "still being written after %d s. These processes run on: %s",
                      WRITING_MAX_S, processes_name(child->end.id_in_proc).text);
    return result != STILL_WRITING;
}
