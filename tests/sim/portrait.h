/* A portrait is all that can be seen in every view, as a set of statements. The simulator makes one
 * from the model and one from the library, and compares them. */
#ifndef VOFS_TESTS_PORTRAIT_H
#define VOFS_TESTS_PORTRAIT_H

#include "fs/fs.h"
#include "tests/sim/model.h"

#include <stdio.h>

struct portrait {
    struct buffer statements; /* sorted */
    uint32_t errors;          /* the number of things that could not be read */
    int first_error;
};

struct portrait portrait_of_model(const struct model *model);
struct portrait portrait_of_fs(struct fs *fs);
/* Returns whether a restore point shows `tree`. Points are checked one by one, because the store
 * makes and drops them as it likes. A portrait includes only the undo point of the last
 * rollback. */
bool portrait_point_matches(struct fs *fs, const struct view_info *point,
                            const struct model_tree *tree);
void portrait_free(struct portrait *portrait);

/* Returns whether each statement of `seen` is in `expected`. If `seen` had no errors, the reverse
 * must hold too. */
bool portrait_matches(const struct portrait *seen, const struct portrait *expected);
void portrait_print_difference(FILE *out, const struct portrait *seen,
                               const struct portrait *expected);

/* The model numbers its names. Each function gives the name that the library sees for a number. */
const char *entry_name(uint32_t number);
const char *xattr_name(uint32_t number);
const char *view_name(uint32_t slot);
enum view_kind view_kind_of(enum model_kind kind);
enum {
    ENTRY_NAMES = 6
};

#endif
