/* Labels, which are the only pages besides the superblock that are rewritten in place.
 *
 * 1. A label has two copies: one before its row, and one half a band away. The valid copy with
 *    the higher generation counts.
 * 2. Between two syncs only the older copy is written. A crash therefore leaves the last durable
 *    content or a newer one.
 * 3. The other copy is written at the next sync, so that damage to one copy cannot bring back an
 *    old segment state.
 * 4. Each label records how many leading rows have had a label. A row among those that has none
 *    is damaged, unless it is spare. Any other row without a label was never used. Row 0's label
 *    is rewritten when the count grows, so that losing the newest rows does not lose the count
 *    too. */
#ifndef VOFS_FLASH_LABEL_H
#define VOFS_FLASH_LABEL_H

#include "flash/state.h"

/* At open: reads both copies of every label. Returns 0 or the host's error. With `tolerant`, a
 * copy that the host cannot read counts as damaged instead. */
int labels_load(struct flash *flash, bool tolerant);
/* Records that the label has changed in memory, so that the next two syncs write its copies. */
void label_touch(struct flash *flash, uint32_t row);
/* Reads the generation of one copy from the host. Returns 0, -EBADMSG if the page is no valid
 * label of this row and image, or the host's error. */
int label_read_generation(const struct flash *flash, uint32_t row, uint8_t copy,
                          uint64_t *generation);

#endif
