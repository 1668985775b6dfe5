#include "src/tree/step.h"

#include "api/query.h"
#include "base/console.h"
#include "base/path.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/tree/views.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>

struct id_text {
    char text[24];
};

static struct id_text id_text(struct view_id id)
{
    struct id_text text;
    snprintf(text.text, sizeof text.text, "%" PRIu64, id.number);
    return text;
}

static int ask_step(const struct vofs_mount *mount, const char *question, const char *argument,
                    struct history_step *step)
{
    struct buffer answer = {0};
    int result = query_once(mount, (const char *[]){question, argument, NULL}, &answer);
    json_t *json = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    buffer_free(&answer);
    if (!json)
        return result < 0 ? result : -EPROTO;
    *step = (struct history_step){.cause = (enum step_cause)number_of(json, "cause"),
                                  .before = {(version_t)number_of(json, "before")},
                                  .after = {(version_t)number_of(json, "after")},
                                  .is_exact = json_is_true(json_object_get(json, "is_exact")),
                                  .time_ns = number_of(json, "time_ns"),
                                  .undone = (version_t)number_of(json, "undone")};
    snprintf(step->name, sizeof step->name, "%s", text_of(json, "name"));
    snprintf(step->note, sizeof step->note, "%s", text_of(json, "note"));
    json_decref(json);
    return 0;
}

int step_before(const struct vofs_mount *mount, struct view_id version, struct history_step *step)
{
    return ask_step(mount, "step-before", id_text(version).text, step);
}

int interval_before(const struct vofs_mount *mount, struct view_id version,
                    struct history_step *step)
{
    return ask_step(mount, "interval-before", id_text(version).text, step);
}

int step_changes(const struct vofs_mount *mount, const struct history_step *step,
                 struct differences *changes)
{
    return differences_ask(mount,
                           (const char *[]){"step-changes", id_text(step->before).text,
                                            id_text(step->after).text, NULL},
                           changes);
}

struct escaped_title step_title_escaped(const struct history_step *step)
{
    struct step_title title = step_title(step);
    struct escaped_title escaped = {""};
    FILE *out = fmemopen(escaped.text, sizeof escaped.text - 1, "w");
    if (out) {
        text_put_escaped(out, title.text, strlen(title.text));
        fclose(out);
    }
    return escaped;
}

bool step_is_noise(const struct history_step *step, const struct differences *changes)
{
    bool is_noise = !step_is_command(step);
    for (size_t i = 0; is_noise && i < changes->count; i++)
        is_noise = fs_difference_is_noise(&changes->items[i]);
    return is_noise;
}

static bool is_placeholder_in(const struct vofs_mount *mount, struct view_id view,
                              const struct fs_file_state *file)
{
    char ino[24];
    snprintf(ino, sizeof ino, "%" PRIu64, file->ino);
    return file->ino != 0 &&
           query_once(mount, (const char *[]){"placeholder", id_text(view).text, ino, NULL},
                      NULL) == 0;
}

/* Whether a scan has only noted that paths outside the tree have come or gone. No undo can change
 * those, so the next scan would note the same again. */
static bool is_outside_tree(const struct vofs_mount *mount, const struct history_step *step,
                            const struct differences *changes)
{
    const char *outside = NULL; /* the last path that has left the tree */
    bool is_outside = mount_is_tracked(mount);
    for (size_t i = 0; is_outside && i < changes->count; i++) {
        const struct fs_difference *item = &changes->items[i];
        if (fs_difference_is_noise(item) || (outside && path_within(item->path, outside)))
            continue;
        if (is_placeholder_in(mount, step->after, &item->new))
            outside = item->path;
        else
            is_outside = item->letter == 'D' && is_placeholder_in(mount, step->before, &item->old);
    }
    return is_outside;
}

int step_latest(const struct vofs_mount *mount, struct view_id version, struct history_step *step)
{
    for (;; version = step->before) {
        int result = step_before(mount, version, step);
        if (result < 0 || step_is_command(step))
            return result;
        struct differences changes;
        result = step_changes(mount, step, &changes);
        bool is_noise = result == 0 &&
                        (step_is_noise(step, &changes) || is_outside_tree(mount, step, &changes));
        differences_free(&changes);
        if (!is_noise)
            return result;
    }
}

bool step_find(const struct vofs_mount *mount, const char *given, struct history_step *step)
{
    int result = given ? ask_step(mount, "step", given, step) : step_latest(mount, LIVE_VIEW, step);
    if (result == -ENOENT && !given)
        console_error(vofs_mount_root(mount), "has no step in its history");
    else if (result == -ENOENT &&
             (has_view(mount, NAME_OF_TRANSACTION, given) || is_shelved(mount, given)))
        console_error(given, "has not been committed, so it is no step; 'vofs diff' shows it");
    else if (result == -ENOENT)
        console_error(given[0] ? given : "''",
                      "no such step; give a version from 'vofs log', or the name of a transaction "
                      "that was committed");
    else if (result < 0)
        fail_on_mount(given, result);
    return result == 0;
}
