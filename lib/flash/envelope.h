/* The envelope around the payload of every page except superblocks and parity: encryption, then
 * a checksum, then ECC. The encryption and the checksum also cover a binding, which says where
 * the page belongs. The binding is not stored, so a page is valid in only one place. */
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
    uint8_t nonce[16]; /* nonce and mac are zeros without encryption */
    uint8_t mac[16];
    uint8_t time[8];
    uint8_t crc[4];
    uint8_t ecc[ECC_BYTES];
};

struct binding {
    const struct keys *keys; /* NULL without encryption */
    const uint8_t *id;       /* of the image */
    uint32_t row;
    uint32_t index;
    uint64_t sequence;
    uint64_t salt;
};

/* Completes `count` pages whose payloads are filled in, with consecutive indexes from
 * first.index. With keys, the payloads are encrypted in place. */
void envelopes_encode(struct envelope *pages, uint32_t count, struct binding first,
                      const struct env *env, int64_t time_ns);

/* Checks a page and corrects it with ECC. Returns the number of bits corrected, or -EBADMSG. If
 * the checksum is right, the ECC bytes themselves are checked only if `thorough`. */
int envelope_correct(struct envelope *page, const struct binding *binding, bool thorough);
/* Decrypts a corrected page in place, if there are keys. If the page is forged, wipes its
 * payload and returns false. */
bool envelope_decrypt(struct envelope *page, const struct binding *binding);
/* Returns when the page was written, on the flash's clock. */
int64_t envelope_time_ns(const struct envelope *page);

/* XORs each of `count` pages into the corresponding one of `sums`. */
void envelopes_xor(struct envelope *sums, const struct envelope *pages, uint32_t count);

#endif
