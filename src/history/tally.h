/* A step's changes in one line, such as "3 changed, 1 deleted: notes/ideas.txt". */
#ifndef VOFS_SRC_HISTORY_TALLY_H
#define VOFS_SRC_HISTORY_TALLY_H

#include "src/history/outline.h"

#include <jansson.h>
#include <stdio.h>

/* In the order in which they are printed. */
enum tally_kind {
    TALLY_ADDED,
    TALLY_CHANGED,
    TALLY_TOUCHED, /* only the time of modification differs */
    TALLY_MOVED,
    TALLY_DELETED,
    TALLY_IN_GIT, /* any change inside a .git directory */
    TALLY_KINDS,
};

/* A tree that was added or deleted counts as its files, or as one if it has none. */
struct tally {
    const struct outline *outline;
    uint64_t counts[TALLY_KINDS];
};

/* Counts the changes of an outline, which must outlive the result. */
struct tally tally_of(const struct outline *outline);
/* Returns the columns that the counts and the first name need. */
size_t tally_columns(const struct tally *tally);
/* Writes the counts and as many names as fit, without a newline. If anything was deleted, only that
 * is named. With a `room` of SIZE_MAX it is for a pipe, and names a few. */
void tally_print(FILE *out, const struct tally *tally, size_t room);
/* Adds the counts to a JSON object. They are null for a partial outline. */
void tally_add_json(const struct tally *tally, json_t *object);

/* Returns the length of the part of a path that ends with ".git/", or 0 if it has none. */
size_t git_directory_length(const char *path);

struct count_text {
    char text[32];
};
/* Formats a number with commas, such as "5,722". */
struct count_text count_text(uint64_t count);

#endif
