/* Confinement by Landlock, for hosts that forbid namespaces. The transaction cannot be mounted over
 * the live tree there, but writes to the live tree fail. filter.h covers the changes that Landlock
 * does not. */
#ifndef VOFS_SRC_CONFINE_LANDLOCK_H
#define VOFS_SRC_CONFINE_LANDLOCK_H

#include "src/confine/policy.h"

#include <stdbool.h>

/* Returns whether the kernel has Landlock, in the version of Linux 5.19 or later. */
bool landlock_is_available(void);
/* Returns whether the command could create names directly in `directory`, if the policy makes it
 * writable. It could not if the tree or the image lies below: a Landlock rule covers everything
 * under its directory, with no exceptions, so only the other existing children can get rules. */
bool landlock_can_allow_creation(const struct policy *policy, const char *directory);
/* Restricts the calling process, for good, to writing in the transaction, in the policy's writable
 * paths, and to its standard output and error. Sets no_new_privs. Returns 0 or a negative errno. */
int landlock_confine(const struct policy *policy);

#endif
