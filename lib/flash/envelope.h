/* What every page but a superblock has around its payload: encryption, then a checksum, then ECC.
 * The first two also cover a binding, which is not stored, so a page is good in one place only. */
#ifndef VOFS_FLASH_ENVELOPE_H
#define VOFS_FLASH_ENVELOPE_H

#include "flash/ecc.h"
#include "flash/keys.h"

enum {
    ENVELOPE_ID_BYTES = 16,
    ENVELOPE_PAYLOAD_BYTES = ECC_PAGE_BYTES - ECC_BYTES - 44,
};

struct envelope {
    uint8_t payload[ENVELOPE_PAYLOAD_BYTES];
    uint8_t nonce[16]; /* this and the next are zeros without encryption */
    uint8_t mac[16];
    uint8_t time[8];
    uint8_t crc[4];
    uint8_t ecc[ECC_BYTES];
};

struct binding {
    const struct keys *keys; /* or NULL */
    const uint8_t *id;       /* of the image */
    uint32_t row;
    uint32_t index;
    uint64_t sequence;
    uint64_t salt;
};

/* Closes pages of consecutive indexes. With keys, their payloads are encrypted in place. */
void envelopes_close(struct envelope *pages, uint32_t count, struct binding first,
                     const struct env *env, int64_t time_ns);

/* Makes the page what was written, and returns how many bits that took, or -EBADMSG. If the
 * checksum is right, it looks at the ECC only if `thorough`. */
int envelope_mend(struct envelope *page, const struct binding *binding, bool thorough);
/* Decrypts a mended page in place. Returns false if it is forged, and wipes its payload. */
bool envelope_open(struct envelope *page, const struct binding *binding);
int64_t envelope_time_ns(const struct envelope *page);

/* XORs pages into others. */
void envelopes_add(struct envelope *sums, const struct envelope *pages, uint32_t count);

#endif
