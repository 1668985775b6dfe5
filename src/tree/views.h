/* The named views of a mount, which are its snapshots and transactions: finding them, naming new
 * ones, and explaining errors about them. */
#ifndef VOFS_SRC_TREE_VIEWS_H
#define VOFS_SRC_TREE_VIEWS_H

#include "api/vofs.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"

#include <jansson.h>
#include <stdbool.h>

/* What a name that the user gave is expected to refer to. */
enum name_kind {
    NAME_OF_SNAPSHOT,
    NAME_OF_TRANSACTION,
    NAME_OF_POINT,    /* a snapshot, a version or a time */
    NAME_OF_ANY_VIEW, /* a point or a transaction */
};

/* Turns the result of an operation on `name` into an exit status. For a negative errno, prints what
 * it means for that kind of name. */
enum exit_status explain_view_result(enum name_kind kind, const char *name, int result);
/* Like explain_view_result(), for an operation that needs an open transaction. If the transaction
 * is shelved, tells the user to reopen it. */
enum exit_status explain_transaction_result(const struct vofs_mount *mount, const char *name,
                                            int result);

/* Like explain_view_result(), for beginning a transaction. `from` is the point as the user gave it,
 * or NULL. */
enum exit_status explain_begin_result(const char *name, const char *from, int result);

/* Returns the absolute path that a snapshot or transaction of this name has under .vofs, whether it
 * exists or not. The caller frees it. Returns NULL without memory. */
char *view_directory(const struct vofs_mount *mount, enum name_kind kind, const char *name);
/* Returns whether the directory that view_directory() names exists. */
bool has_view(const struct vofs_mount *mount, enum name_kind kind, const char *name);
/* Returns the array that 'txn list --shelved --json' prints, which the caller releases. On failure,
 * returns NULL and prints nothing. */
json_t *list_shelved(const struct vofs_mount *mount);
/* Returns whether a shelved transaction has this name. Returns false if the daemon cannot be
 * asked. */
bool is_shelved(const struct vofs_mount *mount, const char *name);

struct chosen_name {
    const char *text; /* the given name, or `generated` */
    char generated[48];
};
/* Creates a view by calling `make` with the name `given`. If `given` is NULL, generates a name from
 * `prefix` and the time, and tries it with rising numbers appended while `make` returns -EEXIST.
 * Returns the last result of `make`, and leaves the last name tried in `name`. */
int choose_name(const char *given, const char *prefix, int (*make)(void *context, const char *name),
                void *context, struct chosen_name *name);
/* Prints a snapshot's name or a transaction's directory, or with --json both. */
enum exit_status print_new_view(const struct call *call, enum name_kind kind, const char *name);
/* Reads --isolation, whose default is snapshot isolation. For an unknown level, prints why and
 * returns false. */
bool parse_isolation_option(const struct call *call, enum vofs_isolation *isolation);

#endif
