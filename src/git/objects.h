/* The objects of all sides, as one repository of libgit2 that writes only to the scratch view.
 *
 * It has no git directory, work tree or configuration. So libgit2 can find no hook, filter or merge
 * driver, and follows no path into the live tree. */
#ifndef VOFS_SRC_GIT_OBJECTS_H
#define VOFS_SRC_GIT_OBJECTS_H

#include "src/git/state.h"
#include "src/libgit2/calls.h"

/* Loads libgit2 and opens the objects, unless that has been tried. Returns NULL if they are open,
 * or else the reason why they cannot be read. The other calls need them to be open. */
const char *objects_open(struct repo *repo);
/* Closes the objects, if they are open. */
void objects_close(struct repo *repo);

/* Returns the repository of libgit2. */
git_repository *objects_repository(const struct repo *repo);
/* Whether one view has the object. */
bool objects_has(struct repo *repo, enum fs_side side, const git_oid *id);
/* Reads an object from any view. Returns NULL if none has it. */
git_odb_object *objects_read(struct repo *repo, const git_oid *id);
/* Appends a blob's bytes. Returns false if no view has it, or if it is too large to be merged. */
bool objects_read_blob(struct repo *repo, const git_oid *id, struct buffer *bytes);
/* Writes a loose object and sets `*id`. Returns whether it could. */
bool objects_write(struct repo *repo, git_object_t type, const void *bytes, size_t length,
                   git_oid *id);
/* Returns the tree of a commit, which the caller frees, or NULL if there is none. */
git_tree *objects_tree_of(struct repo *repo, const char *commit);

/* Returns a setting in one side's repository, or NULL. With `for_user`, the configuration of the
 * user and of the system count too. */
const char *objects_setting(struct repo *repo, enum fs_side side, const char *key, bool for_user);
/* Parses an id. Returns false for NULL or anything but an id of SHA-1. */
bool objects_parse_id(const char *text, git_oid *id);
/* Returns libgit2's words for its last failure. */
const char *objects_failure(struct repo *repo);
/* Makes the plan fail if a call to libgit2 has failed. Returns whether it has succeeded. */
bool objects_succeed(struct repo *repo, int result);

#endif
