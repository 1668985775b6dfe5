/* A portrait: all that can be seen in every view, as a set of statements. One is drawn from the
 * model and one from the library, and the two are compared. */
#ifndef VOFS_TESTS_PORTRAIT_H
#define VOFS_TESTS_PORTRAIT_H

#include "fs/fs.h"
#include "tests/sim/model.h"

#include <stdio.h>

struct portrait {
    struct buffer statements; /* sorted */
    uint32_t errors;          /* things that could not be read */
    int first_error;
};

struct portrait portrait_of_model(const struct model *model);
struct portrait portrait_of_fs(struct fs *fs);
/* Restore points come and go, so only that of the last rollback is in a portrait. */
bool portrait_point_matches(struct fs *fs, const struct view_info *point,
                            const struct model_tree *tree);
void portrait_free(struct portrait *portrait);

/* Whether each statement of `seen` is in `expected`, and if it had no errors, the reverse too. */
bool portrait_matches(const struct portrait *seen, const struct portrait *expected);
void portrait_print_difference(FILE *out, const struct portrait *seen,
                               const struct portrait *expected);

/* The spellings of the model's numbered names. */
const char *entry_name(uint32_t number);
const char *xattr_name(uint32_t number);
const char *view_name(uint32_t slot);
enum view_kind view_kind_of(enum model_kind kind);
enum {
    ENTRY_NAMES = 6
};

#endif
