#include "src/merge/overruled.h"

#include "api/query.h"
#include "src/cli/paths.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool prefers_live(const struct plan *plan, const struct fs_conflict *conflict)
{
    for (int side = 0; side < SIDE_SCRATCH; side++)
        if (conflict->paths[side][0] != '\0' &&
            plan_preference(plan, conflict->paths[side]) == SIDE_LIVE)
            return true;
    return false;
}

/* A move or a deletion that is overruled loses no content, and neither does a directory's mode. */
void overruled_list(struct session *session, struct overruled *overruled)
{
    struct plan *plan = &session->plan;
    if (plan->preferences->length == 0 || session->request->is_dry_run)
        return;
    plan_check(plan,
               buffer_append(&overruled->paths, plan->overruled.data, plan->overruled.length));
    const struct buffer *conflicts = session_conflicts(session, false);
    struct fs_conflict conflict;
    for (size_t at = 0; fs_conflict_next(conflicts, &at, &conflict);) {
        const char *path = conflict.paths[SIDE_TRANSACTION];
        bool has_content =
            conflict.kind == CONFLICT_REMOVED ||
            (conflict.kind == CONFLICT_FILE && !conflict.is_intact[SIDE_TRANSACTION]);
        if (has_content && path[0] != '\0' && prefers_live(plan, &conflict))
            plan_check(plan, buffer_append_text(&overruled->paths, path));
    }
}

struct beginning {
    int lease;
    const char *note;
};

static int begin(void *context, const char *name)
{
    const struct beginning *beginning = context;
    return query_lease(beginning->lease, name, true, VOFS_REPEATABLE_READ, NULL, beginning->note);
}

/* If the live tree has a file in the place of a directory above the path, that directory is in
 * conflict too, and is copied whole. */
static int copy_path(const struct session *session, const struct overruled *overruled,
                     const char *path)
{
    char *part = strdup(path);
    int result = -ENOMEM;
    for (char *slash; part; *slash = '\0') {
        result = query_ask(overruled->lease,
                           (const char *[]){"copy", session->request->name, part, NULL}, NULL);
        if (result != -ENOTDIR || !(slash = strrchr(part, '/')))
            break;
    }
    free(part);
    return result == -ENODATA || result == -ESTALE ? -ERESTART : result;
}

int overruled_copy(struct session *session, struct overruled *overruled)
{
    const struct merge_request *request = session->request;
    if (overruled->paths.length == 0 || session_conflicts(session, true)->length > 1)
        return session->plan.error;
    int result = overruled->lease = query_open(request->call->mount);
    if (result < 0)
        return result;
    result = choose_name(NULL, "overruled", begin,
                         &(struct beginning){overruled->lease, request->name}, &overruled->name);
    overruled->is_begun = result == 0;
    if (result < 0)
        close(overruled->lease);
    for (const char *path = NULL; result == 0 && (path = paths_next(&overruled->paths, path));)
        result = copy_path(session, overruled, path);
    overruled->error = result;
    return result == -ERESTART || result == -ENOMEM ? result : 0;
}

static int ask_lease(const struct overruled *overruled, const char *word)
{
    return query_ask(overruled->lease, (const char *[]){word, NULL}, NULL);
}

void overruled_finish(struct session *session, struct overruled *overruled, bool is_made)
{
    const char *name = session->request->name;
    int result = overruled->error;
    if (is_made && overruled->is_begun && result == 0)
        result = ask_lease(overruled, "shelve");
    bool is_kept = is_made && overruled->is_begun && (result == 0 || result == -EPROTONOSUPPORT);
    if (is_kept)
        plan_note(
            &session->plan, name, "its side of the conflicts is %s as %s; 'vofs diff %s' shows it",
            result == 0 ? "shelved" : "kept open", overruled->name.text, overruled->name.text);
    else if (is_made && result < 0)
        plan_note(&session->plan, name,
                  "its side of the conflicts could not be shelved, and is gone: %s",
                  result == -ECANCELED ? "the mount has history=off" : strerror(-result));
    if (overruled->is_begun) {
        if (!is_kept)
            (void)ask_lease(overruled, "discard");
        (void)ask_lease(overruled, "release");
        close(overruled->lease);
    }
    buffer_free(&overruled->paths);
}
