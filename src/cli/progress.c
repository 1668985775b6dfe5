#include "src/cli/progress.h"

#include "base/arith.h"
#include "base/console.h"
#include "base/env.h"
#include "src/cli/size.h"

#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>

#define PERIOD_NS (NS_PER_S / 10)

static void show(const struct progress *progress, bool is_last)
{
    char line[128];
    struct size_text bytes = size_format(progress->done.bytes);
    if (progress->total.files == 0 || is_last)
        snprintf(line, sizeof line, "%s %" PRIu64 " files, %s", progress->verb,
                 progress->done.files, bytes.text);
    else
        snprintf(line, sizeof line, "%s %" PRIu64 " of %" PRIu64 " files, %s of %s", progress->verb,
                 progress->done.files, progress->total.files, bytes.text,
                 size_format(progress->total.bytes).text);
    console_status(line, is_last);
}

void progress_add(struct progress *progress, struct amount more)
{
    struct env env = env_system();
    int64_t now_ns = env.steady_ns(env.context);
    progress->done.files += more.files;
    progress->done.bytes += more.bytes;
    if (now_ns < progress->due_ns)
        return;
    progress->due_ns = now_ns + PERIOD_NS;
    show(progress, false);
}

void progress_end(struct progress *progress)
{
    show(progress, true);
}
