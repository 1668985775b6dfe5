#include "fuse/call/held_view.h"

#include "api/read_request.h"
#include "fs/fs.h"
#include "fuse/cache/eviction.h"
#include "fuse/cache/io.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct held_view {
    struct fs *fs;         /* the daemon's, or one that is open only for this */
    struct view_info view; /* as it was at the start */
    uint64_t purges;       /* store_purge_count() at the start */
    bool is_temporary;     /* the view is a snapshot that was made for this */
    bool is_counted;       /* by fs_count_reader() */
};

static int open_container(struct daemon *daemon, const char *name, struct fs **fs)
{
    if (name[0] == '\0' || strcmp(name, daemon->options->container) == 0) {
        *fs = daemon->fs;
        return 0;
    }
    store_lock_read(daemon->store);
    bool exists = store_find_container(daemon->store, name) != NULL;
    store_unlock_read(daemon->store);
    return exists ? fs_open(daemon->store, name, daemon->owner, fs) : -ENOENT;
}

static uint64_t count_purges(struct daemon *daemon)
{
    store_lock_read(daemon->store);
    uint64_t count = store_purge_count(daemon->store);
    store_unlock_read(daemon->store);
    return count;
}

/* Nothing writes to another container or to a read-only store, so those need no snapshot. */
static int hold(struct daemon *daemon, const char *point, struct held_view *held)
{
    struct view_id *id = &held->view.id;
    held->purges = count_purges(daemon);
    if (point && fs_find_any_view(held->fs, point, &held->view) < 0)
        return -ESRCH;
    bool is_live = id->number == LIVE_VIEW.number;
    bool may_change = held->fs == daemon->fs && !fs_status(held->fs, false).read_only &&
                      (is_live || held->view.kind == VIEW_TRANSACTION);
    if (may_change)
        (void)cache_flush(daemon, *id); /* copying out must work even if pages find no room */
    if (may_change && is_live) {
        int result = fs_create_view(held->fs, &(struct view_request){0}, id);
        if (result < 0)
            return result;
        held->is_temporary = true;
    }
    fs_count_reader(held->fs, *id, true);
    held->is_counted = true;
    return fs_describe_view(held->fs, *id, &held->view) < 0 ? -ESRCH : 0;
}

int held_view_begin(struct command_call *call)
{
    struct held_view *held = calloc(1, sizeof *held);
    if (!held)
        return -ENOMEM;
    int result = open_container(call->daemon, call->words[0], &held->fs);
    if (result == 0)
        result = hold(call->daemon, call->words[1], held);
    struct held_view *none = NULL;
    if (result == 0 && !atomic_compare_exchange_strong(&call->lease->held_view, &none, held))
        result = -EBUSY;
    if (result < 0)
        held_view_end(call->daemon, held);
    return result;
}

/* The view is checked after the request, so that no answer comes from a later state. */
int held_view_read(struct command_call *call)
{
    const struct held_view *held = call->lease->held_view;
    if (!held)
        return -EINVAL;
    int result =
        read_request_serve(held->fs, held->view.id, call->words[0], call->words[1], call->answer);
    if (count_purges(call->daemon) != held->purges)
        return -ECANCELED;
    struct view_info now;
    if (fs_describe_view(held->fs, held->view.id, &now) < 0)
        return -ESTALE;
    bool was_transaction = held->view.kind == VIEW_TRANSACTION || held->view.kind == VIEW_SHELVED;
    if (was_transaction && now.kind != VIEW_TRANSACTION && now.kind != VIEW_SHELVED)
        return -ESTALE;
    bool has_changed = now.writes != held->view.writes || now.base.number != held->view.base.number;
    return was_transaction && has_changed ? -ERESTART : result;
}

void held_view_end(struct daemon *daemon, struct held_view *held)
{
    if (!held)
        return;
    if (held->is_counted)
        fs_count_reader(held->fs, held->view.id, false);
    if (held->is_temporary) {
        (void)fs_drop(held->fs, held->view.id); /* on failure the next mount drops it */
        evict_versions(daemon, (struct view_id[EVICTED_VERSIONS]){held->view.id});
    }
    if (held->fs != daemon->fs)
        fs_close(held->fs);
    free(held);
}
