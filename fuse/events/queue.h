/* The order in which deeds are replayed.
 *
 * A new or moved directory can be replayed only until something looks it up, and the replay itself
 * looks up each directory on the way to a deed. So the deeds that name a directory come before all
 * others, whichever switch they are from, and each after those of the directories on its way. */
#ifndef VOFS_FUSE_EVENTS_QUEUE_H
#define VOFS_FUSE_EVENTS_QUEUE_H

#include "fuse/events/call.h"

struct deed_queue {
    struct buffer deeds;
    size_t next;
};

/* Start from zero. Without memory a call leaves deeds out, as a part is better than none. */
struct agenda {
    struct deed_queue urgent; /* those that name a directory, and those that stand in for others */
    struct deed_queue ordinary;
};

void agenda_add(struct agenda *agenda, const struct buffer *deeds);
/* Call it after adding. It goes by the tree as it is now. */
void agenda_sort(struct agenda *agenda, struct fs *fs);

/* Returns how many deeds of one view are next, or 0 at the end. They stay on the agenda. */
size_t agenda_peek(struct agenda *agenda, struct deed **batch);
/* Takes that many off, and adds what stands in for those that are not done. */
void agenda_pass(struct agenda *agenda, size_t count);
void agenda_free(struct agenda *agenda);

#endif
