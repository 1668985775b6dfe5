#include "src/history/step_log.h"

#include "src/cli/columns.h"
#include "src/cli/reports.h"
#include "src/cli/terminal.h"
#include "src/history/outline.h"
#include "src/history/row.h"
#include "src/history/step_counts.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct step_log {
    const struct log_range *range;
    struct row_printer printer;
    json_t *expired; /* those that have no row yet */
    size_t rows, limit;
    size_t work_left; /* see outline_fetch_for_screen() */
};

/* Returns false if the log has all the rows that are wanted. */
static bool begin_row(struct step_log *log, version_t number, int64_t time_ns, size_t *room)
{
    if (log->rows == log->limit)
        return false;
    log->rows++;
    *room = row_begin(&log->printer, number, time_ns);
    return true;
}

static void print_remark(struct step_log *log, const char *title, const char *remark, size_t room)
{
    room = row_put_title(&log->printer, title, room, strlen(remark));
    columns_put_start(log->printer.out, remark, room);
}

/* Returns the step that an expired point once began. */
static struct history_step step_of_expired(const json_t *point)
{
    struct history_step step = {.undone = (version_t)number_of(point, "undoes")};
    while (step.cause < STEP_UNDO &&
           strcmp(step_cause_name(step.cause), text_of(point, "cause")) != 0)
        step.cause++;
    snprintf(step.name, sizeof step.name, "%s", text_of(point, "name"));
    snprintf(step.note, sizeof step.note, "%s%s", text_of(point, "command"),
             text_of(point, "path"));
    return step;
}

static void print_expired(struct step_log *log, version_t above)
{
    for (json_t *point; (point = log_take_expired(log->expired, above)); json_decref(point)) {
        size_t room;
        if (!begin_row(log, (version_t)number_of(point, "version"), log_row_time(point), &room))
            continue;
        struct history_step step = step_of_expired(point);
        fputs(colour(COLOUR_DIM), log->printer.out);
        print_remark(log, step_title(&step).text, "gone: its point yielded its space", room);
        fprintf(log->printer.out, "%s\n", colour(COLOUR_NONE));
    }
}

static void print_snapshot(struct step_log *log, const json_t *snapshot)
{
    char title[sizeof "snapshot " + STORE_NAME_MAX];
    size_t room;
    if (!begin_row(log, (version_t)number_of(snapshot, "version"), log_row_time(snapshot), &room))
        return;
    snprintf(title, sizeof title, "snapshot %s", text_of(snapshot, "name"));
    fputs(colour(COLOUR_CYAN), log->printer.out);
    print_remark(log, title, "", room);
    fprintf(log->printer.out, "%s\n", colour(COLOUR_NONE));
}

/* Without an outline, the row says that the step is damaged. */
static void print_step(struct step_log *log, const struct history_step *step,
                       const struct outline *outline)
{
    size_t room;
    if (!begin_row(log, step->before.number, step->time_ns, &room))
        return;
    if (outline) {
        struct step_counts counts = step_counts_of(outline);
        room =
            row_put_title(&log->printer, step_title(step).text, room, step_counts_columns(&counts));
        step_counts_print(log->printer.out, &counts, room);
    } else {
        print_remark(log, step_title(step).text, "cannot be read; see 'vofs scrub'", room);
    }
    fputc('\n', log->printer.out);
}

/* Prints the snapshots that were made during a labelled step. */
static int print_inner_snapshots(struct step_log *log, const struct history_step *step)
{
    struct history_step inner = {.before = step->after};
    int result;
    while ((result = interval_before(log->range->mount, inner.before, &inner)) == 0 &&
           inner.before.number > step->before.number) {
        json_t *snapshot = NULL;
        if (inner.name[0] != '\0' && log_row_fetch(log->range->mount, inner.before, &snapshot) == 0)
            print_snapshot(log, snapshot);
        json_decref(snapshot);
    }
    return result;
}

/* With --stat, the counts are what the user asks for, and are worth the wait. */
static bool is_hurried(const struct log_range *range)
{
    return terminal_is_output() && path_filter_is_empty(&range->filter) &&
           !(range->call && range->call->options[OPTION_STAT]);
}

static int print_rows_of(void *context, const struct history_step *step)
{
    struct step_log *log = context;
    const struct log_range *range = log->range;
    struct outline outline;
    json_t *snapshot = NULL;
    int result = is_hurried(range)
                     ? outline_fetch_for_screen(range->mount, step, &log->work_left, &outline)
                     : outline_fetch(range->mount, step, &range->filter, &outline);
    bool is_damaged = result == -EBADMSG || result == -EIO;
    if (is_damaged)
        result = 0;
    if (result == 0 && !step_is_command(step) && step->name[0] != '\0' &&
        path_filter_is_empty(&range->filter))
        result = log_row_fetch(range->mount, step->before, &snapshot);
    if (result == 0 && step->cause == STEP_CHECKPOINT && path_filter_is_empty(&range->filter))
        result = print_inner_snapshots(log, step);
    if (result == 0)
        print_expired(log, step->before.number);
    if (result == 0 && (is_damaged || outline_is_worth_a_row(&outline, step, &range->filter)))
        print_step(log, step, is_damaged ? NULL : &outline);
    if (snapshot)
        print_snapshot(log, snapshot);
    (void)fflush(log->printer.out);
    json_decref(snapshot);
    differences_free(&outline.changes);
    return result < 0 ? result : log->rows == log->limit;
}

static int print_newest_first(struct step_log *log, size_t *rows)
{
    log->work_left = FS_WORK_SAVED_MAX;
    int result = log_range_list_expired(log->range, &log->expired);
    if (result == 0)
        result = log_range_walk(log->range, BY_STEP, print_rows_of, log);
    if (result == 0)
        print_expired(log, 0);
    json_decref(log->expired);
    *rows = log->rows;
    return result;
}

static void put_lines_reversed(const char *text, size_t size)
{
    while (size > 0) {
        const char *newline = memrchr(text, '\n', size - 1);
        size_t start = newline ? (size_t)(newline + 1 - text) : 0;
        fwrite(text + start, 1, size - start, stdout);
        size = start;
    }
}

int step_log_print(const struct log_range *range, size_t *rows)
{
    struct step_log log = {.range = range, .printer.out = stdout, .limit = SIZE_MAX};
    if (terminal_is_output())
        return print_newest_first(&log, rows);
    char *text = NULL;
    size_t size = 0;
    if (!(log.printer.out = open_memstream(&text, &size)))
        return -ENOMEM;
    int result = print_newest_first(&log, rows);
    if (fclose(log.printer.out) != 0)
        result = -ENOMEM;
    if (result == 0)
        put_lines_reversed(text, size);
    free(text);
    return result;
}

int step_log_print_latest(const struct vofs_mount *mount, size_t limit, size_t indent, size_t *rows)
{
    struct step_log log = {.range = &(struct log_range){.mount = mount},
                           .printer = {.out = stdout, .indent = indent},
                           .limit = limit};
    return print_newest_first(&log, rows);
}

struct step_list {
    const struct log_range *range;
    json_t *steps;
};

static int list_step(void *context, const struct history_step *step)
{
    const struct step_list *list = context;
    struct outline outline;
    int result = outline_fetch(list->range->mount, step, &list->range->filter, &outline);
    if (result == 0 && outline_is_worth_a_row(&outline, step, &list->range->filter)) {
        struct step_counts counts = step_counts_of(&outline);
        json_t *json = step_json(step);
        step_counts_add_json(&counts, json);
        result = json_array_append_new(list->steps, json) == 0 ? 0 : -ENOMEM;
    }
    differences_free(&outline.changes);
    return result;
}

int step_log_list(const struct log_range *range, json_t *steps)
{
    int result = log_range_walk(range, BY_STEP, list_step, &(struct step_list){range, steps});
    reverse_rows(steps);
    return result;
}
