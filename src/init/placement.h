/* Choosing the place for a new store. */
#ifndef VOFS_SRC_INIT_PLACEMENT_H
#define VOFS_SRC_INIT_PLACEMENT_H

#include "registry/find.h"
#include "registry/registry.h"

#include <stdbool.h>

/* Checks that a store at or in this resolved path would be outside `directory` and every tracked
 * tree. Prints why not. */
bool check_store_is_outside(const struct registry *registry, const char *path,
                            const char *directory);

/* Makes an empty, private directory for the store of `place`, and sets `place->store`. It goes in
 * the registry's home or beside the directory, whichever is first on the directory's filesystem and
 * outside every tree. `given` is the value of --store, or NULL: it names the new directory, or one
 * to make it in. Prints why if it returns false. */
bool make_store_directory(const struct registry *registry, const char *given,
                          struct tracked_place *place);

#endif
