#include "fuse/growth.h"

#include "fuse/device.h"
#include "fuse/watch.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    PAUSE_US = 50,
    STALL_PAUSES = 20000,
};

struct teller {
    struct job job;
    fuse_ino_t id;
    uint64_t size;
    struct watch watch;
};

struct file {
    uint64_t ino;
    uint64_t old_size;
    bool is_late;
    struct teller *teller;
};

/* Returns false unless it is a regular file that the kernel may have. */
static bool find_size(const struct growth *growth, uint64_t ino, uint64_t *size)
{
    struct fs_ref ref = {growth->view, ino};
    struct fs_attr attr;
    if (!nodes_find(&growth->daemon->nodes, ref) || fs_getattr(growth->daemon->fs, ref, &attr) < 0)
        return false;
    *size = attr.size;
    return S_ISREG(attr.mode);
}

void growth_measure(struct growth *growth, const struct buffer *inos)
{
    const uint64_t *all = inos->data;
    for (size_t i = 0; i < inos->length / sizeof *all; i++) {
        struct file file = {.ino = all[i]};
        if (find_size(growth, file.ino, &file.old_size))
            (void)buffer_append(&growth->files, &file, sizeof file);
    }
}

static void tell(struct job *job)
{
    struct teller *teller = (struct teller *)job;
    watch_begin(&teller->watch);
    device_notify_growth(job->daemon->session, teller->id, teller->size);
}

static struct teller *start_teller(struct daemon *daemon, fuse_ino_t id, uint64_t size)
{
    struct teller *teller = malloc(sizeof *teller);
    if (!teller)
        return NULL;
    *teller = (struct teller){.job = {.daemon = daemon,
                                      .work = tell,
                                      .free = job_free,
                                      .stack_bytes = JOB_SMALL_STACK_BYTES},
                              .id = id,
                              .size = size};
    if (job_start(&teller->job))
        return teller;
    free(teller);
    return NULL;
}

/* It counts a lookup meanwhile, or the node's id could pass to another file. */
static void begin_telling(const struct growth *growth, struct file *file)
{
    struct daemon *daemon = growth->daemon;
    struct fs_ref ref = {growth->view, file->ino};
    uint64_t size;
    if (!find_size(growth, file->ino, &size) || size <= file->old_size)
        return;
    fuse_ino_t id = nodes_remember(&daemon->nodes, ref, false);
    if (id == 0)
        return;
    if (file->is_late || nodes_is_open_file(&daemon->nodes, ref))
        file->teller = start_teller(daemon, id, size);
    else
        device_notify_growth(daemon->session, id, size);
    if (!file->teller)
        reaper_forget(daemon, id, 1);
}

/* A thread that waits for the page is left to end by itself. */
static void finish_telling(struct teller *teller)
{
    for (int pauses = 0;
         pauses < STALL_PAUSES && !job_is_done(&teller->job) && !watch_is_blocked(&teller->watch);
         pauses++)
        usleep(PAUSE_US);
    reaper_forget(teller->job.daemon, teller->id, 1);
    job_release(&teller->job);
}

void growth_tell(struct growth *growth, const struct buffer *late)
{
    const uint64_t *inos = late->data;
    for (size_t i = 0; i < late->length / sizeof *inos; i++)
        (void)buffer_append(&growth->files, &(struct file){.ino = inos[i], .is_late = true},
                            sizeof(struct file));
    struct file *files = growth->files.data;
    size_t count = growth->files.length / sizeof *files;
    for (size_t i = 0; i < count; i++)
        begin_telling(growth, &files[i]);
    for (size_t i = 0; i < count; i++)
        if (files[i].teller)
            finish_telling(files[i].teller);
    buffer_free(&growth->files);
}
