/* The commands restore and rollback. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/history/commands.h"
#include "src/tree/in_use.h"
#include "src/tree/points.h"
#include "src/tree/tree_path.h"
#include "src/tree/views.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Prints the command that undoes the latest "rollback" or "restore", as `cause` says, if the daemon
 * has an undo point for it. */
static enum exit_status print_undo_hint(const struct call *call, struct vofs_mount *mount,
                                        const char *cause)
{
    struct buffer answer = {0};
    json_t *undo = query_once(mount, (const char *[]){"undo", cause, NULL}, &answer) == 0
                       ? json_integer(strtoll(answer.data, NULL, 10))
                       : NULL;
    buffer_free(&answer);
    if (call->options[OPTION_JSON]) {
        print_json(json_pack("{sO?}", "undo_version", undo));
    } else if (undo) {
        printf("%s; to undo this, run: vofs rollback %s",
               strcmp(cause, "restore") == 0 ? "restored" : "rolled back",
               point_for_user(mount, json_integer_value(undo)).text);
        if (text_is_printable(vofs_mount_root(mount))) {
            fputs(" -C ", stdout);
            text_put_word(stdout, vofs_mount_root(mount));
        }
        putchar('\n');
    }
    json_decref(undo);
    return STATUS_DONE;
}

enum exit_status run_rollback(const struct call *call)
{
    const char *given = call->operands[0];
    int result = query_rollback(call->mount, point_for_daemon(call->mount, given).text,
                                call->options[OPTION_FORCE] != NULL);
    if (result == -ETXTBSY)
        return explain_file_in_use(call->mount, "the tree is not rolled back", "try again", NULL);
    return result < 0 ? explain_view_result(NAME_OF_POINT, given, result)
                      : print_undo_hint(call, call->mount, "rollback");
}

enum exit_status run_restore(const struct call *call)
{
    const char *point = call->options[OPTION_AT];
    struct tree_path target;
    if (!point) {
        console_error("restore", "needs --at and a point; 'vofs history PATH' lists some");
        return STATUS_USAGE;
    }
    if (!tree_path_open(call, &target))
        return STATUS_FAILED;
    int result = query_restore(target.mount, point_for_daemon(target.mount, point).text,
                               target.path, call->options[OPTION_FORCE] != NULL,
                               call->options[OPTION_KEEP_TIMES] != NULL);
    const char *cause = result == -ENODATA   ? "did not exist at that point; see 'vofs history'"
                        : result == -ENOTDIR ? "has a file where a directory above it was; restore "
                                               "that directory, or move the file away"
                        : result == -EBUSY   ? "was changed while it was being restored; try again"
                        : result == -ENOSPC
                            ? "does not fit, as it is copied and the point keeps its own; use "
                              "'vofs rollback', which needs no space, or delete files or snapshots"
                            : NULL;
    if (cause)
        console_error(call->operands[0], "%s", cause);
    enum exit_status status =
        cause ? STATUS_FAILED
        : result == -ETXTBSY
            ? explain_file_in_use(target.mount, "the path is not restored", "try again", NULL)
        : result < 0 ? explain_view_result(NAME_OF_POINT, point, result)
                     : print_undo_hint(call, target.mount, "restore");
    vofs_mount_close(target.mount);
    return status;
}
