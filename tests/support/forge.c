/* This file follows the description of the format, and does not use the library's own encoders. */
#include "tests/support/forge.h"

#include "base/bytes.h"
#include "base/crc.h"

#include <sodium.h>

enum {
    CRC_OFFSET = FLASH_PAGE_BYTES - ECC_BYTES - 4
};

static void seal(uint8_t *page, uint32_t seed)
{
    put_u32(&(uint8_t *){page + CRC_OFFSET}, crc32c(seed, page, CRC_OFFSET));
    ecc_encode(page);
}

void seal_superblock(uint8_t page[FLASH_PAGE_BYTES])
{
    seal(page, 0);
}

void seal_page(struct envelope *page, const struct binding *binding)
{
    uint8_t bytes[ENVELOPE_ID_BYTES + 24];
    uint8_t hash[crypto_shorthash_siphash24_BYTES];
    uint8_t *at = bytes;
    put_bytes(&at, binding->id, ENVELOPE_ID_BYTES);
    put_u32(&at, binding->row);
    put_u32(&at, binding->index);
    put_u64(&at, binding->sequence);
    put_u64(&at, binding->salt);
    crypto_shorthash_siphash24(hash, bytes, sizeof bytes, binding->id);
    seal((uint8_t *)page, get_u32(&(const uint8_t *){hash}));
}
