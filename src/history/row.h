/* What the rows of log and history have in common: a number, a time and a title.
 *
 * On a terminal a row has the local time of day, and the rows of any day but today stand under a
 * line with the date. In a pipe it has the time in UTC. */
#ifndef VOFS_SRC_HISTORY_ROW_H
#define VOFS_SRC_HISTORY_ROW_H

#include "base/datetime.h"
#include "fs/history.h"

#include <jansson.h>
#include <stdio.h>

/* The state of a list that is printed newest first. Start from zeros, and set `out`. */
struct row_printer {
    FILE *out;
    size_t indent;
    struct datetime_text day; /* of the last row */
    int number_columns;       /* of the first row, whose number is the highest */
};

/* Starts a row with its number and its time. Returns the columns that are left, which is SIZE_MAX
 * in a pipe. */
size_t row_begin(struct row_printer *printer, version_t number, int64_t time_ns);
/* Writes a user's text, escaped, and a gap. On a terminal the text is cut or padded, so that rows
 * line up and `wanted` columns remain if they can. Returns the columns that are left. */
size_t row_put_title(struct row_printer *printer, const char *title, size_t room, size_t wanted);

/* Writes the version and the time with which a row starts in a pipe. */
void row_put_for_pipe(FILE *out, version_t number, int64_t time_ns);
/* Returns the object that describes a step in JSON, or NULL without memory. */
json_t *step_json(const struct history_step *step);
/* Reverses a JSON array. */
void reverse_rows(json_t *rows);

#endif
