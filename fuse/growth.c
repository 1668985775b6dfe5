/* Telling the kernel that open files have grown, while their window is still open.
 *
 * A mapping or sendfile(2) never makes it ask for a size, and being handed the last byte is the
 * only other way for it to learn one. That would undo a program's store to the byte, so it is done
 * while requests for the size are still held, and no program knows that the byte exists. It is left
 * out if a program has meanwhile made the file reach into that page, which a mapping then has. */
#include "fuse/window.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    HEAD_START_US = 1000
};

struct growth {
    struct job job;
    struct view_id view;
    struct buffer old_sizes;
};

struct last_byte {
    struct daemon *daemon;
    struct fs_ref file;
    uint64_t offset;
    char value;
};

/* It is dropped again, as a write may have come between. */
static void *hand_over(void *context)
{
    struct last_byte *last = context;
    struct fuse_bufvec bytes = FUSE_BUFVEC_INIT(1);
    bytes.buf[0].mem = &last->value;
    fuse_ino_t id = nodes_find(&last->daemon->nodes, last->file);
    if (id != 0 &&
        fuse_lowlevel_notify_store(last->daemon->session, id, (off_t)last->offset, &bytes, 0) == 0)
        notify_inode(last->daemon, last->file, pages_of(last->offset, 1));
    return NULL;
}

/* The kernel takes the size, and then waits for the page, which a held read may have locked. That
 * read is answered in between, or it would be cut to the old size. */
static void announce(struct daemon *daemon, struct fs_ref file, uint64_t old_size)
{
    struct fs_attr attr;
    if (fs_getattr(daemon->fs, file, &attr) < 0 || attr.size <= old_size)
        return;
    struct last_byte last = {daemon, file, attr.size - 1, 0};
    if (fs_read(daemon->fs, file, last.offset, &last.value, 1) != 1)
        return;
    struct file_range page = {file.ino, last.offset - last.offset % (uint64_t)getpagesize(),
                              attr.size};
    bool has_reads = false;
    if (!window_begin_handover(daemon, file.view, page, &has_reads))
        return;
    pthread_t thread;
    bool is_apart = has_reads && pthread_create(&thread, NULL, hand_over, &last) == 0;
    if (is_apart)
        usleep(HEAD_START_US);
    window_serve_reads(daemon, file.view);
    if (is_apart)
        pthread_join(thread, NULL);
    else
        hand_over(&last);
    window_end_handover(daemon, file.view);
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
