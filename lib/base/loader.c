#include "base/loader.h"

#include <dlfcn.h>
#include <string.h>

bool loader_load(const char *library, int flags, const struct loader_entry *entries, size_t count)
{
    void *handle = dlopen(library, flags | RTLD_LOCAL);
    void *found = handle;
    for (size_t i = 0; found && i < count; i++) {
        found = dlsym(handle, entries[i].name);
        memcpy(entries[i].pointer, &found, sizeof found);
    }
    return found != NULL;
}
