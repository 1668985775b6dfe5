/* Telling the user how to take back a rollback or a restore. */
#ifndef VOFS_SRC_HISTORY_UNDO_HINT_H
#define VOFS_SRC_HISTORY_UNDO_HINT_H

#include "api/vofs.h"

#include <jansson.h>

/* Returns the version of the undo point of the latest "rollback" or "restore", as `cause` says. It
 * is a JSON integer that the caller releases, or NULL if the daemon has no such point. */
json_t *undo_version(const struct vofs_mount *mount, const char *cause);
/* Prints `done`, such as "restored", and the command that takes back the step of that version.
 * Prints nothing if the version is NULL. */
void print_undo_hint(const struct vofs_mount *mount, const char *done, const json_t *version);

#endif
