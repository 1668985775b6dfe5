#include "fuse/cache/sizes.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/late_replies.h"
#include "fuse/cache/self_call.h"
#include "fuse/daemon.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"
#include "fuse/kernel/reply.h"
#include "fuse/kernel/thread_probe.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    PAUSE_US = 50,
    STALL_PAUSES = 20000,
};

struct growth_notice {
    struct job job;
    fuse_ino_t id;
    uint64_t size;
    struct thread_probe probe;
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
    struct growth_notice *notice; /* if it may have a reader */
};

/* Finds the size in the store. Returns false unless the inode is a regular file that the kernel may
 * have. */
static bool find_size(const struct sizes *sizes, uint64_t ino, uint64_t *size)
{
    struct fs_ref ref = {sizes->view, ino};
    struct fs_attr attr;
    if (!nodes_find(sizes->daemon->nodes, ref) || fs_getattr(sizes->daemon->fs, ref, &attr) < 0)
        return false;
    *size = attr.size;
    return S_ISREG(attr.mode);
}

/* Shares the files among threads. Each size may take a read of the flash, which is most of what a
 * large change costs. */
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
        file->is_unknown = !has_size && nodes_find(sizes->daemon->nodes, ref) &&
                           fs_access(sizes->daemon->fs, ref, false) == -ESTALE;
        file->is_concerned = has_size || file->is_unknown;
    }
}

static void send_notice(struct job *job)
{
    struct growth_notice *notice = (struct growth_notice *)job;
    thread_probe_begin(&notice->probe);
    device_notify_growth(job->daemon->session, notice->id, notice->size);
}

static struct growth_notice *reserve_notice(struct daemon *daemon)
{
    struct growth_notice *notice = malloc(sizeof *notice);
    if (!notice)
        return NULL;
    *notice = (struct growth_notice){.job = {.daemon = daemon,
                                             .work = send_notice,
                                             .free = job_free,
                                             .stack_bytes = JOB_SMALL_STACK_BYTES}};
    if (job_reserve(&notice->job))
        return notice;
    free(notice);
    return NULL;
}

int sizes_measure(struct sizes *sizes, const struct buffer *inos, const struct buffer *open)
{
    const uint64_t *all = inos->data;
    for (size_t i = 0; i < inos->length / sizeof *all; i++) {
        if (!nodes_find(sizes->daemon->nodes, (struct fs_ref){sizes->view, all[i]}))
            continue;
        struct file *file = buffer_extend(&sizes->files, sizeof *file);
        if (!file)
            return -ENOMEM;
        *file = (struct file){.ino = all[i]};
        if (buffer_find(open, sizeof *all, all[i]) &&
            !(file->notice = reserve_notice(sizes->daemon)))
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

/* Marks the file if it has shrunk, and sends its size if it has grown. It counts a lookup
 * meanwhile, or the node's id could pass to another file. */
static void begin_notice(const struct sizes *sizes, struct file *file)
{
    struct daemon *daemon = sizes->daemon;
    struct fs_ref ref = {sizes->view, file->ino};
    uint64_t size;
    if (!find_size(sizes, file->ino, &size))
        return;
    if (size < file->old_size || file->is_unknown || late_replies_lost_track(daemon))
        nodes_mark_shrunk(daemon->nodes, ref);
    if (size <= file->old_size)
        return;
    fuse_ino_t id = nodes_remember(daemon->nodes, ref, false);
    if (id == 0)
        return;
    if (file->notice) {
        file->notice->id = id;
        file->notice->size = size;
        (void)job_start(&file->notice->job);
        return;
    }
    device_notify_growth(daemon->session, id, size);
    reaper_forget(daemon, id, 1);
}

static void begin_notices(void *context, struct range part)
{
    const struct sizes *sizes = context;
    struct file *files = sizes->files.data;
    for (uint64_t i = part.start; i < part.end; i++)
        if (files[i].is_concerned)
            begin_notice(sizes, &files[i]);
}

/* Waits until the kernel has the size. A thread that then waits for the page is left to end by
 * itself. */
static void finish_notice(struct growth_notice *notice)
{
    for (int pauses = 0;
         pauses < STALL_PAUSES && !job_is_done(&notice->job) && !thread_is_blocked(&notice->probe);
         pauses++)
        usleep(PAUSE_US);
    reaper_forget(notice->job.daemon, notice->id, 1);
}

void sizes_notify(struct sizes *sizes)
{
    share_files(sizes, begin_notices);
    struct file *files = sizes->files.data;
    for (size_t i = 0; i < sizes->files.length / sizeof *files; i++)
        if (files[i].notice && files[i].notice->id != 0)
            finish_notice(files[i].notice);
}

void sizes_free(struct sizes *sizes)
{
    struct file *files = sizes->files.data;
    for (size_t i = 0; i < sizes->files.length / sizeof *files; i++)
        if (files[i].notice)
            job_release(&files[i].notice->job);
    buffer_free(&sizes->files);
}

/* Given ESTALE, the kernel looks the file up anew, which tells it the size, and tries again. */
static void finish_open(struct held_request request, bool has_size)
{
    nodes_unmark_shrunk(daemon_of(request.req)->nodes, node_of(request.req, request.id)->ref);
    request.error = has_size ? 0 : -ESTALE;
    request.serve(&request);
}

static void touch_and_open(struct job *job)
{
    const struct held_request *request = &((struct opening *)job)->request;
    finish_open(*request, self_update_size(job->daemon, node_of(request->req, request->id)->ref));
}

bool sizes_hold_open(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    if (!nodes_is_shrunk(daemon->nodes, node_of(request->req, request->id)) || !jobs_enter(daemon))
        return false;
    struct opening opening = {{.daemon = daemon, .work = touch_and_open}, *request};
    if (!job_detach(&opening.job, sizeof opening))
        finish_open(*request, false);
    jobs_leave(daemon);
    return true;
}
