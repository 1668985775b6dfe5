/* Makes altered pages look sound, as anybody who has the image can. */
#ifndef VOFS_TESTS_FORGE_H
#define VOFS_TESTS_FORGE_H

#include "flash/superblock.h"

/* Both functions set the page's checksum and ECC. */
void seal_superblock(uint8_t page[FLASH_PAGE_BYTES]);
void seal_page(struct envelope *page, const struct binding *binding);

#endif
