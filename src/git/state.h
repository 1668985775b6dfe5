/* A repository during one try at a merge, and access to the files of its git directory.
 *
 * A "name" is a path from the common git directory, such as "refs/heads/main" or
 * "worktrees/fix/index". An "id" is an object's name in hexadecimal.
 *
 * Failures are remembered in the plan. After one, calls return harmless values and write nothing.
 * Memory that these calls return lasts until repo_close(). */
#ifndef VOFS_SRC_GIT_STATE_H
#define VOFS_SRC_GIT_STATE_H

#include "base/buffer.h"
#include "src/plan/plan.h"
#include "src/tree/differences.h"

#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>

/* The number of sides that are merged: the base, the transaction and the live tree. */
enum {
    VERSIONS = SIDE_SCRATCH
};

/* A file or directory that a side has made, changed or removed. */
struct changed_name {
    const char *name;
    bool is_removed;
};

struct repo {
    struct plan *plan;
    const struct differences *differences; /* of the transaction and of the live tree */
    const char *paths[SIDES];              /* where each view has the git directory */
    struct buffer changes[VERSIONS];       /* struct changed_name, sorted; the base has none */
    struct buffer memory;                  /* pointers to free */

    struct refs *refs;
    struct objects *objects;
    /* The ids that each side brings into the result. The other side may have pruned them. */
    struct buffer needs[VERSIONS];
    struct buffer needed_indexes[VERSIONS]; /* likewise, the names of indexes */
    bool needs_are_unknown;
    const char *identity; /* "Name <address>" of whoever has made a merge commit, or NULL */
};

/* Returns the live tree for the transaction, and the other way round. */
static inline enum fs_side opposite(enum fs_side side)
{
    return side == SIDE_LIVE ? SIDE_TRANSACTION : SIDE_LIVE;
}

/* Returns "the transaction" or "the live tree". */
static inline const char *side_title(enum fs_side side)
{
    return side == SIDE_LIVE ? "the live tree" : "the transaction";
}

/* Whether two texts are equal, or both NULL. */
static inline bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

/* Lists the changes to the git directory that the transaction has at `path`. */
void repo_open(struct repo *repo, struct plan *plan, const char *path,
               const struct differences differences[2]);
/* Frees the memory. The refs and the objects must have been closed. */
void repo_close(struct repo *repo);

/* Takes over memory from malloc() and returns it. For NULL, the plan fails. */
void *repo_own(struct repo *repo, void *memory);
/* Returns formatted text, or "" without memory. */
const char *repo_format(struct repo *repo, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Appends a pointer to a list, unless it is NULL. */
void repo_list(struct repo *repo, struct buffer *list, const void *pointer);

/* Returns a side's changes at and below `name`, and sets `*count`. The name "" gives all. The range
 * may include names that only begin like `name`. */
const struct changed_name *repo_changes(const struct repo *repo, enum fs_side side,
                                        const char *name, size_t *count);
/* Whether the side has changed the name, or anything below it. */
bool repo_has_changed(const struct repo *repo, enum fs_side side, const char *name);

/* Returns the first of a side's differences at a path from the top of the tree, or NULL. A deletion
 * or a move comes before any other. */
const struct fs_difference *repo_difference_at(const struct repo *repo, enum fs_side side,
                                               const char *path);

/* Returns the path of a name from the top of one view. */
const char *repo_path(struct repo *repo, enum fs_side side, const char *name);
/* Returns the absolute path of a name in one view. */
const char *repo_locate(struct repo *repo, enum fs_side side, const char *name);
/* Returns the status of a name without following a link. The mode is 0 if there is nothing. */
struct stat repo_stat(struct repo *repo, enum fs_side side, const char *name);
/* Opens a regular file for reading and sets `*size`. Returns -1 if there is none. */
int repo_open_file(struct repo *repo, enum fs_side side, const char *name, size_t *size);
/* Returns a regular file from `offset` on with a NUL after it, and sets `*length` unless that is
 * NULL. Returns NULL if there is no such file. */
char *repo_read(struct repo *repo, enum fs_side side, const char *name, size_t offset,
                size_t *length);
/* Returns the first line of a regular file without its end, or NULL if there is no such file. */
const char *repo_read_line(struct repo *repo, enum fs_side side, const char *name);

/* Makes the directories above a name in the scratch view. Returns whether they are there. */
bool repo_make_parents(struct repo *repo, const char *name);
/* Replaces what a file in the scratch view has from `offset` on. At 0, it makes a new file. */
void repo_write(struct repo *repo, const char *name, size_t offset, const void *bytes,
                size_t length);
/* Removes a file or a whole directory from the scratch view, if it is there. */
void repo_remove(struct repo *repo, const char *name);
/* Gives the result a file that one side has at `from`, under the name `to`. */
void repo_take(struct repo *repo, enum fs_side side, const char *from, const char *to);

/* Adds a step for a name to the plan. */
void repo_step(struct repo *repo, enum fs_verb verb, enum fs_side side, const char *name);
/* Guards a file and its lock on one side, and waits if git holds the lock there. */
void repo_guard(struct repo *repo, enum fs_side side, const char *name);
/* Returns the side that the user prefers for a name. If there is none, it refuses the merge for
 * this reason and returns SIDE_BASE. */
enum fs_side repo_choose(struct repo *repo, const char *name, const char *reason);

#endif
