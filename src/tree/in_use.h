/* Telling the user which file in use has refused a commit, a rollback or a restore, and who has it.
 */
#ifndef VOFS_SRC_TREE_IN_USE_H
#define VOFS_SRC_TREE_IN_USE_H

#include "src/cli/cli.h"

/* For the thread whose command has just given -ETXTBSY. `outcome` says what has not been done, and
 * `way_on` how to do it. Adds the file's path to `paths`, unless that is NULL. */
enum exit_status tell_in_use(const struct vofs_mount *mount, const char *outcome,
                             const char *way_on, json_t *paths);

#endif
