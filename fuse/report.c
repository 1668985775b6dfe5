/* The JSON files in .vofs. */
#include "base/arith.h"
#include "base/json.h"
#include "fuse/daemon.h"
#include "fuse/process.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static json_t *time_json(int64_t ns)
{
    time_t seconds = ns / NS_PER_S;
    struct tm parts;
    char text[32] = "";
    if (gmtime_r(&seconds, &parts))
        strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return json_string(text);
}

static json_t *view_json(const struct view_info *view)
{
    json_t *json = json_pack("{ss sI so}", "name", view->name, "version",
                             (json_int_t)view->id.number, "created", time_json(view->created_ns));
    if (view->kind == VIEW_TRANSACTION)
        json_object_set_new(json, "state", json_string(view->interrupted ? "interrupted" : "open"));
    return json;
}

static json_t *views_json(struct daemon *daemon, enum view_kind kind)
{
    json_t *list = json_array();
    for (struct view_info view = {0}; list && fs_next_view(daemon->fs, view.id, &view) == 0;) {
        if (view.kind == kind && json_array_append_new(list, view_json(&view)) < 0) {
            json_decref(list);
            list = NULL;
        }
    }
    return list;
}

static json_t *undo_json(struct daemon *daemon)
{
    struct view_info view;
    return fs_find_undo(daemon->fs, &view) == 0 ? json_integer((json_int_t)view.id.number)
                                                : json_null();
}

static json_t *status_json(struct daemon *daemon)
{
    reaper_await(daemon);
    struct fs_status status = fs_status(daemon->fs, true);
    const struct store_status *store = &status.store;
    struct error message = process_last_message();
    /* clang-format off */
    return json_pack("{si so sb sI sI sI sI sI sI s{sI sI sI} so s{sI sf sI} sI sn so}",
        "pid", (int)getpid(),
        "image", text_json(daemon->image),
        "read_only", status.read_only,
        "capacity_bytes", (json_int_t)store->capacity_bytes,
        "used_bytes", (json_int_t)store->used_bytes,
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
        "unechoed_segments", (json_int_t)store->log.unechoed_segments,
        "mirror",
        "last_message", message.text[0] ? text_json(message.text) : json_null());
    /* clang-format on */
}

static char *render(struct daemon *daemon, enum node_kind kind)
{
    json_t *json = kind == NODE_STATUS_REPORT      ? status_json(daemon)
                   : kind == NODE_SNAPSHOTS_REPORT ? views_json(daemon, VIEW_SNAPSHOT)
                                                   : views_json(daemon, VIEW_TRANSACTION);
    char *body = json_dumps(json, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    char *text = NULL;
    if (body && asprintf(&text, "%s\n", body) < 0)
        text = NULL;
    free(body);
    json_decref(json);
    return text;
}

struct report *report_open(struct daemon *daemon, enum node_kind kind)
{
    char *text = render(daemon, kind);
    struct report *report = text ? malloc(sizeof *report) : NULL;
    if (!report) {
        free(text);
        return NULL;
    }
    *report = (struct report){.text = text, .length = strlen(text)};
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_INSERT_HEAD(&daemon->reports, report, in_daemon);
    pthread_mutex_unlock(&daemon->notice_mutex);
    return report;
}

void report_close(struct daemon *daemon, struct report *report)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_REMOVE(report, in_daemon);
    pthread_mutex_unlock(&daemon->notice_mutex);
    free(report->text);
    free(report);
}

void reports_close_all(struct daemon *daemon)
{
    for (struct report *report = LIST_FIRST(&daemon->reports), *next; report; report = next) {
        next = LIST_NEXT(report, in_daemon);
        report_close(daemon, report);
    }
}
