#include "src/cli/call.h"

#include "src/cli/options.h"

#include <mntent.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

bool has_mount_option(const struct call *call, const char *name)
{
    struct mntent entry = {
        .mnt_opts = call->options[OPTION_OPTIONS] ? strdup(call->options[OPTION_OPTIONS]) : NULL};
    bool has = entry.mnt_opts && hasmntopt(&entry, name);
    free(entry.mnt_opts);
    return has;
}
