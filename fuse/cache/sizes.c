#include "fuse/cache/sizes.h"

#include "fuse/kernel/device.h"
#include "fuse/cache/self_call.h"
#include "fuse/kernel/thread_probe.h"
#include "fuse/cache/window.h"

#include <errno.h>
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

struct opening {
    struct job job;
    struct held_request request;
};

struct file {
    uint64_t ino;
    uint64_t old_size;
    bool is_concerned; /* it was a regular file, or may have been */
    bool is_unknown;   /* it is late or was gone from the store, so the kernel may have any size */
    struct teller *teller; /* if it may have a reader */
};

/* Returns false unless it is a regular file that the kernel may have. */
static bool find_size(const struct sizes *sizes, uint64_t ino, uint64_t *size)
{
    struct fs_ref ref = {sizes->view, ino};
    struct fs_attr attr;
    if (!nodes_find(&sizes->daemon->nodes, ref) || fs_getattr(sizes->daemon->fs, ref, &attr) < 0)
        return false;
    *size = attr.size;
    return S_ISREG(attr.mode);
}

/* Each size may take a read of the flash, which is most of what a large change costs. */
static void share_files(struct sizes *sizes, void (*work)(void *context, struct range part))
{
    size_t count = sizes->files.length / sizeof(struct file);
    job_share(sizes, count, count, work);
}

static void measure(void *context, struct range part)
{
    const struct sizes *sizes = context;
    struct file *files = sizes->files.data;
    for (uint64_t i = part.start; i < part.end; i++) {
        struct file *file = &files[i];
        struct fs_ref ref = {sizes->view, file->ino};
        bool has_size = find_size(sizes, file->ino, &file->old_size);
        file->is_unknown = !has_size && nodes_find(&sizes->daemon->nodes, ref) &&
                           fs_access(sizes->daemon->fs, ref, false) == -ESTALE;
        file->is_concerned = has_size || file->is_unknown;
    }
}

static void tell(struct job *job)
{
    struct teller *teller = (struct teller *)job;
    watch_begin(&teller->watch);
    device_notify_growth(job->daemon->session, teller->id, teller->size);
}

static struct teller *reserve_teller(struct daemon *daemon)
{
    struct teller *teller = malloc(sizeof *teller);
    if (!teller)
        return NULL;
    *teller = (struct teller){.job = {.daemon = daemon,
                                      .work = tell,
                                      .free = job_free,
                                      .stack_bytes = JOB_SMALL_STACK_BYTES}};
    if (job_reserve(&teller->job))
        return teller;
    free(teller);
    return NULL;
}

int sizes_measure(struct sizes *sizes, const struct buffer *inos, const struct buffer *open)
{
    const uint64_t *all = inos->data;
    for (size_t i = 0; i < inos->length / sizeof *all; i++) {
        if (!nodes_find(&sizes->daemon->nodes, (struct fs_ref){sizes->view, all[i]}))
            continue;
        struct file *file = buffer_extend(&sizes->files, sizeof *file);
        if (!file)
            return -ENOMEM;
        *file = (struct file){.ino = all[i]};
        if (buffer_find(open, sizeof *all, all[i]) &&
            !(file->teller = reserve_teller(sizes->daemon)))
            return -ENOMEM;
    }
    share_files(sizes, measure);
    return 0;
}

int sizes_add_late(struct sizes *sizes, uint64_t ino)
{
    struct file file = {.ino = ino, .is_concerned = true, .is_unknown = true};
    return buffer_append(&sizes->files, &file, sizeof file);
}

/* It counts a lookup meanwhile, or the node's id could pass to another file. */
static void begin_telling(const struct sizes *sizes, struct file *file)
{
    struct daemon *daemon = sizes->daemon;
    struct fs_ref ref = {sizes->view, file->ino};
    uint64_t size;
    if (!find_size(sizes, file->ino, &size))
        return;
    if (size < file->old_size || file->is_unknown || daemon->replies.has_lost_track)
        nodes_mark_shrunk(&daemon->nodes, ref);
    if (size <= file->old_size)
        return;
    fuse_ino_t id = nodes_remember(&daemon->nodes, ref, false);
    if (id == 0)
        return;
    if (file->teller) {
        file->teller->id = id;
        file->teller->size = size;
        (void)job_start(&file->teller->job);
        return;
    }
    device_notify_growth(daemon->session, id, size);
    reaper_forget(daemon, id, 1);
}

static void begin_telling_all(void *context, struct range part)
{
    const struct sizes *sizes = context;
    struct file *files = sizes->files.data;
    for (uint64_t i = part.start; i < part.end; i++)
        if (files[i].is_concerned)
            begin_telling(sizes, &files[i]);
}

/* A thread that waits for the page is left to end by itself. */
static void finish_telling(struct teller *teller)
{
    for (int pauses = 0;
         pauses < STALL_PAUSES && !job_is_done(&teller->job) && !watch_is_blocked(&teller->watch);
         pauses++)
        usleep(PAUSE_US);
    reaper_forget(teller->job.daemon, teller->id, 1);
}

void sizes_tell(struct sizes *sizes)
{
    share_files(sizes, begin_telling_all);
    struct file *files = sizes->files.data;
    for (size_t i = 0; i < sizes->files.length / sizeof *files; i++)
        if (files[i].teller && files[i].teller->id != 0)
            finish_telling(files[i].teller);
}

void sizes_free(struct sizes *sizes)
{
    struct file *files = sizes->files.data;
    for (size_t i = 0; i < sizes->files.length / sizeof *files; i++)
        if (files[i].teller)
            job_release(&files[i].teller->job);
    buffer_free(&sizes->files);
}

/* Given ESTALE, the kernel looks the file up anew, which tells it the size, and tries again. */
static void finish_open(const struct held_request *request, bool has_told)
{
    struct daemon *daemon = daemon_of(request->req);
    struct node *node = node_of(request->req, request->id);
    nodes_unmark_shrunk(&daemon->nodes, node->ref);
    if (has_told) {
        request->serve(request);
        return;
    }
    content_release(daemon, node, &(struct fuse_file_info){.fh = request->handle});
    reply_result(request->req, -ESTALE);
}

static void touch_and_open(struct job *job)
{
    const struct held_request *request = &((struct opening *)job)->request;
    finish_open(request, private_tell_size(job->daemon, node_of(request->req, request->id)->ref));
}

bool sizes_hold_open(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    if (!nodes_is_shrunk(&daemon->nodes, node_of(request->req, request->id)) ||
        !notifier_enter(daemon))
        return false;
    struct opening opening = {{.daemon = daemon, .work = touch_and_open}, *request};
    if (!job_detach(&opening.job, sizeof opening))
        finish_open(request, false);
    notifier_leave(daemon);
    return true;
}
