/* Keeping ssh usable in an ordinary user's namespace. ssh refuses a configuration file that neither
 * root nor the user owns. Root has no id in such a namespace, so its files seem to belong to
 * nobody. The command is therefore shown copies of those files, which the user owns. */
#ifndef VOFS_SRC_CONFINE_SSH_CONFIG_H
#define VOFS_SRC_CONFINE_SSH_CONFIG_H

#include "base/buffer.h"

/* Adds the files that need a copy to `files`, a list of paths.h. Call it before entering the user
 * namespace, while the real owners can still be seen. `words` is the command, which may name a
 * further file with -F. */
void ssh_config_list(char *const *words, struct buffer *files);
/* Mounts a read-only copy over each of `files`. `scratch` is a directory that a tmpfs may cover for
 * a moment. A failure affects only ssh, so it is left for ssh to report. */
void ssh_config_mount_copies(const struct buffer *files, const char *scratch);

#endif
