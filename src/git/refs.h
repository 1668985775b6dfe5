/* The refs that take part in a merge, by value, whether they are loose or packed. This file reads
 * them and writes the results, and decides nothing. It needs no libgit2, so it works with any hash
 * function. */
#ifndef VOFS_SRC_GIT_REFS_H
#define VOFS_SRC_GIT_REFS_H

#include "src/git/state.h"

/* A value is an id, "ref: " and the name of another ref, or NULL if there is no such ref. */
struct ref {
    const char *name; /* a HEAD is a ref too */
    const char *values[VERSIONS];
    const char *loose[VERSIONS]; /* the value in the ref's own file, or NULL */
    const char *result;          /* the live tree's value, until the ref is settled */
    bool is_settled;
    bool is_covered; /* a step for a whole directory covers its file and its reflog */
};

/* Reads every ref that a side has changed. Returns false without memory. */
bool refs_open(struct repo *repo);
/* Frees the refs, if they are open. */
void refs_close(struct repo *repo);

/* Returns a ref, and reads it if need be. Without memory, it returns a stand-in. */
struct ref *refs_get(struct repo *repo, const char *name);
/* Returns a ref if it has been read, or else NULL. */
struct ref *refs_find(const struct repo *repo, const char *name);
/* Returns the refs that have been read, one for each index from 0, and then NULL. */
struct ref *refs_at(const struct repo *repo, size_t index);
/* Returns the ref at the end of a chain of symbolic refs, as one side has it. SIDE_SCRATCH stands
 * for the results. */
struct ref *refs_target(struct repo *repo, struct ref *ref, enum fs_side side);
/* Returns the id that a ref leads to on one side or in the results, or NULL. */
const char *refs_resolve(struct repo *repo, struct ref *ref, enum fs_side side);
/* Whether a value is an id. */
bool ref_is_id(const char *value);
/* Whether the side has another value for the ref than the base. */
bool ref_has_changed(const struct ref *ref, enum fs_side side);
/* Sets the result of a ref. */
void ref_settle(struct ref *ref, const char *result);

/* Draws up the steps that give each ref its result. */
void refs_write(struct repo *repo);

#endif
