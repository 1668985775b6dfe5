/* The state of an open window. Only window.c, drop.c and hold.c include it. */
#ifndef VOFS_FUSE_CACHE_WINDOW_STATE_H
#define VOFS_FUSE_CACHE_WINDOW_STATE_H

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/cache/inode_locks.h"
#include "fuse/cache/sizes.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"

struct window {
    struct job job; /* drops the caches */
    struct view_id view;
    struct view_id source;
    struct buffer new_sizes; /* struct fs_file_size, which count before the source's */
    struct buffer inos;      /* sorted */
    struct set name_hashes;
    uint64_t drain_us; /* the time that is left for drains: see drop.c */
    struct inode_locks locks;
    struct sizes sizes;
    struct buffer open;        /* those of `inos` that were open files when the drops began */
    bool takes_late_files;     /* see window_open() */
    struct buffer early_opens; /* if so: the view's files that were open before opens were held */
    struct buffer late;        /* the closed late files that it has admitted */
    bool has_changed;          /* the change has been made */

    /* The rest is under the window mutex. */
    bool holds_opens;
    /* Whether reads and attributes are held. It is set only after the names have been dropped,
     * because a held lookup keeps its directory locked. */
    bool holds;
    bool has_failed;   /* memory ran out, so the kernel may have anything old */
    uint64_t dropping; /* the open file whose pages are being dropped; lower numbers are done */
    struct range round, next_round; /* of that file: the pages being dropped, and those to come */
    bool is_draining;
    bool was_read_in_drain;
    uint64_t held_start_end; /* the end of that file's held read from offset 0 */
    struct buffer held;      /* struct held_request */
    struct set updated;      /* the files for which window_on_update() was called */
    struct set resent_names; /* hashes of the names that the kernel may have been given again */
    struct set tainted;      /* the files that may have old pages in spite of their drop */
};

/* Records that the kernel may have old pages of the file. Needs the window mutex. */
static inline void window_taint(struct window *window, uint64_t ino)
{
    window->has_failed |= set_add(&window->tainted, ino) < 0;
}

/* The work of the window's job, in drop.c: has the kernel drop the pages and attributes of all the
 * window's inodes. */
void window_drop_caches(struct job *job);
/* In hold.c: answers the held reads that keep a page of the current round locked. */
void window_serve_due(struct daemon *daemon, struct view_id view);

#endif
