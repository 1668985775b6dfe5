/* A step's changes in one line, such as "3 changed, 1 deleted: notes/ideas.txt". */
#ifndef VOFS_SRC_HISTORY_STEP_COUNTS_H
#define VOFS_SRC_HISTORY_STEP_COUNTS_H

#include "src/history/outline.h"

#include <jansson.h>
#include <stdio.h>

/* In the order in which they are printed. */
enum count_kind {
    COUNT_ADDED,
    COUNT_CHANGED,
    COUNT_TOUCHED, /* only the time of modification differs, and the file has not moved */
    COUNT_MOVED,
    COUNT_DELETED,
    COUNT_IN_GIT, /* any change inside a .git directory */
    COUNT_KINDS,
};

/* A tree that was added or deleted counts as its files, or as one if it has none. */
struct step_counts {
    const struct outline *outline;
    uint64_t by_kind[COUNT_KINDS];
};

/* Counts the changes of an outline, which must outlive the result. */
struct step_counts step_counts_of(const struct outline *outline);
/* Returns the columns that the counts need, with enough of the first name. */
size_t step_counts_columns(const struct step_counts *counts);
/* Writes the counts and as many names as fit, without a newline. If anything was deleted, only that
 * is named. With a `room` of SIZE_MAX it is for a pipe, and names a few. */
void step_counts_print(FILE *out, const struct step_counts *counts, size_t room);
/* Adds the counts to a JSON object. They are null for a partial outline. */
void step_counts_add_json(const struct step_counts *counts, json_t *object);

/* Returns the length of the part of a path that ends with ".git/", or 0 if it has none. */
size_t git_directory_length(const char *path);
/* If the path is or lies in a directory of installed packages, such as node_modules, returns the
 * length of that directory's path, without a slash. Otherwise returns 0. */
size_t package_directory_length(const char *path);

struct count_text {
    char text[32];
};
/* Formats a number with commas, such as "5,722". */
struct count_text count_text(uint64_t count);

#endif
