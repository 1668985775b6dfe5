/* Loading a shared library when it is first needed, so that programs start without it. */
#ifndef VOFS_BASE_LOADER_H
#define VOFS_BASE_LOADER_H

#include <stdbool.h>
#include <stddef.h>

/* A function of the library, and the function pointer that gets its address. */
struct loader_entry {
    const char *name;
    void *pointer;
};

/* Loads the library with these flags of dlopen(3), and sets each pointer. Returns false if the
 * library or a function is missing, and dlerror(3) then tells which. */
bool loader_load(const char *library, int flags, const struct loader_entry *entries, size_t count);

#endif
