#include "fuse/commands/grow.h"

#include "base/buffer.h"
#include "base/error.h"
#include "fuse/daemon.h"
#include "store/store.h"

#include <errno.h>
#include <stdlib.h>

int ask_grow(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    char *end;
    uint64_t bytes = strtoull(call->words[0], &end, 10);
    if (end == call->words[0] || *end != '\0')
        return -EINVAL;
    if (!call->is_from_owner)
        return -EPERM;
    struct error error = {0};
    int result = store_grow(daemon->store, bytes, &error);
    if (result == -EROFS)
        error_format(&error, "is mounted read-only; unmount it, and grow the image");
    else if (result == -ENOSPC)
        error_format(&error, "the host has no space left for it; free some on its disk");
    else if (result == 0 && daemon->mirror)
        env_report(store_env(daemon->store), SEVERITY_WARNING,
                   "has grown; its mirror needs the same size, so use 'vofs grow' there too");
    return result == 0 ? 0 : buffer_append_text(call->answer, error_text(&error, result));
}
