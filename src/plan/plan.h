/* The plan for one try at a merge, as the command draws it up. The daemon carries it out in one
 * step, on top of its own rules; fs/plan.h has what each step means.
 *
 * The command reads the base, the transaction and the live tree as directories, and prepares merged
 * files in a fourth, the scratch view. It never writes to the other three. The live tree's
 * directory is a still copy from the start of the try, but programs may be working in the
 * transaction's. Whatever a decision depends on therefore needs a guard, and the merge is tried
 * again if one fails.
 *
 * Paths are from the top of the tree, and the top itself is ".". A call that adds to the plan
 * returns nothing: the plan remembers the first failure. */
#ifndef VOFS_SRC_PLAN_PLAN_H
#define VOFS_SRC_PLAN_PLAN_H

#include "base/buffer.h"
#include "fs/plan.h"

#include <stdbool.h>
#include <sys/stat.h>

/* One --prefer, with its path resolved. */
struct preference {
    enum fs_side side;
    char *pattern; /* a path or a glob; "." if none was given */
    bool has_no_path;
};

/* A directory that one side has moved. */
struct directory_move {
    enum fs_side side;
    const char *from, *to;
};

struct plan {
    /* --- What the plan is for. The merge's driver fills these in. --- */
    const char *name;         /* of the transaction */
    const char *mount_root;   /* where users and their programs see the live tree */
    const char *roots[SIDES]; /* the absolute path of each view's top directory */
    bool merges;              /* the rules of --merge apply */
    bool updates;             /* the result goes to the transaction */
    bool undoes;        /* the transaction is the inverse of a step, whose version is `name` */
    bool ignores_locks; /* --force was given */
    const struct buffer *preferences; /* struct preference */
    struct buffer moves;              /* struct directory_move */

    /* --- What has been decided. --- */
    struct buffer steps;     /* read with fs_step_next() */
    struct buffer refusals;  /* for each, a path and a reason, both ending in a NUL */
    struct buffer notes;     /* for each, a path and a remark, likewise */
    struct buffer causes;    /* likewise */
    struct buffer overruled; /* paths of the transaction that git's rules drop, each with a NUL */
    struct buffer joined_commits; /* git's ids: of the transaction, the live tree and the result */
    char *lock; /* a lock file that has to go before the merge can be made, or NULL */
    int error;  /* the first failure, as a negative errno, or 0 */
};

/* Frees what has been decided, and the list of moves. */
void plan_free(struct plan *plan);
/* Remembers `result` if it is the plan's first failure. Returns whether `result` is no failure. */
bool plan_check(struct plan *plan, int result);

/* Returns the absolute path of `path` in one view, which the caller frees. Without memory it
 * returns NULL, and the plan fails. */
char *plan_locate(struct plan *plan, enum fs_side side, const char *path);
/* Does lstat(2) at a place. Returns false if that fails, or if the path is empty. */
bool plan_stat(struct plan *plan, struct fs_place place, struct stat *status);
/* Returns the preference that matches the longest leading part of the path, and of two such the
 * later. Returns NULL if none matches. */
const struct preference *plan_find_preference(const struct plan *plan, const char *path);
/* Returns the side of that preference, or SIDE_BASE if there is none. */
enum fs_side plan_preference(const struct plan *plan, const char *path);

/* Adds a step of any verb but VERB_TAKE. */
void plan_add(struct plan *plan, enum fs_verb verb, enum fs_side side, const char *path);
/* Adds a step of VERB_TAKE. */
void plan_take(struct plan *plan, struct fs_place at, struct fs_place from);

/* Refuses the merge for a conflict that the daemon cannot see or cannot explain. The reason follows
 * the path in the message, as in "both sides have made commits". It may hold users' text. */
void plan_refuse(struct plan *plan, const char *path, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Adds a remark about what becomes of the path, which the user gets if the merge is made. */
void plan_note(struct plan *plan, const char *path, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Adds a remark about why the path cannot be merged, which the user gets in any case. */
void plan_explain(struct plan *plan, const char *path, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Gives up this try because a program holds the lock file at `path` in the live tree or in the
 * transaction. The driver waits and tries again, and in the end reports a file in use. */
void plan_wait_for(struct plan *plan, enum fs_side side, const char *path);

#endif
