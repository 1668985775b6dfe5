/* Giving two directories a store each, when both have a claim to one. That happens if a tracked
 * directory was only moved, another has stood in for it, and both are in use. */
#ifndef VOFS_API_SEPARATION_H
#define VOFS_API_SEPARATION_H

#include "base/error.h"

/* If the tracked directory at or above the resolved path shares its store, gives it a copy of that,
 * with the whole history so far. Otherwise it does nothing. The caller holds no lock. Returns 0, or
 * an error that `error` explains; the store is then as it was. */
int separate_store(const char *path, struct error *error);

#endif
