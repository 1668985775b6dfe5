/* What the user has asked a merge to do. */
#ifndef VOFS_SRC_MERGE_REQUEST_H
#define VOFS_SRC_MERGE_REQUEST_H

#include "base/buffer.h"
#include "fs/plan.h"
#include "src/cli/call.h"

#include <stdbool.h>

struct merge_request {
    const struct call *call;
    const char *name;
    char version[24]; /* that the transaction must have, in decimal, or empty */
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
/* Frees the preferences. */
void request_free(struct merge_request *request);

#endif
