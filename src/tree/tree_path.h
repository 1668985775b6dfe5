/* Finding the mount that holds a path, even if the path has been deleted. A relative path starts
 * from the working directory or, if that leads into no mount, from the directory of -C. A tracked
 * directory counts as a mount, and nothing here scans it. */
#ifndef VOFS_SRC_TREE_TREE_PATH_H
#define VOFS_SRC_TREE_TREE_PATH_H

#include "api/vofs.h"
#include "src/cli/call.h"
#include "store/store.h"

#include <limits.h>
#include <stdbool.h>

struct tree_path {
    struct vofs_mount *mount;
    char path[2 * PATH_MAX]; /* relative to the top of the mount */
};

/* Locates the call's first operand, and opens `target->mount`, which the caller closes. If the path
 * is in no mount, is inside .vofs or cannot be resolved, prints why and returns false with nothing
 * open. */
bool tree_path_open(const struct call *call, struct tree_path *target);
/* Like tree_path_open(), for any path, which may also lie in the directory of a transaction. Then
 * `transaction` gets its name, and the path is from that directory. Otherwise the name is "". */
bool tree_path_open_in_view(const struct call *call, const char *given, struct tree_path *target,
                            char transaction[STORE_NAME_MAX + 1]);
/* Opens the mount that holds the path `given`; the caller closes it. `directory` is the value of
 * -C, or NULL. On failure, returns NULL and prints nothing. */
struct vofs_mount *tree_path_open_mount(const char *directory, const char *given);
/* Locates any path, and opens `target->mount`, which the caller closes. Returns 0, -EMEDIUMTYPE if
 * the path is in no mount, or another error. It prints nothing. */
int tree_path_locate(const char *given, struct tree_path *target);
/* Resolves a path in the call's own mount, to one from the top of the tree, where "." is the top
 * itself. A path in a transaction's directory counts as the same path in the tree. Returns 0,
 * -EMEDIUMTYPE if the path is outside the tree, or another error, and prints nothing. It leaves no
 * mount open in `target`. */
int tree_path_resolve(const struct call *call, const char *given, struct tree_path *target);
/* Whether a command that is suggested to the user needs -C: the call had it, or has removed the
 * working directory, which then no longer leads to the mount. */
bool tree_path_needs_directory(const struct call *call);

#endif
