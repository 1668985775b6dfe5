/* What the user has asked a merge to do. */
#ifndef VOFS_SRC_MERGE_REQUEST_H
#define VOFS_SRC_MERGE_REQUEST_H

#include "base/buffer.h"
#include "base/path_filter.h"
#include "fs/plan.h"
#include "src/cli/call.h"

#include <stdbool.h>

/* What is merged. For the last two, a draft stands in for the transaction: see draft.h. */
enum merge_scope {
    SCOPE_WHOLE,
    SCOPE_PART, /* of the transaction */
    SCOPE_UNDO, /* `name` is the version of the step */
};

struct merge_request {
    const struct call *call;
    const char *name;
    enum merge_scope scope;
    const struct path_filter *filter; /* that the draft was made with, or NULL */
    char version[24]; /* that the transaction or the draft must have, in decimal, or empty */
    bool updates;     /* the result stays in the transaction */
    bool merges;      /* the rules of --merge apply */
    bool is_dry_run;
    bool force;
    /* The side of the last --prefer without a path, or SIDE_BASE. Unlike one with the path ".", it
     * does not settle what a serializable transaction has read. */
    enum fs_side preferred_everywhere;
    struct buffer preferences; /* struct preference, for every --prefer */
};

/* Reads the call's --prefer options into the request. If one is wrong, prints why and returns
 * false. */
bool request_read_preferences(struct merge_request *request);
/* Returns the absolute path of the transaction or the draft, which the caller frees, or NULL
 * without memory. */
char *request_directory(const struct merge_request *request);
/* Frees the preferences. */
void request_free(struct merge_request *request);

#endif
