#include "src/tree/commit.h"

#include "api/vofs.h"
#include "base/console.h"
#include "base/json.h"
#include "base/text.h"
#include "src/cli/exit_status.h"
#include "src/tree/in_use.h"
#include "src/tree/views.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* `context` is a JSON array that collects the paths, or NULL. */
static void print_conflict(void *context, const char *path)
{
    if (context)
        json_array_append_new(context, text_json(path));
    fputs("    ", stderr);
    text_put_quoted(stderr, path);
    fputc('\n', stderr);
}

static void mark_conflict(void *context, const char *path)
{
    *(bool *)context = true;
}

/* Returns whether a commit with this --prefer flag would have no conflict left. */
static bool is_resolved_by(struct vofs_mount *mount, const char *name, unsigned preference)
{
    bool has_conflicts = false;
    (void)vofs_txn_conflicts(mount, name, preference, mark_conflict, &has_conflicts);
    return !has_conflicts;
}

static const char *conflict_advice(struct vofs_mount *mount, const char *name)
{
    bool by_txn = is_resolved_by(mount, name, VOFS_COMMIT_PREFER_TXN);
    if (is_resolved_by(mount, name, VOFS_COMMIT_PREFER_LIVE))
        return by_txn ? "commit it with --prefer txn or --prefer live, or abort it"
                      : "commit it with --prefer live, or abort it";
    return by_txn ? "commit it with --prefer txn, or abort it"
                  : "--prefer cannot settle this, so copy out what you need and abort it";
}

enum exit_status explain_commit(struct vofs_mount *mount, const char *name, unsigned flags,
                                int result, json_t *conflicts)
{
    if (result == -ETXTBSY) {
        console_error(name, "is not committed, and stays open");
        return explain_file_in_use(mount, "the tree is left as it was", "use 'vofs txn commit'",
                                   conflicts);
    }
    if (result != -EBUSY)
        return explain_transaction_result(mount, name, result);
    console_error(name,
                  "not committed, for a conflict with changes to the live tree. The transaction "
                  "is kept: %s. The conflict is at:",
                  conflict_advice(mount, name));
    (void)vofs_txn_conflicts(mount, name, flags, print_conflict, conflicts);
    return STATUS_CONFLICT;
}
