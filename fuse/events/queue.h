/* The order in which event calls are made.
 *
 * The call for a new or moved directory works only until something enters that directory
 * (new_directories.h), and each call enters the directories on its own path. So the calls that
 * name a directory come before all others, whichever switch they are from, and a parent's comes
 * before its child's.
 *
 * Without memory a function leaves calls out, as some events are better than none. */
#ifndef VOFS_FUSE_EVENTS_QUEUE_H
#define VOFS_FUSE_EVENTS_QUEUE_H

#include "base/buffer.h"
#include "fuse/events/call.h"

struct call_list {
    struct buffer calls;
    size_t next;
};

/* Start from zero. */
struct call_queue {
    struct call_list urgent; /* calls that name a directory, and substitutes */
    struct call_list ordinary;
};

/* Adds a buffer of struct event_call. */
void call_queue_add(struct call_queue *queue, const struct buffer *calls);
/* Orders the calls by the tree as it is now. Call it after adding. */
void call_queue_sort(struct call_queue *queue, struct fs *fs);
/* Whether the next calls are urgent ones. */
bool call_queue_has_urgent(const struct call_queue *queue);
/* Points `*batch` to the next calls, which are all of one view, and leaves them in the queue.
 * Returns their number, or 0 at the end. */
size_t call_queue_peek(struct call_queue *queue, struct event_call **batch);
/* Takes that many calls off, and adds substitutes for those that are not done. */
void call_queue_pop(struct call_queue *queue, size_t count);
/* Frees what the queue owns. */
void call_queue_free(struct call_queue *queue);

#endif
