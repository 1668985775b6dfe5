#include "src/main/helper_mode.h"

#include "src/cli/exit_status.h"

#include <stdbool.h>
#include <string.h>

struct helper_mode helper_modes[HELPER_MODES] = {
    [HELPER_MKFS] = {.program = "mkfs.vofs",
                     .command = "mkfs",
                     .letters = "-:hV",
                     .example = "mkfs.vofs new.img --size 2G",
                     .usage_status = STATUS_USAGE},
    [HELPER_MOUNT] = {.program = "mount.vofs",
                      .command = "mount",
                      .letters = "-:hVo:fN:nst:v",
                      .synopsis = "IMAGE DIR [-fnsv] [-N FILE] [-t TYPE] [-o OPTION,...]",
                      .example = "mount.vofs work.img work -o ro",
                      .usage_status = STATUS_FAILED,
                      .help = {{"-f", "only pretend to mount"},
                               {"-N FILE", "mount in the namespace that FILE stands for"},
                               {"-s", "pass over unknown mount options"},
                               {"-n, -v, -t TYPE", "are accepted, and have no effect"}}},
    [HELPER_FSCK] = {.program = "fsck.vofs",
                     .command = "fsck",
                     .letters = "-:hVC::afnpy",
                     .synopsis = "IMAGE [-n | -y] [-afp] [-C[FD]]",
                     .example = "fsck.vofs -y work.img",
                     .usage_status = STATUS_FSCK_USAGE,
                     .help = {{"-n", "only check, as it does anyway"},
                              {"-y", "the same as --repair"},
                              {"-a, -f, -p, -C[FD]", "are accepted, and have no effect"}}},
};

struct helper_mode *helper_mode_find(const char *program)
{
    for (size_t i = 0; i < HELPER_MODES; i++)
        if (strcmp(helper_modes[i].program, program) == 0)
            return &helper_modes[i];
    return NULL;
}

bool helper_mode_keeps_letter(const struct helper_mode *helper, char letter)
{
    return !helper || (letter != 'f' && letter != 'C');
}
