#include "fuse/queries/json_reports.h"

#include "base/buffer.h"
#include "base/datetime.h"
#include "base/error.h"
#include "base/json.h"
#include "fs/fs.h"
#include "fuse/call/answer.h"
#include "fuse/call/call.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"
#include "fuse/process/process.h"
#include "mirror/client.h"
#include "mirror/config.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static json_t *time_json(int64_t ns)
{
    return json_string(datetime_format(ns, false).text);
}

static json_t *exact_time_json(int64_t ns)
{
    return json_string(datetime_format(ns, true).text);
}

static json_t *view_json(struct daemon *daemon, const struct view_info *view, bool is_settling)
{
    json_t *json =
        json_pack("{ss sI so sI sb}", "name", view->name, "version", (json_int_t)view->id.number,
                  "created", time_json(view->created_ns), "held_bytes",
                  (json_int_t)fs_view_bytes(daemon->fs, view->id), "settling", is_settling);
    const char *state = view->kind == VIEW_SHELVED ? "shelved"
                        : view->interrupted        ? "interrupted"
                                                   : "open";
    if (view->kind != VIEW_SNAPSHOT)
        json_object_update_new(
            json, json_pack("{ss ss ss?}", "state", state, "isolation",
                            view->flags & VIEW_SERIALIZABLE ? "serializable" : "snapshot",
                            "command", view->note[0] ? view->note : NULL));
    return json;
}

static json_t *views_json(struct daemon *daemon, enum view_kind kind)
{
    bool is_settling = !reaper_settle_briefly(daemon);
    json_t *list = json_array();
    for (struct view_info view = {0}; list && fs_next_view(daemon->fs, view.id, &view) == 0;)
        if (view.kind == kind && view.name[0] != '\0')
            list = json_list_append(list, view_json(daemon, &view, is_settling));
    return list;
}

static json_t *undo_json(struct daemon *daemon)
{
    struct view_info view;
    return fs_find_undo(daemon->fs, CAUSE_ROLLBACK, &view) == 0
               ? json_integer((json_int_t)view.id.number)
               : json_null();
}

static json_t *mirror_json(struct daemon *daemon)
{
    if (!daemon->mirror)
        return json_null();
    const struct mirror_config *config = &daemon->options->mirror;
    struct mirror_status status = mirror_status(daemon->mirror);
    return json_pack("{ss sI ss ss si sI}", "state", status.state, "last_resync_bytes",
                     (json_int_t)status.last_resync_bytes, "mode",
                     config->is_strict ? "strict" : "default", "host", config->address.host, "port",
                     (int)strtol(config->address.port, NULL, 10), "epoch",
                     (json_int_t)status.epoch);
}

static json_t *host_json(struct store *store, int failure)
{
    const char *state = failure == IMAGE_DELETED       ? "deleted"
                        : failure == IMAGE_OVERWRITTEN ? "overwritten"
                                                       : "present";
    struct log_shortage shortage;
    bool is_full = store_measure_shortage(store, &shortage);
    return json_pack(
        "{ss sb so so}", "image_state", state, "full", is_full, "missing_bytes",
        is_full ? json_integer((json_int_t)shortage.host_bytes) : json_null(), "delete_bytes",
        is_full && !shortage.is_beyond_deleting ? json_integer((json_int_t)shortage.excess_bytes)
                                                : json_null());
}

static json_t *status_json(struct daemon *daemon)
{
    bool is_settling = !reaper_settle_briefly(daemon);
    (void)store_check_image(daemon->store); /* the outcome shows in the status */
    struct fs_status status = fs_status(daemon->fs, true);
    const struct store_status *store = &status.store;
    struct error message = process_last_message();
    struct store_holdings holdings;
    if (fs_holdings(daemon->fs, &holdings) < 0)
        return NULL;
    /* clang-format off */
    return json_pack("{si so ss sb sb sb sb sI sI sI sI sI sI sI sI s{sI sI sI} so s{sI sf sI} sI so so so}",
        "pid", (int)getpid(),
        "image", text_json(daemon->image),
        "container", daemon->options->container,
        "read_only", status.read_only,
        "keeps_history", !daemon->options->history_is_off,
        "settling", is_settling,
        "wipe_unfinished", store_requires_wipe(daemon->store),
        "capacity_bytes", (json_int_t)store->capacity_bytes,
        "used_bytes", (json_int_t)store->used_bytes,
        "snapshot_bytes", (json_int_t)holdings.snapshot_bytes,
        "transaction_bytes", (json_int_t)holdings.transaction_bytes,
        "history_bytes", (json_int_t)store->history_bytes,
        "user_bytes_written", (json_int_t)status.user_bytes_written,
        "flash_bytes_written", (json_int_t)store->flash_bytes_written,
        "dead_versions", (json_int_t)store->dead_versions,
        "versions",
            "current", (json_int_t)status.versions.current,
            "next", (json_int_t)status.versions.next,
            "min_active", (json_int_t)status.versions.min_active,
        "undo_version", undo_json(daemon),
        "erase_counts",
            "min", (json_int_t)store->log.wear_min,
            "mean", store->log.wear_mean,
            "max", (json_int_t)store->log.wear_max,
        "unechoed_segments", (json_int_t)store->log.segments_without_metacopy,
        "host", host_json(daemon->store, store->log.failure),
        "mirror", mirror_json(daemon),
        "last_message", message.text[0] ? text_json(message.text) : json_null());
    /* clang-format on */
}

static json_t *point_json(const struct view_info *view)
{
    static const char *const causes[CAUSES] = {[CAUSE_TIME] = "timer",
                                               [CAUSE_COMMIT] = "commit",
                                               [CAUSE_ROLLBACK] = "rollback",
                                               [CAUSE_RESTORE] = "restore"};
    bool is_restore = view->kind == VIEW_POINT && view->cause == CAUSE_RESTORE;
    bool is_timed = view->kind == VIEW_POINT && view->cause == CAUSE_TIME;
    bool is_undo = is_restore && strncmp(view->name, FS_UNDO_PREFIX, strlen(FS_UNDO_PREFIX)) == 0;
    const char *cause = view->kind != VIEW_POINT ? "snapshot"
                        : is_undo                ? "undo"
                        : store_is_mark(view)    ? "checkpoint"
                                                 : causes[view->cause];
    return json_pack("{sI so so ss ss? ss? ss? sn sn so}", "version", (json_int_t)view->id.number,
                     "created", time_json(view->created_ns), "time",
                     exact_time_json(view->created_ns), "cause", cause, "name",
                     view->name[0] && !is_timed && !is_undo ? view->name : NULL, "command",
                     view->note[0] && !is_restore && !is_timed ? view->note : NULL, "path",
                     is_restore && !is_undo ? view->note : NULL, "yielded", "label", "undoes",
                     is_undo ? json_integer(strtoll(view->name + strlen(FS_UNDO_PREFIX), NULL, 10))
                             : json_null());
}

/* Describes a state that is still kept, with the label of the step that begins there. */
static json_t *state_json(struct fs *fs, const struct view_info *view)
{
    struct history_step step;
    json_t *state = point_json(view);
    if (fs_step_from(fs, view->id, &step) == 0 && step.cause == STEP_CHECKPOINT)
        json_object_set_new(state, "label", json_string(step.note));
    return state;
}

/* An end point is listed only if a labelled step begins there. */
static bool is_unlisted(struct fs *fs, struct view_id id)
{
    struct history_step step;
    return fs_is_end_point(fs, id) &&
           !(fs_step_from(fs, id, &step) == 0 && step.cause == STEP_CHECKPOINT);
}

static json_t *expired_json(struct daemon *daemon)
{
    json_t *list = json_array();
    struct view_info view;
    int64_t yielded_ns;
    for (uint32_t i = 0; list && fs_expired_point(daemon->fs, i, &view, &yielded_ns); i++) {
        json_t *expired = point_json(&view);
        json_object_set_new(expired, "yielded", time_json(yielded_ns));
        list = json_list_append(list, expired);
    }
    return list;
}

static json_int_t version_at(const json_t *list, size_t index)
{
    return json_integer_value(json_object_get(json_array_get(list, index), "version"));
}

static json_t *log_json(struct daemon *daemon)
{
    json_t *list = json_array();
    struct view_info view = {0};
    while (list && fs_next_view(daemon->fs, view.id, &view) == 0)
        if (fs_view_is_in_log(&view) && !is_unlisted(daemon->fs, view.id))
            list = json_list_append(list, state_json(daemon->fs, &view));
    json_t *expired = expired_json(daemon);
    for (size_t i = 0; list && i < json_array_size(expired); i++) {
        size_t index = json_array_size(list);
        while (index > 0 && version_at(list, index - 1) > version_at(expired, i))
            index--;
        json_array_insert(list, index, json_array_get(expired, i));
    }
    json_decref(expired);
    return list;
}

int ask_log_row(struct command_call *call)
{
    struct fs *fs = call->daemon->fs;
    struct view_info view;
    int result = fs_describe_view(fs, (struct view_id){strtoull(call->words[0], NULL, 10)}, &view);
    if (result < 0 || !fs_view_is_in_log(&view))
        return -ENOENT;
    json_t *row = state_json(fs, &view);
    json_object_set_new(row, "is_end_point", json_boolean(is_unlisted(fs, view.id)));
    return answer_json(call->answer, row);
}

int ask_expired(struct command_call *call)
{
    return answer_json(call->answer, expired_json(call->daemon));
}

int report_render(struct daemon *daemon, enum node_kind kind, struct buffer *text)
{
    return answer_json(text, kind == NODE_STATUS_REPORT ? status_json(daemon)
                             : kind == NODE_LOG_REPORT  ? log_json(daemon)
                             : kind == NODE_SNAPSHOTS_REPORT
                                 ? views_json(daemon, VIEW_SNAPSHOT)
                                 : views_json(daemon, VIEW_TRANSACTION));
}

int ask_shelved(struct command_call *call)
{
    return answer_json(call->answer, views_json(call->daemon, VIEW_SHELVED));
}

static json_t *file_version_json(const struct view_info *view, const struct fs_attr *attr)
{
    bool is_live = view->kind == VIEW_LIVE;
    bool exists = attr->mode != 0 && attr->mode != S_IFMT;
    const char *type = !exists               ? (attr->mode ? "damaged" : "deleted")
                       : S_ISREG(attr->mode) ? "file"
                       : S_ISDIR(attr->mode) ? "directory"
                       : S_ISLNK(attr->mode) ? "symlink"
                                             : "special";
    return json_pack("{so so so ss? ss so}", "version",
                     is_live ? json_null() : json_integer((json_int_t)view->id.number), "created",
                     is_live ? json_null() : time_json(view->created_ns), "time",
                     is_live ? json_null() : exact_time_json(view->created_ns), "snapshot",
                     view->kind == VIEW_SNAPSHOT ? view->name : NULL, "type", type, "size_bytes",
                     exists ? json_integer((json_int_t)attr->size) : json_null());
}

static int add_file_version(void *list, const struct view_info *view, const struct fs_attr *attr)
{
    return json_array_append_new(list, file_version_json(view, attr)) == 0 ? 0 : -ENOMEM;
}

static json_t *step_before_json(struct fs *fs, struct view_id version)
{
    struct history_step step;
    if (fs_step_before(fs, version, &step) < 0)
        return json_null();
    return json_pack("{sI so ss ss}", "version", (json_int_t)step.before.number, "time",
                     exact_time_json(step.time_ns), "cause", step_cause_name(step.cause), "title",
                     step_title(&step).text);
}

/* A version of the file was made by the step that leads to the first view that has it. The newest
 * step is read before the search, because a long search may see further steps begin. */
int ask_history(struct command_call *call)
{
    struct fs *fs = call->daemon->fs;
    json_t *newest_step = step_before_json(fs, LIVE_VIEW);
    json_t *newest_first = json_array();
    json_t *list = fs_path_history(fs, call->words[0], add_file_version, newest_first) == 0
                       ? json_array()
                       : NULL;
    for (size_t i = json_array_size(newest_first); list && i-- > 0;) {
        json_t *item = json_array_get(newest_first, i);
        struct view_id first = {(version_t)version_at(newest_first, i)};
        json_object_set_new(item, "step",
                            first.number == LIVE_VIEW.number ? json_incref(newest_step)
                                                             : step_before_json(fs, first));
        list = json_list_append(list, json_incref(item));
    }
    json_decref(newest_first);
    json_decref(newest_step);
    return answer_json(call->answer, list);
}
