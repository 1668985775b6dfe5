#include "src/run/advice.h"

#include "api/vofs.h"
#include "base/text.h"
#include "src/tree/tree_path.h"

#include <stdio.h>

void advice_put_command(const struct run *run, const char *command, const char *operand)
{
    const char *root = vofs_mount_root(run->call->mount);
    fputs("`vofs ", stderr);
    if (tree_path_needs_directory(run->call) && text_is_printable(root)) {
        fputs("-C ", stderr);
        text_put_word(stderr, root);
        fputc(' ', stderr);
    }
    fprintf(stderr, "%s ", command);
    text_put_word(stderr, operand);
    fputc('`', stderr);
}
