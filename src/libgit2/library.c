#include "src/libgit2/library.h"

#include "base/arith.h"
#include "base/loader.h"
#include "src/libgit2/calls.h"

#include <dlfcn.h>
#include <pthread.h>

/* Each release of libgit2 has an ABI of its own, so only the one of the headers will do. */
#define LIBRARY "libgit2.so." LIBGIT2_SOVERSION

struct libgit2_calls git;
static struct error load_failure;

static void load(void)
{
    static const struct loader_entry calls[] = {
#define LIBGIT2_ENTRY(name) {"git_" #name, &git.name},
        LIBGIT2_CALLS(LIBGIT2_ENTRY)};
    /* Lazy binding saves resolving the symbols of the network libraries, which are never called. */
    if (!loader_load(LIBRARY, RTLD_LAZY, calls, COUNT_OF(calls)))
        error_format(&load_failure,
                     "libgit2 cannot be loaded (%s); install Debian's libgit2-" LIBGIT2_SOVERSION,
                     dlerror());
    else if (git.libgit2_init() < 0)
        error_format(&load_failure, "libgit2 cannot be started (%s)",
                     git.error_last() ? git.error_last()->message : "no reason given");
}

bool git_library_load(struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    if (error && load_failure.text[0])
        *error = load_failure;
    return !load_failure.text[0];
}
