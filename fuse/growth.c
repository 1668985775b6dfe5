#include "fuse/growth.h"

#include "fuse/device.h"
#include "fuse/watch.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    PAUSE_US = 50,
    STALL_PAUSES = 20000,
};

struct growth {
    struct job job;
    struct fs_ref file;
    uint64_t size;
    struct watch watch;
};

static void tell(struct job *job)
{
    struct growth *growth = (struct growth *)job;
    fuse_ino_t id = nodes_find(&job->daemon->nodes, growth->file);
    watch_begin(&growth->watch);
    if (id != 0)
        device_notify_growth(job->daemon->session, id, growth->size);
}

struct growth *growth_tell(struct daemon *daemon, struct fs_ref file, uint64_t old_size)
{
    struct fs_attr attr;
    if (fs_getattr(daemon->fs, file, &attr) < 0 || attr.size <= old_size)
        return NULL;
    struct growth *growth = malloc(sizeof *growth);
    if (!growth)
        return NULL;
    *growth = (struct growth){.job = {.daemon = daemon,
                                      .work = tell,
                                      .free = job_free,
                                      .stack_bytes = JOB_SMALL_STACK_BYTES},
                              .file = file,
                              .size = attr.size};
    if (job_start(&growth->job))
        return growth;
    free(growth);
    return NULL;
}

void growth_finish(struct growth *growth)
{
    if (!growth)
        return;
    for (int pauses = 0;
         pauses < STALL_PAUSES && !job_is_done(&growth->job) && !watch_is_blocked(&growth->watch);
         pauses++)
        usleep(PAUSE_US);
    job_release(&growth->job);
}
