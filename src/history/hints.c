#include "src/history/hints.h"

#include "api/query.h"
#include "base/text.h"
#include "src/cli/terminal.h"
#include "src/tree/points.h"
#include "src/tree/tree_path.h"

#include <stdlib.h>
#include <string.h>

json_t *undo_version(const struct vofs_mount *mount, const char *cause)
{
    struct buffer answer = {0};
    json_t *version = query_once(mount, (const char *[]){"undo", cause, NULL}, &answer) == 0
                          ? json_integer(strtoll(answer.data, NULL, 10))
                          : NULL;
    buffer_free(&answer);
    return version;
}

void put_mount_option(FILE *out, const struct vofs_mount *mount)
{
    const char *root = vofs_mount_root(mount);
    struct vofs_mount *here = tree_path_open_mount(NULL, ".");
    if ((!here || strcmp(vofs_mount_root(here), root) != 0) && !text_needs_quotes(root, true)) {
        fputs(" -C ", out);
        text_put_word(out, root);
    }
    vofs_mount_close(here);
}

void print_undo_hint(const struct vofs_mount *mount, const char *done, const json_t *version)
{
    const char *root = vofs_mount_root(mount);
    if (!version)
        return;
    printf("%s; to undo this, run: vofs ", done);
    if (terminal_is_output()) {
        printf("undo %lld", json_integer_value(version));
        put_mount_option(stdout, mount);
    } else {
        printf("rollback %s", point_for_user(mount, json_integer_value(version)).text);
        if (text_is_printable(root)) {
            fputs(" -C ", stdout);
            text_put_word(stdout, root);
        }
    }
    putchar('\n');
}
