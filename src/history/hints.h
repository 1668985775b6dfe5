/* Suggesting commands to the user, such as the one that takes back a restore. */
#ifndef VOFS_SRC_HISTORY_HINTS_H
#define VOFS_SRC_HISTORY_HINTS_H

#include "api/vofs.h"

#include <jansson.h>
#include <stdio.h>

/* Writes the option -C that a suggested command needs, with a space before it. Writes nothing if
 * the working directory is in the mount, or if the mount's path is not plain text. */
void put_mount_option(FILE *out, const struct vofs_mount *mount);

/* Returns the version of the undo point of the latest "rollback" or "restore", as `cause` says. It
 * is a JSON integer that the caller releases, or NULL if the daemon has no such point. */
json_t *undo_version(const struct vofs_mount *mount, const char *cause);
/* Prints `done`, such as "restored", and the command that takes back the step of that version.
 * Prints nothing if the version is NULL. */
void print_undo_hint(const struct vofs_mount *mount, const char *done, const json_t *version);

#endif
