/* libgit2, which is loaded on first need. The command does not link it, because loading it takes
 * longer than most commands do. */
#ifndef VOFS_SRC_LIBGIT2_LIBRARY_H
#define VOFS_SRC_LIBGIT2_LIBRARY_H

#include "base/error.h"

#include <stdbool.h>

/* Loads and starts libgit2, unless that has been done. Returns false if it cannot be loaded, and
 * then says why in `error`, which may be NULL. */
bool git_library_load(struct error *error);

#endif
