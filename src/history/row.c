#include "src/history/row.h"

#include "base/arith.h"
#include "base/text.h"
#include "src/cli/columns.h"
#include "src/cli/terminal.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define DAY_FORMAT "%a %Y-%m-%d"

enum {
    GAP = 2,
    TIME_COLUMNS = sizeof "14:00:00" - 1,
    /* Titles get this share of a row, and are cut no shorter than the minimum. */
    TITLE_SHARE = 3,
    TITLE_COLUMNS_MIN = 12,
    TITLE_COLUMNS_MAX = 40,
};

/* The time is printed to the microsecond. One second can hold several states, and a time that was
 * cut to seconds would refer to the state before all of them. */
void row_put_for_pipe(FILE *out, version_t number, int64_t time_ns)
{
    fprintf(out, "%8" PRIu64 "  %.*sZ", number, (int)strlen("2026-03-01T14:00:00.000000"),
            datetime_format(time_ns, true).text);
}

size_t row_begin(struct row_printer *printer, version_t number, int64_t time_ns)
{
    FILE *out = printer->out;
    if (!terminal_is_output()) {
        row_put_for_pipe(out, number, time_ns);
        fputs("  ", out);
        return SIZE_MAX;
    }
    if (printer->number_columns == 0) {
        printer->number_columns = snprintf(NULL, 0, "%" PRIu64, number);
        printer->day = datetime_format_local(time(NULL) * NS_PER_S, DAY_FORMAT);
    }
    struct datetime_text day = datetime_format_local(time_ns, DAY_FORMAT);
    if (strcmp(day.text, printer->day.text) != 0)
        fprintf(out, "%*s%s%s%s\n", (int)printer->indent, "", colour(COLOUR_BOLD), day.text,
                colour(COLOUR_NONE));
    printer->day = day;
    fprintf(out, "%*s%s%*" PRIu64 "%s  %s  ", (int)printer->indent, "", colour(COLOUR_YELLOW),
            printer->number_columns, number, colour(COLOUR_NONE),
            datetime_format_local(time_ns, "%H:%M:%S").text);
    return excess_u64(terminal_size().columns,
                      printer->indent + (size_t)printer->number_columns + GAP + TIME_COLUMNS + GAP);
}

size_t row_put_title(struct row_printer *printer, const char *title, size_t room, size_t wanted)
{
    if (room == SIZE_MAX) {
        fprintf(printer->out, "%s%s", title, wanted > 0 ? "  " : "");
        return room;
    }
    char *escaped = NULL;
    size_t size;
    FILE *text = open_memstream(&escaped, &size);
    if (text) {
        text_put_escaped(text, title, strlen(title));
        fclose(text);
    }
    size_t gap = wanted > 0 ? min_u64(GAP, room) : 0;
    size_t spare = excess_u64(room - gap, wanted);
    size_t used = columns_put_start(printer->out, escaped ? escaped : "",
                                    min_u64(room - gap, max_u64(spare, TITLE_COLUMNS_MIN)));
    free(escaped);
    size_t column = min_u64(spare, min_u64(room / TITLE_SHARE, TITLE_COLUMNS_MAX));
    size_t padding = wanted > 0 ? excess_u64(column, used) + gap : 0;
    fprintf(printer->out, "%*s", (int)padding, "");
    return room - used - padding;
}

json_t *step_json(const struct history_step *step)
{
    return json_pack("{sI ss ss ss}", "version", (json_int_t)step->before.number, "time",
                     datetime_format(step->time_ns, true).text, "cause",
                     step_cause_name(step->cause), "title", step_title(step).text);
}

void reverse_rows(json_t *rows)
{
    for (size_t i = 0, j = json_array_size(rows); i + 1 < j; i++, j--) {
        json_t *first = json_incref(json_array_get(rows, i));
        json_array_set(rows, i, json_array_get(rows, j - 1));
        json_array_set_new(rows, j - 1, first);
    }
}
