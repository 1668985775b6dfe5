/* Retiring and replacing the blocks of a free segment, between two of its erase cycles. Both
 * functions return false if the segment itself is retired, or ends up so. */
#ifndef VOFS_MEDIA_RETIRE_H
#define VOFS_MEDIA_RETIRE_H

#include "media/state.h"

/* Gives each suspect block a write test and retires those that fail. Then replaces every retired
 * block with a spare, or masks its die. */
bool retire_bad_blocks(struct media *media, uint32_t number);
/* Erases all blocks of the segment. A block that fails is retired, and is replaced or masked. */
bool retire_while_erasing(struct media *media, uint32_t number);

#endif
