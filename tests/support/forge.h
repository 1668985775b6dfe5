/* Making altered pages look sound, as anybody can who has the image. */
#ifndef VOFS_TESTS_FORGE_H
#define VOFS_TESTS_FORGE_H

#include "flash/superblock.h"

/* These set the checksum and the ECC. */
void seal_superblock(uint8_t page[FLASH_PAGE_BYTES]);
void seal_page(struct envelope *page, const struct binding *binding);

#endif
