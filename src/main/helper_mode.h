/* Helper modes. mkfs(8), mount(8) and fsck(8) run this program through the links mkfs.vofs,
 * mount.vofs and fsck.vofs. Under such a name it runs one fixed command, and accepts the short
 * options that its caller passes on. */
#ifndef VOFS_SRC_MAIN_HELPER_MODE_H
#define VOFS_SRC_MAIN_HELPER_MODE_H

#include "src/cli/exit_status.h"

#include <stdbool.h>

enum {
    HELPER_MKFS,
    HELPER_MOUNT,
    HELPER_FSCK,
    HELPER_MODES,
};

struct helper_mode {
    const char *program;
    char command[8];      /* the word of the command that it runs */
    const char *letters;  /* its short options, as getopt takes them */
    const char *synopsis; /* NULL to use the command's own */
    const char *example;
    enum exit_status usage_status; /* replaces STATUS_USAGE */
    struct {
        const char *letters, *meaning;
    } help[5]; /* lines for its own short options; ends at NULL letters */
};

/* Never modified. It is not const only because `command` is put among the words of argv. */
extern struct helper_mode helper_modes[HELPER_MODES];

/* Returns the mode for a program name without its directory, or NULL for any other name. */
struct helper_mode *helper_mode_find(const char *program);
/* Returns whether a short option has its usual meaning. In a helper mode -f and -C do not, since
 * mount(8) and fsck(8) use them for other things. `helper` may be NULL. */
bool helper_mode_keeps_letter(const struct helper_mode *helper, char letter);

#endif
