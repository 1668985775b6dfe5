/* Summing up git's everyday work in each repository, for a terminal. */
#ifndef VOFS_SRC_REVIEW_GIT_SUMMARY_H
#define VOFS_SRC_REVIEW_GIT_SUMMARY_H

#include "base/buffer.h"
#include "src/review/change.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

/* A zeroed one is empty. */
struct git_summary {
    struct buffer repositories;
    void *by_directory; /* a tsearch() tree of the same */
};

/* Takes note of a change, which may be anywhere in the tree. With `is_counted` it is one of those
 * that the summary stands for, and must be routine. Returns 0 or -ENOMEM. */
int git_summary_add(struct git_summary *summary, const struct change *change, bool is_counted);
/* Reads the repositories in which refs have changed. `views` has the absolute paths of the old and
 * the new view. If either is NULL, or a repository cannot be read, only its files are counted. */
void git_summary_read(struct git_summary *summary, char *const views[2]);
/* Returns the number of rows that all of the summary takes. */
size_t git_summary_rows(const struct git_summary *summary);
/* Prints as much as fits in `rows`, which is at least 1, and says what is left out. */
void git_summary_print(FILE *out, const struct git_summary *summary, size_t rows);
/* Frees all that the summary holds. */
void git_summary_free(struct git_summary *summary);

#endif
