/* Where a command may write and where it may not, whichever mechanism then holds it to that. Every
 * list has resolved paths, in the form of paths.h. */
#ifndef VOFS_SRC_RUN_POLICY_H
#define VOFS_SRC_RUN_POLICY_H

#include "src/run/plan.h"

#include <sys/types.h>

struct policy {
    const struct run_plan *plan;
    dev_t device;    /* of the mount */
    bool allows_all; /* --allow / */
    struct buffer writable;
    struct buffer submounts;             /* other filesystems that are mounted in the tree */
    struct buffer writable_in_submounts; /* allowing a path above the tree does not allow these */

    /* These two are never writable, even below a path that is. */
    struct buffer tree_mounts; /* the mount, and every bind mount of it or of a part of it */
    struct buffer image_paths;

    struct buffer locks; /* on placeholders */
};

/* False after saying why. Free the policy in any case, once no process of the run is left. */
bool policy_build(const struct run_plan *plan, struct policy *policy);
void policy_free(struct policy *policy);

#endif
