/* The state of a run in the vofs process. */
#ifndef VOFS_SRC_RUN_STATE_H
#define VOFS_SRC_RUN_STATE_H

#include "base/buffer.h"
#include "base/path_filter.h"
#include "src/cli/call.h"
#include "src/confine/child.h"
#include "src/confine/tty.h"
#include "src/merge/begin.h"
#include "src/run/report.h"
#include "src/tree/differences.h"

#include <jansson.h>
#include <stdbool.h>

struct run {
    const struct call *call;
    enum vofs_isolation isolation;
    struct path_filter filter; /* the paths of --exclude */
    int lease;           /* a descriptor of .vofs/query, to which the daemon ties the transaction */
    struct buffer image; /* the path of the image, as the daemon gives it */
    struct chosen_name name;
    struct buffer version; /* of the transaction, in decimal, once it is sealed */
    bool has_transaction;

    struct tty tty;
    struct child child; /* the command, or later a shell */
    int status;         /* the status for vofs to end with, in the format of wait(2) */
    struct differences changes;
    json_t *conflicts;
    enum outcome outcome;
};

/* Whether the run was given the option. */
static inline bool has_option(const struct run *run, enum option_id id)
{
    return run->call->options[id] != NULL;
}

#endif
