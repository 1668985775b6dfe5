/* What the parts of the planner share. The actions come in this order:
 *
 * 1. Directories are unlocked, and what goes for good is removed (removals.c).
 * 2. Names are given out, from the top down, so each directory is in its final place before
 * anything comes into it. What is still in the way is set aside (arrivals.c).
 * 3. The directories that had to wait for something to move out are removed.
 * 4. Attributes are adjusted, from the bottom up. */
#ifndef VOFS_TRACK_APPLY_PLANNER_H
#define VOFS_TRACK_APPLY_PLANNER_H

#include "track/apply/nodes.h"

/* A name that leads to another file of the host afterwards. */
struct arrival {
    uint64_t depth; /* of its directory */
    struct node *directory;
    char *name;
    struct node *node;
    struct node *occupant; /* what had the name and has not been removed, or NULL */
    uint64_t slot;         /* unless the node is movable */
};

/* A further name at the top of the tree, which a file has for as long as the apply takes. */
struct spare {
    struct node *node;
    uint64_t slot;
};

struct planner {
    struct apply *apply;
    struct fs *fs;
    struct nodes nodes;
    struct buffer arrivals; /* struct arrival */
    struct buffer
        waiting; /* struct node *: the directories to remove later, each after those in it */
    struct buffer spares; /* struct spare */
    uint64_t slots;       /* how many have been given out */
};

/* --- planner.c. A name is in `directory`, at its present path, or is NULL for that itself. --- */

/* Adds an action for a name. `node` is what should be there, or NULL. It fills in the action's
 * path, and for a node what is expected. */
int plan_action(struct planner *planner, struct action action, struct node *directory,
                const char *name, const struct node *node);
/* Adds a check for a name, and fills in its path. Checks come before the plan has moved anything.
 */
int planner_check(struct planner *planner, struct check check, struct node *directory,
                  const char *name);
/* Sees to it that the names of a directory can be changed, and that it gets its attributes after.
 */
int plan_unlock(struct planner *planner, struct node *directory);
/* Whether either view has the name in that directory. A name that the apply uses for a while must
 * be free in both, and an earlier collision may have left a file under it. */
bool plan_name_is_taken(const struct planner *planner, uint64_t directory, const char *name);
/* Blames the name, and returns `error`. */
int planner_refuse(struct planner *planner, struct node *directory, const char *name, int error);
/* Blames the name, and returns -EXDEV. For a name that the apply spares, it returns 0. */
int plan_refuse_outside(struct planner *planner, struct node *directory, const char *name);

/* --- removals.c --- */

/* What a removal leaves behind. */
enum {
    LEAVES_MOVERS = 1,  /* the node, or something in it, is renamed later */
    LEAVES_OUTSIDE = 2, /* it is or holds a placeholder, and so stays */
};
/* Plans the removal of a name and of all below it. Returns the LEAVES bits, or an error. */
int plan_removal(struct planner *planner, struct node *directory, const char *name,
                 struct node *node);
/* Call it before a name of a file goes through a slot. If the file only gets other names, it plans
 * a spare one, so that the file is never in the staging directory alone. */
int plan_spare_name(struct planner *planner, struct node *node);
/* Plans the removal of the spare names, and of the directories that were waiting. */
int plan_late_removals(struct planner *planner);

/* --- arrivals.c --- */

/* Notes an arrival, and copies its name. */
int plan_arrival(struct planner *planner, struct node *directory, const char *name,
                 struct node *node, struct node *occupant);
/* Plans the staging of a node, and of all below it, in a slot. A failure is blamed on the name. */
int plan_item(struct planner *planner, struct node *node, uint64_t slot, struct node *directory,
              const char *name);
/* Plans the items and the actions of all arrivals. */
int plan_arrivals(struct planner *planner);

#endif
