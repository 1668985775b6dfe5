/* Reading the paths outside the tree that a run may write to. They come from --allow, from the
 * installed list and from the user's own list. The installed list, src/confine/allow, describes the
 * format of both files. */
#ifndef VOFS_SRC_CONFINE_ALLOW_LIST_H
#define VOFS_SRC_CONFINE_ALLOW_LIST_H

#include "base/buffer.h"

#include <stdbool.h>

enum allow_source {
    ALLOW_IF_PRESENT, /* a line that starts with a dash: the path is not created if missing */
    ALLOW_LISTED,     /* any other line */
    ALLOW_BY_OPTION,  /* --allow: the run fails if the path cannot be allowed */
};

/* Receives an absolute path, which need not exist. To stop, it prints why and returns false. */
typedef bool allow_visitor(void *context, const char *path, enum allow_source source);

/* Calls `visit` for each allowed path. `option_values` has the values of --allow, as a list of
 * paths.h. Returns false, with the reason printed, if a path or a list is invalid or `visit`
 * stops. */
bool allow_list_visit(const struct buffer *option_values, allow_visitor *visit, void *context);

/* The path of the installed list, relative to the program's directory. The build generates it. */
extern const char installed_allow_list[];
/* The lines of that list and then NULL, for a program that is not installed. The build generates
 * it. */
extern const char *const built_in_allow_list[];

#endif
