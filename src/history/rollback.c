/* The command rollback. */
#include "api/query.h"
#include "src/cli/output.h"
#include "src/history/commands.h"
#include "src/history/hints.h"
#include "src/history/outside.h"
#include "src/tree/in_use.h"
#include "src/tree/points.h"
#include "src/tree/tracked.h"
#include "src/tree/views.h"

#include <errno.h>

enum exit_status run_rollback(const struct call *call)
{
    const char *given = call->operands[0];
    int result = query_rollback(call->mount, point_for_daemon(call->mount, given).text,
                                call->options[OPTION_FORCE] != NULL);
    if (result == -ETXTBSY)
        return explain_file_in_use(call->mount, "the tree is not rolled back", "try again", NULL);
    if (is_tracked_error(result))
        return tracked_explain(call->mount, result, REMEDY_MOVE);
    if (result < 0)
        return explain_view_result(NAME_OF_POINT, given, result);
    json_t *version = undo_version(call->mount, "rollback");
    outside_tell_spared(call->mount, version);
    if (call->options[OPTION_JSON])
        return print_json(json_pack("{so?}", "undo_version", version));
    print_undo_hint(call->mount, "rolled back", version);
    json_decref(version);
    return STATUS_DONE;
}
