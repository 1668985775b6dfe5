/* A pin keeps writers out of an open file during a change, and then tells the kernel its size.
 *
 * FUSE has no notification for a smaller size, and waiting for the kernel to ask will not do. A
 * mapping never asks. A read that comes back short is not believed if a write has ended since it
 * set out. And when stat(2) shows the kernel a smaller size, it zeroes its last page even under a
 * write that it has yet to send. Only in answer to a setattr does it take a size with writers
 * locked out.
 *
 * So a thread of the daemon touches the file through the mount, and that setattr is answered after
 * the change. It must have come before any read is held: a writer could otherwise have the file's
 * lock, and wait for the page of a read that waits for the size.
 *
 * A closed file is pinned too if the kernel may have yet to apply a reply with its old size; see
 * replies.h.
 *
 * A larger size must have been told before that answer; sizes.h tells why. */
#ifndef VOFS_FUSE_CACHE_INODE_LOCKS_H
#define VOFS_FUSE_CACHE_INODE_LOCKS_H

#include "fuse/daemon.h"

struct held_request;

/* Start from zero, but for the first four. One thread makes all calls but pins_take() and
 * pins_list_open(). */
struct pins {
    struct daemon *daemon;
    struct view_id view;
    const struct buffer *inos; /* sorted */
    char *directory;           /* from private_find_directory(), and freed here */

    /* These change under the notice mutex. */
    struct buffer slots;
    bool are_answered;
};

/* Lists those of the files that are open, sorted. Returns 0 or -ENOMEM. */
int pins_list_open(const struct pins *pins, struct buffer *inos);
/* Pins those of the files that need it. Returns 0, -EAGAIN if programs keep one locked, -ENOLCK if
 * the daemon cannot touch one that is open, or -ENOMEM. */
int pins_set(struct pins *pins);
/* Returns true if it has taken a touch over. Needs the notice mutex. */
bool pins_take(struct pins *pins, uint64_t ino, const struct held_request *request);
/* Without the gate. After a change, files that have come to need a pin meanwhile are touched too,
 * and it returns once the kernel has the sizes. That may then wait for the pages of held reads.
 * `late` is sorted, and has the closed files that have joined the change. */
void pins_answer(struct pins *pins, bool has_changed, const struct buffer *late);
/* After the held requests have been answered. */
void pins_end(struct pins *pins);

#endif
