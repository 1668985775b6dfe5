#include "src/merge/overruled.h"

#include "api/query.h"
#include "src/cli/paths.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool prefers_live(const struct plan *plan)
{
    const struct preference *all = plan->preferences->data;
    for (size_t i = 0; i < plan->preferences->length / sizeof *all; i++)
        if (all[i].side == SIDE_LIVE)
            return true;
    return false;
}

static bool is_gits_own(const char *path)
{
    static const char *const kept[] = {".git/objects/", ".git/logs/"};
    return strstr(path, kept[0]) || strstr(path, kept[1]);
}

/* The rules for git keep what it must not lose, and say which files of its work tree they drop. */
static int list_paths(struct session *session, struct buffer *paths)
{
    const struct plan *plan = &session->plan;
    struct buffer dropped = {0};
    int result = session_overruled(session, &dropped);
    if (result == 0)
        result = buffer_append(paths, plan->overruled.data, plan->overruled.length);
    for (const char *path = NULL; result == 0 && (path = paths_next(&dropped, path));)
        if (!is_gits_own(path))
            result = buffer_append_text(paths, path);
    buffer_free(&dropped);
    return result;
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
    /* What an undo loses is still in the history. */
    if (request->is_dry_run || request->scope == SCOPE_UNDO || !prefers_live(&session->plan))
        return 0;
    int result = list_paths(session, &overruled->paths);
    if (result < 0 || overruled->paths.length == 0)
        return result;
    result = overruled->lease = query_open(request->call->mount);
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
