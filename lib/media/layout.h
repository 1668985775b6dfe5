/* Which blocks each segment has. For each die it has its own block, a spare from a retired row,
 * or none if the die is masked. A segment's blocks are counted from 0 in the order of their
 * dies, and its page indexes run through them, parity included. These functions keep media->size
 * right. */
#ifndef VOFS_MEDIA_LAYOUT_H
#define VOFS_MEDIA_LAYOUT_H

#include "media/state.h"

/* At open and after a growth: adds the rows that the media lacks to media->rows and media->size,
 * from their labels. A mapping that is out of range, or that names a block already lent, is changed
 * to masked. */
void layout_load(struct media *media);
/* Returns the segment's `nth` block. `nth` must be below the row's width. */
struct flash_block layout_block(const struct media *media, uint32_t number, uint32_t nth);
/* Sets `*block` to the segment's block of that die. Returns false if the die is masked. */
bool layout_block_of_die(const struct media *media, uint32_t number, uint32_t die,
                         struct flash_block *block);
/* Returns where page `index` of the segment lies on the flash. Lowers `*count` to the number of
 * pages from there on that are contiguous. */
struct flash_page layout_page(const struct media *media, uint32_t number, uint32_t index,
                              uint32_t *count);
/* Returns whether the block can be lent: its row is retired and holds no data, and the block
 * itself is neither lent nor retired. */
bool layout_is_spare(const struct media *media, struct flash_block block);
/* Gives the segment the spare block of that die with the lowest base rate. Returns false if
 * there is none, or if the host has no space for it. */
bool layout_take_spare(struct media *media, uint32_t number, uint32_t die);
/* Makes the segment do without a block of that die. */
void layout_mask(struct media *media, uint32_t number, uint32_t die);
/* Retires a free segment for good. Its own blocks become spares. */
void layout_retire(struct media *media, uint32_t number);
/* Retires a free segment that has lost over a quarter of its room. Returns true if the segment
 * is still in service. */
bool layout_retire_if_narrow(struct media *media, uint32_t number);
/* Gives the host the space of the segment's pages in [first, end), except for borrowed blocks. */
void layout_discard(struct media *media, uint32_t number, uint32_t first, uint32_t end);
/* Sets host space aside for one block. Returns as flash_reserve() does. */
int layout_reserve(struct media *media, struct flash_block block);

#endif
