#include "fuse/commands/purge_commands.h"

#include "base/arith.h"
#include "base/json.h"
#include "fs/fs.h"
#include "fuse/call/answer.h"
#include "fuse/call/outline_cache.h"
#include "fuse/kernel/job.h"
#include "fuse/nodes/reaper.h"
#include "fuse/tracking/tracking.h"
#include "mirror/client.h"
#include "track/track.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define WIPE_MOMENT_NS (100 * NS_PER_MS)
enum {
    MIRROR_PAUSE_US = 20000
};

/* --- The answer --- */

static json_t *paths_json(const struct fs_purge_plan *plan)
{
    const struct fs_purged_path *paths = plan->paths.data;
    json_t *list = json_array();
    for (size_t i = 0; list && i < plan->paths.length / sizeof *paths; i++)
        list = json_list_append(
            list, json_pack("{so sI sb sb}", "path",
                            text_json((const char *)plan->text.data + paths[i].path_at), "size",
                            (json_int_t)paths[i].size, "directory", paths[i].is_directory,
                            "other_name", paths[i].is_other_name));
    return list;
}

/* Lists the views of one kind by name, or restore points by version. Temporary ones are left out.
 */
static json_t *views_json(struct fs *fs, const struct fs_purge_plan *plan, enum view_kind kind)
{
    const struct view_id *ids = plan->views.data;
    json_t *list = json_array();
    for (size_t i = 0; list && i < plan->views.length / sizeof *ids; i++) {
        struct view_info view;
        if (fs_describe_view(fs, ids[i], &view) == 0 && view.kind == kind &&
            (kind == VIEW_POINT || view.name[0] != '\0'))
            list =
                json_list_append(list, kind == VIEW_POINT ? json_integer((json_int_t)ids[i].number)
                                                          : json_string(view.name));
    }
    return list;
}

static int answer_plan(struct command_call *call, int result, const struct fs_purge_plan *plan)
{
    struct fs *fs = call->daemon->fs;
    if (result < 0 && plan->obstacle.length > 0) {
        struct view_info view = {0};
        (void)fs_describe_view(fs, plan->obstacle_view, &view);
        return answer_json(call->answer, json_pack("{si so ss}", "error", result, "path",
                                                   text_json(plan->obstacle.data), "transaction",
                                                   view.kind == VIEW_TRANSACTION ? view.name : ""));
    }
    /* clang-format off */
    return result < 0 ? result : answer_json(call->answer, json_pack("{sI so so so so so}",
        "digest", (json_int_t)plan->digest,
        "paths", paths_json(plan),
        "snapshots", views_json(fs, plan, VIEW_SNAPSHOT),
        "transactions", views_json(fs, plan, VIEW_TRANSACTION),
        "shelved", views_json(fs, plan, VIEW_SHELVED),
        "points", views_json(fs, plan, VIEW_POINT)));
    /* clang-format on */
}

/* --- Purging --- */

static bool is_open(void *context, struct fs_ref file)
{
    return nodes_is_open_file(context, file);
}

static int purge(struct daemon *daemon, const struct fs_purge_request *request, const char *digest,
                 struct fs_purge_plan *plan)
{
    int result = jobs_enter_command(daemon);
    if (result < 0)
        return result;
    result = tracking_purge(daemon, request, strtoull(digest, NULL, 10), plan);
    jobs_leave_command(daemon);
    outline_cache_clear(daemon->outlines);
    return result;
}

/* Without a digest, it only makes the plan. */
static int plan_or_purge(struct command_call *call, const char *digest)
{
    struct daemon *daemon = call->daemon;
    struct buffer patterns = {0};
    struct fs_purge_plan plan = {0};
    struct fs_purge_request request = {&patterns, TRACK_OUTSIDE_XATTR, is_open, daemon->nodes};
    int result = call->is_from_owner ? leases_swap_words(daemon, call->lease->ticket, &patterns,
                                                         &(struct view_id){0})
                                     : -EPERM;
    if (result == 0) {
        reaper_await(daemon);
        result = digest ? purge(daemon, &request, digest, &plan)
                        : fs_plan_purge(daemon->fs, &request, &plan);
    }
    result = answer_plan(call, result, &plan);
    fs_purge_plan_free(&plan);
    buffer_free(&patterns);
    return result;
}

int ask_purge_plan(struct command_call *call)
{
    return plan_or_purge(call, NULL);
}

int do_purge(struct command_call *call)
{
    return plan_or_purge(call, call->words[0]);
}

/* --- Wiping --- */

/* Returns 1 if the store or its mirror is still at work, 0 if not, or an error. */
static int wipe_for_a_moment(struct daemon *daemon, struct log_wipe_status *status)
{
    int result = jobs_are_stopping(daemon)
                     ? -ESHUTDOWN
                     : store_wipe_until(daemon->store, clock_steady_ns() + WIPE_MOMENT_NS, status);
    if (result != 0 || !daemon->mirror || !mirror_status(daemon->mirror).is_wiping)
        return result;
    usleep(MIRROR_PAUSE_US);
    return 1;
}

int wipe_to_the_end(struct daemon *daemon)
{
    int result = store_start_wipe(daemon->store);
    if (result == 0)
        result = store_sync(daemon->store); /* the mirror begins here */
    while (result >= 0 && (result = wipe_for_a_moment(daemon, &(struct log_wipe_status){0})) > 0)
        continue;
    return result;
}

int ask_wipe(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    struct log_wipe_status status = {0};
    int result = call->is_from_owner ? wipe_for_a_moment(daemon, &status) : -EPERM;
    if (result < 0)
        return result;
    store_lock_read(daemon->store);
    bool has_mirror = daemon->mirror || store_has_mirror(daemon->store);
    store_unlock_read(daemon->store);
    struct mirror_status mirror =
        daemon->mirror ? mirror_status(daemon->mirror) : (struct mirror_status){0};
    bool is_behind = !mirror.is_in_sync || mirror.is_too_old_to_wipe;
    return answer_json(call->answer,
                       json_pack("{sb sb sI sI so}", "done", result == 0, "mirror_too_old",
                                 mirror.is_too_old_to_wipe, "groomed_bytes",
                                 (json_int_t)status.groomed_bytes, "swept_bytes",
                                 (json_int_t)status.swept_bytes, "mirror_wiped",
                                 has_mirror ? json_boolean(!is_behind) : json_null()));
}
