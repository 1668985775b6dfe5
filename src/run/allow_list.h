/* The paths outside the tree that a run may write to: those of the installed list, of the user's
 * own, and of --allow. The installed list, src/run/allow, describes the form of the two files. */
#ifndef VOFS_SRC_RUN_ALLOW_LIST_H
#define VOFS_SRC_RUN_ALLOW_LIST_H

#include "base/buffer.h"

#include <stdbool.h>

enum allow_source {
    ALLOW_IF_PRESENT, /* a line with a dash */
    ALLOW_LISTED,     /* any other line */
    ALLOW_ASKED,      /* --allow, which must take effect or fail */
};

/* Gets an absolute path that need not exist. Returns false, after saying why, to stop. */
typedef bool allow_visitor(void *context, const char *path, enum allow_source source);

/* `asked` has the values of --allow, as paths.h lists them. False after saying why. */
bool allow_list_visit(const struct buffer *asked, allow_visitor *visit, void *context);

/* The build makes these two: the path of the installed list from the directory of the program, and
 * its lines up to a NULL, for a program that is not installed. */
extern const char installed_allow_list[];
extern const char *const built_in_allow_list[];

#endif
