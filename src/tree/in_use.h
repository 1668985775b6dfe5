/* Explaining a commit, update, rollback or restore that the daemon refused because a file is in
 * use. */
#ifndef VOFS_SRC_TREE_IN_USE_H
#define VOFS_SRC_TREE_IN_USE_H

#include "api/vofs.h"
#include "src/cli/exit_status.h"

#include <jansson.h>

/* Prints which file is in use and by which process, and returns STATUS_CONFLICT. Call it from the
 * thread whose command has just returned -ETXTBSY, since the daemon remembers the cause by thread.
 * In the message, `outcome` says what was not done, and `advice` what to do after stopping that
 * process. The file's path is appended to the array `paths` unless that is NULL. */
enum exit_status explain_file_in_use(const struct vofs_mount *mount, const char *outcome,
                                     const char *advice, json_t *paths);

#endif
