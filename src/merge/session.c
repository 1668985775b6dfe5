#include "src/merge/session.h"

#include "api/query.h"
#include "base/arith.h"
#include "base/env.h"
#include "fs/reserved.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    TURN_PAUSE_US = 2000
};

#define TURN_WAIT_NS (30 * NS_PER_S)

struct merge_options merge_options_of(const struct merge_request *request, const char *more)
{
    struct merge_options options;
    snprintf(options.text, sizeof options.text, "%s%s%s%s%.64s",
             request->scope != SCOPE_WHOLE ? "/draft="
             : request->version[0]         ? "/version="
                                           : "",
             request->version, request->force ? "/force" : "", request->is_dry_run ? "/check" : "",
             more);
    return options;
}

struct merge_subject merge_subject_of(const struct merge_request *request)
{
    struct merge_subject subject;
    snprintf(subject.text, sizeof subject.text, "%s%s", request->name,
             merge_options_of(request, "").text);
    return subject;
}

static struct merge_options options_with_plan(const struct session *session, bool is_final)
{
    enum fs_side side = is_final ? session->request->preferred_everywhere : SIDE_BASE;
    char more[64];
    snprintf(more, sizeof more, "/plan=%s%s", session->ids[SIDE_SCRATCH],
             side == SIDE_TRANSACTION ? "/prefer=txn"
             : side == SIDE_LIVE      ? "/prefer=live"
                                      : "");
    return merge_options_of(session->request, more);
}

static int try_asking(const struct session *session, const char *question, const char *options,
                      struct buffer *answer)
{
    char *value;
    if (asprintf(&value, "%s%s", session->request->name, options) < 0)
        return -ENOMEM;
    int result = query_ask(session->query, (const char *[]){question, value, NULL}, answer);
    free(value);
    return result;
}

static bool ask(struct session *session, const char *question, const char *options,
                struct buffer *answer)
{
    return plan_check(&session->plan, try_asking(session, question, options, answer));
}

/* The lock only saves work, so a command that has been stopped while it holds it is not waited for
 * long. */
static void wait_for_turn(int query)
{
    int64_t end_ns = clock_steady_ns() + TURN_WAIT_NS;
    while (flock(query, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK &&
           clock_steady_ns() < end_ns)
        usleep(TURN_PAUSE_US);
}

static bool find_roots(struct session *session)
{
    const struct vofs_mount *mount = session->request->call->mount;
    const char *id = session->id_storage.data;
    const char *end = id + session->id_storage.length;
    for (int side = 0; side < SIDES; side++, id += strlen(id) + 1) {
        char **root = &session->roots[side];
        if (id >= end)
            return plan_check(&session->plan, -EPROTO);
        session->ids[side] = id;
        if (side == SIDE_TRANSACTION)
            *root = request_directory(session->request);
        else if (asprintf(root, "%s/" FS_CONTROL_NAME "/" FS_VERSIONS_NAME "/%s",
                          mount_views_root(mount), id) < 0)
            *root = NULL;
        session->plan.roots[side] = *root;
        if (!*root)
            return plan_check(&session->plan, -ENOMEM);
    }
    return true;
}

bool session_open(struct session *session, const struct merge_request *request, bool merges)
{
    *session = (struct session){.request = request,
                                .plan = {.name = request->name,
                                         .mount_root = vofs_mount_root(request->call->mount),
                                         .merges = merges,
                                         .ignores_locks = request->force,
                                         .updates = request->updates,
                                         .undoes = request->scope == SCOPE_UNDO,
                                         .preferences = &request->preferences},
                                .query = query_open(request->call->mount)};
    if (!plan_check(&session->plan, session->query))
        return false;
    wait_for_turn(session->query);
    return true;
}

bool session_begin(struct session *session)
{
    return ask(session, "plan", merge_options_of(session->request, "").text,
               &session->id_storage) &&
           find_roots(session);
}

void session_end(struct session *session)
{
    if (session->query >= 0)
        close(session->query);
    for (int side = 0; side < SIDES; side++)
        free(session->roots[side]);
    for (size_t i = 0; i < COUNT_OF(session->changes); i++)
        differences_free(&session->changes[i]);
    buffer_free(&session->id_storage);
    buffer_free(&session->conflicts);
    buffer_free(&session->joined);
    plan_free(&session->plan);
}

static bool fetch_changes(struct session *session, enum fs_side old, enum fs_side new,
                          struct differences *changes)
{
    const char *words[] = {"plan-diff", session->ids[old], session->ids[new], NULL};
    return plan_check(&session->plan,
                      differences_ask(session->request->call->mount, words, changes));
}

static void list_moves(struct plan *plan, enum fs_side side, const struct differences *changes)
{
    for (size_t i = 0; i < changes->count; i++) {
        const struct fs_difference *item = &changes->items[i];
        struct directory_move move = {side, item->path, item->new_path};
        struct stat status;
        if (item->new_path && plan_stat(plan, (struct fs_place){side, item->new_path}, &status) &&
            S_ISDIR(status.st_mode))
            plan_check(plan, buffer_append(&plan->moves, &move, sizeof move));
    }
}

const struct differences *session_changes(struct session *session)
{
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE && !session->has_changes; side++) {
        struct differences *changes = &session->changes[side - SIDE_TRANSACTION];
        if (fetch_changes(session, SIDE_BASE, side, changes))
            list_moves(&session->plan, side, changes);
    }
    session->has_changes = true;
    return session->plan.error == 0 ? session->changes : NULL;
}

bool session_scratch_changes(struct session *session, struct differences *changes)
{
    return fetch_changes(session, SIDE_LIVE, SIDE_SCRATCH, changes);
}

/* Sends the steps that are new. */
static bool send_steps(struct session *session)
{
    const struct buffer *steps = &session->plan.steps;
    if (session->plan.error == 0 && session->sent_bytes < steps->length) {
        plan_check(&session->plan, query_send_words(session->query, "steps",
                                                    (const char *)steps->data + session->sent_bytes,
                                                    steps->length - session->sent_bytes));
        session->sent_bytes = steps->length;
        session->has_conflicts = false;
    }
    return session->plan.error == 0;
}

const struct buffer *session_conflicts(struct session *session, bool is_final)
{
    bool is_sent = send_steps(session);
    if (is_sent && session->has_conflicts &&
        !(is_final && session->request->preferred_everywhere != SIDE_BASE))
        return &session->conflicts;
    session->conflicts.length = 0;
    session->has_conflicts =
        is_sent &&
        ask(session, "unsettled", options_with_plan(session, is_final).text, &session->conflicts);
    return &session->conflicts;
}

int session_overruled(struct session *session, struct buffer *paths)
{
    int result = send_steps(session) ? try_asking(session, "overruled",
                                                  options_with_plan(session, true).text, paths)
                                     : session->plan.error;
    if (result == 0)
        paths->length--; /* the NUL after the answer */
    return result;
}

int session_finish(struct session *session)
{
    const struct merge_request *request = session->request;
    return send_steps(session) ? query_merge(request->call->mount, request->updates, request->name,
                                             options_with_plan(session, true).text)
                               : session->plan.error;
}
