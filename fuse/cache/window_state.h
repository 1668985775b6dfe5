/* Shared by window.c, purge.c and hold.c. */
#ifndef VOFS_FUSE_CACHE_WINDOW_STATE_H
#define VOFS_FUSE_CACHE_WINDOW_STATE_H

#include "fuse/cache/inode_locks.h"
#include "fuse/cache/sizes.h"
#include "fuse/cache/window.h"

struct window {
    struct job job;
    struct view_id view;
    struct view_id source;
    struct buffer inos; /* sorted */
    struct set name_hashes;
    uint64_t drain_us; /* that is left */
    struct pins pins;
    struct sizes sizes;
    struct buffer open;        /* those of `inos` that were open files when the purges began */
    bool takes_late_files;     /* see window_open(); it then holds the opens of all files */
    struct buffer early_opens; /* if so, the files of the view that were open before that */
    struct buffer late;        /* the closed files that it has taken on */
    bool has_changed;

    /* These are under the notice mutex. */
    bool holds_opens;
    bool holds;       /* not before the names are done: a held lookup keeps its directory locked */
    bool has_failed;  /* for lack of memory, any file or name may be old */
    uint64_t purging; /* the open files before this one are done */
    struct range round, next_round;
    bool is_draining;
    bool was_read_in_drain;
    uint64_t held_top; /* the end of the read that is held at the top of the file */
    struct buffer held;
    struct set written;
    struct set told_names; /* the hashes of those that the kernel may have been given again */
    struct set tainted;    /* the files that may have old pages in spite of their purge */
};

/* Needs the notice mutex. */
static inline void window_taint(struct window *window, uint64_t ino)
{
    window->has_failed |= set_add(&window->tainted, ino) < 0;
}

/* The work of its job: has the kernel drop the pages and attributes of all its inodes. */
void window_purge(struct job *job);
/* Answers the held requests that would not be held now. */
void window_serve_due(struct daemon *daemon, struct view_id view);

#endif
