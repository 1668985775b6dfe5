/* Measuring a directory before it is copied, to know whether the host has room. */
#ifndef VOFS_SRC_INIT_SURVEY_H
#define VOFS_SRC_INIT_SURVEY_H

#include "base/path_filter.h"
#include "src/cli/progress.h"

#include <stdbool.h>

enum {
    SURVEY_LARGEST = 5
};

struct survey_part {
    char *path; /* or NULL */
    uint64_t bytes;
};

struct survey {
    struct amount total;
    struct survey_part largest[SURVEY_LARGEST]; /* the largest first; none is inside another */
};

/* Measures what a first scan of the resolved directory would copy. What cannot be read is passed
 * over. Returns 0 or an error. Call survey_free() either way. */
int survey_take(const char *directory, const struct path_filter *excluded, struct survey *survey);
/* Frees the paths. */
void survey_free(struct survey *survey);

/* Checks that the copy leaves room to spare on the filesystem of `store`. Otherwise prints the
 * figures and the largest parts. */
bool survey_check_room(const struct survey *survey, const char *directory, const char *store);
/* Prints the largest parts, as options that would leave them out. */
void survey_suggest_exclusions(const struct survey *survey);

#endif
