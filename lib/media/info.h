/* Encoding what the media keeps in the labels about each row and each block. A change becomes
 * durable at the next sync. docs/format.md has the bytes. */
#ifndef VOFS_MEDIA_INFO_H
#define VOFS_MEDIA_INFO_H

#include "media/state.h"

enum block_state {
    BLOCK_SOUND,
    BLOCK_SUSPECT, /* gets a write test when its segment is next free */
    BLOCK_RETIRED,
};

#define MAPPING_OWN 0
#define MAPPING_MASKED UINT32_MAX

struct block_info {
    /* Which block of this die the row's segment uses: MAPPING_OWN, MAPPING_MASKED, or 1 plus the
     * number of the row that lends one. */
    uint32_t mapping;
    enum block_state state; /* of this block, whichever segment uses it */
    double base_rate;       /* this block's bit error rate with new data */
};

/* Decodes the row's info from its label. A row that was never used gives zeros. */
struct row_info row_info_load(const struct media *media, uint32_t number);
/* Puts media->rows[number].info in the row's label. */
void row_info_save(struct media *media, uint32_t number);
/* Decodes the block's info from its row's label. An unknown state counts as retired. */
struct block_info block_info_load(const struct media *media, struct flash_block block);
/* Puts the info in the label of the block's row. The base rate is rounded down to 1e-12. */
void block_info_save(struct media *media, struct flash_block block, struct block_info info);
/* Saves a new state for the block, except that a retired block stays retired. */
void block_set_state(struct media *media, struct flash_block block, enum block_state state);

#endif
