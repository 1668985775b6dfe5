/* ssh refuses a configuration file that neither root nor the user owns. In an ordinary user's
 * namespace root has no id, so its files seem to be nobody's. The command is therefore shown copies
 * of those files, which are the user's. */
#ifndef VOFS_SRC_RUN_SSH_CONFIG_H
#define VOFS_SRC_RUN_SSH_CONFIG_H

#include "base/buffer.h"

/* Lists the files that need a copy, as paths.h has it. Call it before entering the user namespace,
 * while their owners can still be told. `words` is the command, which may name one itself. */
void ssh_config_list(char *const *words, struct buffer *files);
/* Mounts the copies over them. `scratch` is a directory that it may cover for a moment. A failure
 * is left for ssh to report, as no other command is affected. */
void ssh_config_cover(const struct buffer *files, const char *scratch);

#endif
