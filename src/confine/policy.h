/* The policy: where the command may write and where it may not. Either namespace.h or landlock.h
 * enforces it. Each list holds resolved paths, in the format of paths.h. */
#ifndef VOFS_SRC_CONFINE_POLICY_H
#define VOFS_SRC_CONFINE_POLICY_H

#include "base/buffer.h"
#include "src/confine/plan.h"

#include <stdbool.h>
#include <sys/types.h>

struct policy {
    const struct run_plan *plan;
    dev_t device;            /* the device number of the mount */
    bool allows_all;         /* --allow / */
    struct buffer writable;  /* the allowed paths outside the tree */
    struct buffer submounts; /* other filesystems that are mounted in the tree; in a tracked
                                directory, all that is outside the tree */
    /* The allowed paths inside submounts. Allowing a path above the tree does not make a submount
     * writable. */
    struct buffer writable_in_submounts;

    /* The paths in the next two lists are never writable, even below an allowed path. */
    struct buffer
        tree_mounts; /* the tree, its mount, and every bind mount of that or of a part of it */
    /* The image, also through bind mounts and hard links, and the registry's directory. For a
     * tracked directory, the list also has the store's directory, the directory of the private
     * mounts, and the bind mounts that show these or the tree. */
    struct buffer protected_paths;

    struct buffer locks; /* descriptors from placeholder_hold() */
};

/* Works out the policy from the plan, the allow lists and the table of mounts, and creates
 * placeholders for missing paths. On failure, prints why and returns false. */
bool policy_build(const struct run_plan *plan, struct policy *policy);
/* Whether a path is in the live tree, or would be if it were made. A path in a submount is not. */
bool policy_is_in_tree(const struct policy *policy, const char *path);
/* Releases the placeholders, and frees the lists. Call it whatever policy_build() returned, once no
 * process of the run is left. */
void policy_free(struct policy *policy);

#endif
