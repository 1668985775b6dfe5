/* Confinement by namespaces: the transaction is mounted over the live tree, and all that the policy
 * does not allow is mounted read-only. The caller must just have entered a mount namespace of its
 * own. */
#ifndef VOFS_SRC_CONFINE_NAMESPACE_H
#define VOFS_SRC_CONFINE_NAMESPACE_H

#include "base/buffer.h"
#include "src/confine/policy.h"

#include <stdbool.h>

/* Stops mounts from propagating to the host, and also from it unless the policy allows everything.
 * Returns 0, or a negative errno if the namespace cannot be changed: AppArmor can grant a namespace
 * and then forbid every use of it. */
int namespace_detach(const struct policy *policy);
/* Sets up the mounts, and for --no-network a network namespace. Call it after namespace_detach(),
 * and exec or exit afterwards. `ssh_files` comes from ssh_config_list(). On failure, prints why and
 * returns false. */
bool namespace_confine(const struct policy *policy, const struct buffer *ssh_files);

#endif
