#include "src/run/advice.h"

#include "api/vofs.h"
#include "base/text.h"
#include "src/tree/tree_path.h"

#include <stdio.h>

/* The run may have removed the working directory, which then no longer leads to the mount. */
static bool needs_directory_option(const struct run *run)
{
    struct vofs_mount *here = tree_path_open_mount(NULL, ".");
    bool is_needed = !here || has_option(run, OPTION_DIRECTORY);
    vofs_mount_close(here);
    return is_needed;
}

void advice_put_command(const struct run *run, const char *command, const char *operand)
{
    const char *root = vofs_mount_root(run->call->mount);
    fputs("`vofs ", stderr);
    if (needs_directory_option(run) && text_is_printable(root)) {
        fputs("-C ", stderr);
        text_put_word(stderr, root);
        fputc(' ', stderr);
    }
    fprintf(stderr, "%s ", command);
    text_put_word(stderr, operand);
    fputc('`', stderr);
}
