/* Confinement by namespaces: the transaction takes the place of the live tree, and all else is
 * mounted read-only. These are for a process that has just got a mount namespace of its own. */
#ifndef VOFS_SRC_RUN_NAMESPACE_H
#define VOFS_SRC_RUN_NAMESPACE_H

#include "src/run/policy.h"

/* 0 if the namespace may be changed. AppArmor can grant one and then forbid every use of it. */
int namespace_detach(const struct policy *policy);
/* `ssh_files` is from ssh_config_list(). False after saying why. */
bool namespace_confine(const struct policy *policy, const struct buffer *ssh_files);

#endif
