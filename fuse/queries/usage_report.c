#include "fuse/queries/usage_report.h"

#include "base/json.h"
#include "fs/fs.h"
#include "fuse/call/answer.h"
#include "fuse/nodes/reaper.h"

#include <errno.h>

struct holders_json {
    json_t *snapshots, *transactions, *points;
    json_t *range; /* the last of `points`, while the next point could extend it */
};

static int add_point(struct holders_json *json, const struct view_info *point)
{
    json_int_t version = (json_int_t)point->id.number;
    if (json->range)
        return json_object_set_new(json->range, "last", json_integer(version));
    json->range = json_pack("{sI sI}", "first", version, "last", version);
    return json_array_append_new(json->points, json->range);
}

/* A transaction and its base are two holders with one id. */
static bool has_written(const struct fs_usage_row *row, struct view_id transaction)
{
    const struct store_holder *all = row->holders.data;
    bool found = false;
    for (size_t i = buffer_search(&row->holders, sizeof *all, transaction.number);
         i < row->holders.length / sizeof *all && all[i].id.number == transaction.number; i++)
        found |= all[i].view.number == transaction.number;
    return found;
}

/* Returns 0, or -1 without memory. Temporary views are left out. */
static int add_view(struct holders_json *json, const struct fs_usage_row *row,
                    const struct view_info *view)
{
    bool holds = buffer_find(&row->holders, sizeof(struct store_holder), view->id.number);
    if (view->kind == VIEW_POINT && !holds)
        json->range = NULL;
    if (!holds || (view->kind != VIEW_POINT && view->name[0] == '\0'))
        return 0;
    if (view->kind == VIEW_POINT)
        return add_point(json, view);
    if (view->kind == VIEW_SNAPSHOT)
        return json_array_append_new(json->snapshots, json_string(view->name));
    return json_array_append_new(
        json->transactions,
        json_pack("{ss sI sb sb}", "name", view->name, "version", (json_int_t)view->id.number,
                  "shelved", view->kind == VIEW_SHELVED, "written", has_written(row, view->id)));
}

static json_t *row_json(struct fs *fs, const struct fs_usage_row *row)
{
    static const char *const kinds[HOLDER_KINDS] = {"live", "snapshots", "transactions", "history"};
    struct holders_json holders = {json_array(), json_array(), json_array(), NULL};
    int result = 0;
    for (struct view_info view = {0}; result == 0 && fs_next_view(fs, view.id, &view) == 0;)
        result = add_view(&holders, row, &view);
    json_t *json =
        json_pack("{so ss sI sI sb sb sb so so so}", "path", text_json(row->path), "held_by",
                  kinds[row->kind], "bytes", (json_int_t)row->bytes, "files",
                  (json_int_t)row->files, "directory", row->is_directory, "rest", row->is_rest,
                  "in_live_tree", row->is_in_live_tree, "snapshots", holders.snapshots,
                  "transactions", holders.transactions, "points", holders.points);
    if (result < 0)
        json_decref(json);
    return result < 0 ? NULL : json;
}

int ask_usage(struct command_call *call)
{
    struct fs *fs = call->daemon->fs;
    bool is_settling = !reaper_settle_briefly(call->daemon);
    struct fs_usage usage;
    int result =
        fs_measure_usage(fs, &(struct path_pattern){call->words[0], call->words[1]}, &usage);
    const struct fs_usage_row *rows = usage.rows.data;
    json_t *paths = result == 0 ? json_array() : NULL;
    for (size_t i = 0; paths && i < usage.rows.length / sizeof *rows; i++)
        paths = json_list_append(paths, row_json(fs, &rows[i]));
    if (result == 0)
        result = answer_json(
            call->answer,
            json_pack("{sI sI sI sI sI sb so}", "live_bytes", (json_int_t)usage.bytes[HELD_BY_LIVE],
                      "snapshot_bytes", (json_int_t)usage.bytes[HELD_BY_SNAPSHOT],
                      "transaction_bytes", (json_int_t)usage.bytes[HELD_BY_TRANSACTION],
                      "history_bytes", (json_int_t)usage.bytes[HELD_BY_HISTORY], "dead_bytes",
                      (json_int_t)usage.unseen_bytes, "settling", is_settling, "paths", paths));
    fs_usage_free(&usage);
    return result;
}
