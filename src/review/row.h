/* Printing the rows of a list of changes, either with letters or as --stat has them. */
#ifndef VOFS_SRC_REVIEW_ROW_H
#define VOFS_SRC_REVIEW_ROW_H

#include "src/review/change.h"
#include "src/review/change_tree.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* One change, a folded directory, or with neither the rest of a list that was cut short. */
struct row {
    const struct change *change;
    const struct change_node *fold;
    struct tally tally;
};

/* The caller sets the first two members, and zeroes the others. */
struct row_format {
    bool is_stat, for_terminal;
    size_t name_columns;
    uint64_t most_lines;
    bool has_binary;
};

/* Returns the row for a node that change_tree_next_row() has returned. */
struct row row_of(const struct change_node *node);
/* Makes room in the format for a row. Call it for each row before any is printed. */
void row_measure(struct row_format *format, const struct row *row);
/* Prints a row and a newline. */
void row_print(FILE *out, const struct row_format *format, const struct row *row);
/* Prints the closing line. */
void row_print_totals(FILE *out, const struct row_format *format, const struct tally *tally);

#endif
