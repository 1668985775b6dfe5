#include "flash/envelope.h"

#include "base/bytes.h"
#include "base/crc.h"

#include <assert.h>
#include <errno.h>
#include <isa-l/erasure_code.h>
#include <sodium.h>

static_assert(sizeof(struct envelope) == ECC_PAGE_BYTES, "a page has no padding");
static_assert(ENVELOPE_ID_BYTES == crypto_shorthash_siphash24_KEYBYTES, "the id keys a hash");

enum {
    BINDING_BYTES = ENVELOPE_ID_BYTES + 24
};

/* The nonce is the page's random part, then its row and index. */
struct cipher_inputs {
    uint8_t nonce[crypto_aead_xchacha20poly1305_ietf_NPUBBYTES];
    uint8_t associated[BINDING_BYTES + sizeof(int64_t)];
};

static void put_binding(uint8_t **at, const struct binding *binding)
{
    put_bytes(at, binding->id, ENVELOPE_ID_BYTES);
    put_u32(at, binding->row);
    put_u32(at, binding->index);
    put_u64(at, binding->sequence);
    put_u64(at, binding->salt);
}

static struct cipher_inputs inputs_of(const struct envelope *page, const struct binding *binding)
{
    struct cipher_inputs inputs;
    uint8_t *at = inputs.nonce;
    put_bytes(&at, page->nonce, sizeof page->nonce);
    put_u32(&at, binding->row);
    put_u32(&at, binding->index);
    at = inputs.associated;
    put_binding(&at, binding);
    put_bytes(&at, page->time, sizeof page->time);
    return inputs;
}

/* The binding is hashed before it seeds the CRC, because a CRC is linear. With the plain
 * binding, the XOR of some pages could pass for another page, and stale parity would rebuild
 * wrong bytes. */
static uint32_t checksum(const struct envelope *page, const struct binding *binding)
{
    uint8_t bytes[BINDING_BYTES];
    uint8_t hash[crypto_shorthash_siphash24_BYTES];
    put_binding(&(uint8_t *){bytes}, binding);
    crypto_shorthash_siphash24(hash, bytes, sizeof bytes, binding->id);
    return crc32c(get_u32(&(const uint8_t *){hash}), page, offsetof(struct envelope, crc));
}

/* The nonce is random and not a counter, because a crash or a copy of the image would repeat a
 * counter. */
void envelopes_encode(struct envelope *pages, uint32_t count, struct binding first,
                      const struct env *env, int64_t time_ns)
{
    uint8_t nonce[sizeof pages->nonce] = {0};
    if (first.keys)
        env->random(env->context, nonce, sizeof nonce);
    for (struct envelope *page = pages; page < pages + count; page++, first.index++) {
        memcpy(page->nonce, nonce, sizeof nonce);
        memset(page->mac, 0, sizeof page->mac);
        put_u64(&(uint8_t *){page->time}, (uint64_t)time_ns);
        if (first.keys) {
            struct cipher_inputs inputs = inputs_of(page, &first);
            crypto_aead_xchacha20poly1305_ietf_encrypt_detached(
                page->payload, page->mac, NULL, page->payload, sizeof page->payload,
                inputs.associated, sizeof inputs.associated, NULL, inputs.nonce, first.keys->pages);
        }
        put_u32(&(uint8_t *){page->crc}, checksum(page, &first));
        ecc_encode(page);
    }
}

static bool is_intact(const struct envelope *page, const struct binding *binding)
{
    return get_u32(&(const uint8_t *){page->crc}) == checksum(page, binding);
}

int envelope_correct(struct envelope *page, const struct binding *binding, bool thorough)
{
    if (!is_intact(page, binding)) {
        int bits = ecc_correct(page);
        return bits > 0 && is_intact(page, binding) ? bits : -EBADMSG;
    }
    if (!thorough)
        return 0;
    uint8_t stored[ECC_BYTES];
    memcpy(stored, page->ecc, ECC_BYTES);
    ecc_encode(page);
    int bits = 0;
    for (size_t i = memcmp(stored, page->ecc, ECC_BYTES) == 0 ? ECC_BYTES : 0; i < ECC_BYTES; i++)
        bits += __builtin_popcount(stored[i] ^ page->ecc[i]);
    return bits;
}

bool envelope_decrypt(struct envelope *page, const struct binding *binding)
{
    if (!binding->keys)
        return true;
    struct cipher_inputs inputs = inputs_of(page, binding);
    return crypto_aead_xchacha20poly1305_ietf_decrypt_detached(
               page->payload, NULL, page->payload, sizeof page->payload, page->mac,
               inputs.associated, sizeof inputs.associated, inputs.nonce,
               binding->keys->pages) == 0;
}

int64_t envelope_time_ns(const struct envelope *page)
{
    return (int64_t)get_u64(&(const uint8_t *){page->time});
}

/* ISA-L's XOR needs aligned buffers and a separate destination. Its multiply-and-add needs
 * neither, and with a coefficient of 1 it is an XOR. */
void envelopes_xor(struct envelope *sums, const struct envelope *pages, uint32_t count)
{
    unsigned char table[32];
    unsigned char *sum = (unsigned char *)sums;
    ec_init_tables(1, 1, &(unsigned char){1}, table);
    ec_encode_data_update((int)(count * sizeof *pages), 1, 1, 0, table,
                          (unsigned char *)(uintptr_t)pages, &sum);
}
