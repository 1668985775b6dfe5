/* Telling the kernel that open files have grown, while their window is still open.
 *
 * A mapping or sendfile(2) never makes it ask for a size, and being handed the last byte is the
 * only other way for it to learn one. That would undo a program's store to the byte, so it is done
 * while requests for the size are still held, and no program knows that the byte exists. */
#include "fuse/window.h"

#include <stdlib.h>
#include <unistd.h>

struct growth {
    struct job job;
    struct view_id view;
    struct buffer old_sizes;
};

/* The byte is dropped again, as a write may have come between. */
static void announce(struct daemon *daemon, struct fs_ref file, uint64_t old_size)
{
    uint64_t page_bytes = (uint64_t)getpagesize();
    struct fs_attr attr;
    char byte;
    if (fs_getattr(daemon->fs, file, &attr) < 0 || attr.size <= old_size ||
        fs_read(daemon->fs, file, attr.size - 1, &byte, 1) != 1)
        return;
    uint64_t last_page = (attr.size - 1) / page_bytes * page_bytes;
    window_admit_reads(daemon, file.view, (struct file_range){file.ino, last_page, attr.size});
    struct fuse_bufvec bytes = FUSE_BUFVEC_INIT(1);
    bytes.buf[0].mem = &byte;
    fuse_ino_t id = nodes_find(&daemon->nodes, file);
    if (id != 0 &&
        fuse_lowlevel_notify_store(daemon->session, id, (off_t)attr.size - 1, &bytes, 0) == 0)
        notify_inode(daemon, file, attr.size - 1, 1);
}

static void announce_all(struct job *job)
{
    const struct growth *growth = (struct growth *)job;
    const struct old_size *sizes = growth->old_sizes.data;
    for (size_t i = 0; i < growth->old_sizes.length / sizeof *sizes; i++, job->progress++)
        announce(job->daemon, (struct fs_ref){growth->view, sizes[i].ino}, sizes[i].size);
}

static void growth_free(struct job *job)
{
    buffer_free(&((struct growth *)job)->old_sizes);
    free(job);
}

/* Without memory, the kernel learns the sizes at the next stat or read. */
void growth_announce(struct daemon *daemon, struct view_id view, struct buffer *old_sizes)
{
    struct growth *growth = old_sizes->length > 0 ? malloc(sizeof *growth) : NULL;
    if (!growth)
        return;
    *growth = (struct growth){
        {.daemon = daemon, .work = announce_all, .free = growth_free}, view, *old_sizes};
    *old_sizes = (struct buffer){0};
    job_run(&growth->job);
    job_release(&growth->job);
}
