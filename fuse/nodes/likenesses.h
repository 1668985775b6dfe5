/* In a transaction of a tracked directory, a file shows the inode number of the host's file, and
 * until it is changed also its ctime. git has both in its index, and would otherwise take every
 * file for changed.
 *
 * A transaction keeps the list that was the latest when it got its tag, so its numbers never
 * change. No call takes any other lock while it holds this table's. */
#ifndef VOFS_FUSE_NODES_LIKENESSES_H
#define VOFS_FUSE_NODES_LIKENESSES_H

#include "base/buffer.h"
#include "track/track.h"

struct likenesses;

/* Returns an empty table for so many tags, or NULL without memory. */
struct likenesses *likenesses_new(uint32_t tag_count);
/* Frees the table, or does nothing with NULL. */
void likenesses_free(struct likenesses *table);

/* Takes over a sorted list of struct track_likeness as the latest. */
void likenesses_publish(struct likenesses *table, struct buffer *list);
/* Gives a tag the latest list, or with `has_list` false takes its list away. */
void likenesses_assign(struct likenesses *table, uint32_t tag, bool has_list);
/* Whether the tag has a list. */
bool likenesses_are_assigned(const struct likenesses *table, uint32_t tag);
/* Looks an inode up in the tag's list. */
bool likenesses_find(struct likenesses *table, uint32_t tag, uint64_t ino,
                     struct track_likeness *found);

#endif
