#include "flash/superblock.h"

#include "base/bytes.h"
#include "base/crc.h"

#include <errno.h>
#include <inttypes.h>
#include <sodium.h>

static const char magic[8] = "vofs\r\n\x1a\n";
static const char end_marker_magic[8] = "vofs end";
static const uint8_t zeros[FLASH_PAGE_BYTES];

enum {
    CHECKED_BYTES = FLASH_PAGE_BYTES - ECC_BYTES - 4,
    SECTOR_BYTES = 512,
};

static void put_geometry(uint8_t **at, const struct flash_geometry *geometry)
{
    put_u32(at, geometry->dies);
    put_u32(at, geometry->pages_per_block);
    put_u32(at, geometry->parity_dies);
    put_u32(at, geometry->spare_period);
    put_u32(at, geometry->rows);
    for (size_t band = 0; band < FLASH_BANDS; band++)
        put_u32(at, geometry->band_ends[band]);
}

static void get_geometry(const uint8_t **at, struct flash_geometry *geometry)
{
    geometry->dies = get_u32(at);
    geometry->pages_per_block = get_u32(at);
    geometry->parity_dies = get_u32(at);
    geometry->spare_period = get_u32(at);
    geometry->rows = get_u32(at);
    for (size_t band = 0; band < FLASH_BANDS; band++)
        geometry->band_ends[band] = get_u32(at);
}

static void put_ageing(uint8_t **at, const struct ageing *ageing)
{
    put_u32(at, ageing->endurance);
    put_u64(at, ageing->seed);
    put_u32(at, ageing->bad_ppm);
    put_u32(at, ageing->failure_ppm);
    put_u64(at, ageing->dead_dies);
    put_u32(at, ageing->cycles);
    put_u32(at, ageing->reads);
    put_u64(at, (uint64_t)ageing->clock_ns);
}

static void get_ageing(const uint8_t **at, struct ageing *ageing)
{
    ageing->endurance = get_u32(at);
    ageing->seed = get_u64(at);
    ageing->bad_ppm = get_u32(at);
    ageing->failure_ppm = get_u32(at);
    ageing->dead_dies = get_u64(at);
    ageing->cycles = get_u32(at);
    ageing->reads = get_u32(at);
    ageing->clock_ns = (int64_t)get_u64(at);
}

static void put_slot(uint8_t **at, const struct key_slot *slot)
{
    put_u32(at, slot->cost.passes);
    put_u32(at, slot->cost.memory_kib);
    put_bytes(at, slot->salt, sizeof slot->salt);
    put_bytes(at, slot->nonce, sizeof slot->nonce);
    put_bytes(at, slot->wrapped, sizeof slot->wrapped);
}

static void get_slot(const uint8_t **at, struct key_slot *slot)
{
    slot->cost.passes = get_u32(at);
    slot->cost.memory_kib = get_u32(at);
    get_bytes(at, slot->salt, sizeof slot->salt);
    get_bytes(at, slot->nonce, sizeof slot->nonce);
    get_bytes(at, slot->wrapped, sizeof slot->wrapped);
}

/* Encodes the whole page. Returns how many bytes precede the MAC. */
static size_t encode(const struct superblock *super, uint8_t page[FLASH_PAGE_BYTES])
{
    memset(page, 0, FLASH_PAGE_BYTES);
    uint8_t *at = page;
    put_bytes(&at, magic, sizeof magic);
    put_u32(&at, FLASH_FORMAT);
    put_u32(&at, FLASH_PAGE_BYTES);
    put_u64(&at, super->features);
    put_u64(&at, super->options);
    put_bytes(&at, super->id, sizeof super->id);
    put_bytes(&at, super->secret, sizeof super->secret);
    put_u64(&at, super->image_bytes);
    put_u64(&at, (uint64_t)super->created_ns);
    put_geometry(&at, &super->geometry);
    put_ageing(&at, &super->ageing);
    put_slot(&at, &super->slot);
    size_t signed_bytes = (size_t)(at - page);
    put_bytes(&at, super->mac, sizeof super->mac);
    at = page + CHECKED_BYTES;
    put_u32(&at, crc32c(0, page, CHECKED_BYTES));
    ecc_encode(page);
    return signed_bytes;
}

static bool is_intact(const uint8_t page[FLASH_PAGE_BYTES])
{
    return get_u32(&(const uint8_t *){page + CHECKED_BYTES}) == crc32c(0, page, CHECKED_BYTES);
}

static bool is_sound(const struct superblock *super)
{
    return geometry_is_sound(&super->geometry, super->image_bytes) && super->ageing.clock_ns >= 0 &&
           super->ageing.clock_ns <= AGEING_CLOCK_NS_MAX &&
           (!(super->features & FLASH_FEATURE_ENCRYPTED) || key_cost_is_sound(super->slot.cost));
}

/* Returns 0, -EMEDIUMTYPE (not an image), -EBADMSG (damaged) or -EPROTONOSUPPORT (too new). */
static int decode(uint8_t page[FLASH_PAGE_BYTES], struct superblock *super, struct error *error)
{
    if (!is_intact(page))
        (void)ecc_correct(page);
    if (memcmp(page, magic, sizeof magic) != 0)
        return -EMEDIUMTYPE;
    if (!is_intact(page))
        return -EBADMSG;
    const uint8_t *at = page + sizeof magic;
    uint32_t format = get_u32(&at);
    if (format > FLASH_FORMAT)
        return error_set(error, -EPROTONOSUPPORT,
                         "has format %" PRIu32 ", but this vofs reads only format %d; "
                         "use a newer vofs",
                         format, FLASH_FORMAT);
    uint32_t page_bytes = get_u32(&at);
    super->features = get_u64(&at);
    uint32_t unknown = (uint32_t)super->features & ~(uint32_t)FLASH_FEATURES_KNOWN;
    if (unknown != 0)
        return error_set(error, -EPROTONOSUPPORT,
                         "needs features 0x%" PRIx32 " that this vofs lacks; use a newer vofs",
                         unknown);
    super->options = get_u64(&at);
    get_bytes(&at, super->id, sizeof super->id);
    get_bytes(&at, super->secret, sizeof super->secret);
    super->image_bytes = get_u64(&at);
    super->created_ns = (int64_t)get_u64(&at);
    get_geometry(&at, &super->geometry);
    get_ageing(&at, &super->ageing);
    get_slot(&at, &super->slot);
    get_bytes(&at, super->mac, sizeof super->mac);
    return format == FLASH_FORMAT && page_bytes == FLASH_PAGE_BYTES && is_sound(super) ? 0
                                                                                       : -EBADMSG;
}

/* Copies are read past the host's cache, which would hide damage to the disk from a scrub. */
static int read_copy(struct backing *backing, uint64_t offset, struct superblock *super,
                     struct error *error)
{
    uint8_t page[FLASH_PAGE_BYTES];
    int result = backing_read_uncached(backing, offset, page, sizeof page);
    return result < 0 ? result : decode(page, super, error);
}

static bool page_equals(struct backing *backing, uint64_t offset,
                        const uint8_t page[FLASH_PAGE_BYTES])
{
    uint8_t found[FLASH_PAGE_BYTES];
    return backing_read_uncached(backing, offset, found, sizeof found) == 0 &&
           memcmp(found, page, sizeof found) == 0;
}

/* Returns where the image ends according to the device's end marker, or `device_end` without
 * one. */
static uint64_t find_end(struct backing *backing, uint64_t device_end)
{
    uint8_t marker[sizeof end_marker_magic + sizeof(uint64_t)];
    if (backing_read(backing, device_end - FLASH_PAGE_BYTES, marker, sizeof marker) < 0 ||
        memcmp(marker, end_marker_magic, sizeof end_marker_magic) != 0)
        return device_end;
    uint64_t end = get_u64(&(const uint8_t *){marker + sizeof end_marker_magic});
    return end >= FLASH_PAGE_BYTES && end < device_end ? end : device_end;
}

static bool is_blank(struct backing *backing, uint64_t offset)
{
    return page_equals(backing, offset, zeros);
}

/* Returns whether the backing's last page, which is beyond the image, may be overwritten. If
 * another tool copied the image here, the rest may hold someone's data. But a growth that was cut
 * short leaves this image's own superblock there. If that write was torn too, it is known by the
 * hole between the image and the end of the file. */
static bool may_mark(struct backing *backing, const struct superblock *super, uint64_t last)
{
    uint8_t page[FLASH_PAGE_BYTES];
    if (backing_read(backing, last, page, sizeof page) < 0)
        return false;
    if (is_zeros(page, sizeof page) ||
        memcmp(page, end_marker_magic, sizeof end_marker_magic) == 0 ||
        memmem(page, SECTOR_BYTES, super->id, sizeof super->id))
        return true;
    return !backing->is_device && last > super->image_bytes &&
           is_blank(backing, super->image_bytes) && is_blank(backing, last - sizeof page);
}

int superblock_write_end_marker(struct backing *backing, const struct superblock *super)
{
    uint64_t device_end = backing->size_bytes / FLASH_PAGE_BYTES * FLASH_PAGE_BYTES;
    uint8_t page[FLASH_PAGE_BYTES] = {0};
    uint8_t *at = page;
    if (device_end <= super->image_bytes || find_end(backing, device_end) == super->image_bytes ||
        !may_mark(backing, super, device_end - sizeof page) ||
        backing->ops->reserve(backing, device_end - sizeof page, sizeof page) < 0)
        return 0;
    put_bytes(&at, end_marker_magic, sizeof end_marker_magic);
    put_u64(&at, super->image_bytes);
    return backing_write(backing, device_end - sizeof page, page, sizeof page);
}

bool superblock_has_magic(const void *start, size_t length)
{
    return length >= sizeof magic && memcmp(start, magic, sizeof magic) == 0;
}

static int read_either_copy(struct backing *backing, struct superblock *super, struct error *error)
{
    uint64_t pages = backing->size_bytes / FLASH_PAGE_BYTES;
    if (pages == 0) {
        char start[sizeof magic];
        if (backing_read(backing, 0, start, sizeof start) == 0 &&
            memcmp(start, magic, sizeof magic) == 0)
            return error_set(error, -EBADMSG, "is truncated; restore it from a full copy");
        return -EMEDIUMTYPE;
    }
    int first = read_copy(backing, 0, super, error);
    if (first == 0 || first == -EPROTONOSUPPORT)
        return first;
    uint64_t end = find_end(backing, pages * FLASH_PAGE_BYTES);
    int last = read_copy(backing, end - FLASH_PAGE_BYTES, super, error);
    /* An archive or a disk that merely ends with an image is not that image. */
    if (last == 0 && super->image_bytes != end)
        last = -EMEDIUMTYPE;
    int result = last == -EMEDIUMTYPE ? first : last;
    if (result == -EBADMSG)
        return error_set(error, result, "has no sound superblock; restore it from a copy");
    return result;
}

int superblock_load(struct backing *backing, struct superblock *super, struct error *error)
{
    int result = read_either_copy(backing, super, error);
    if (result == -EMEDIUMTYPE)
        return error_set(error, result, "not a vofs image; 'vofs mkfs' makes one");
    if (result < 0)
        return result;
    if (backing->size_bytes < super->image_bytes)
        return error_set(error, -EBADMSG,
                         "is truncated: it has %" PRIu64 " of its %" PRIu64 " bytes; restore it "
                         "from a full copy, or extend it with truncate(1) and run 'vofs fsck'",
                         backing->size_bytes, super->image_bytes);
    return 0;
}

int superblock_check_writable(const struct superblock *super, struct error *error)
{
    uint64_t unknown = super->features & ~(uint64_t)FLASH_FEATURES_KNOWN;
    return unknown == 0 ? 0
                        : error_set(error, -EPROTONOSUPPORT,
                                    "can be written only with features 0x%" PRIx64
                                    " that this vofs lacks; use a newer vofs, or '-o ro'",
                                    unknown);
}

uint32_t superblock_bad_copies(struct backing *backing, const struct superblock *super)
{
    uint8_t page[FLASH_PAGE_BYTES];
    encode(super, page);
    return (uint32_t)(!page_equals(backing, 0, page) +
                      !page_equals(backing, super->image_bytes - FLASH_PAGE_BYTES, page));
}

/* Returns whether each sector of the copy at `offset` equals that of `one` or that of `other`. */
static bool is_mixed_from(struct backing *backing, uint64_t offset, const uint8_t *one,
                          const uint8_t *other)
{
    uint8_t page[FLASH_PAGE_BYTES];
    bool is = backing_read_uncached(backing, offset, page, sizeof page) == 0;
    for (size_t at = 0; at < sizeof page && is; at += SECTOR_BYTES)
        is = memcmp(page + at, one + at, SECTOR_BYTES) == 0 ||
             memcmp(page + at, other + at, SECTOR_BYTES) == 0;
    return is;
}

bool superblock_is_half_updated(struct backing *backing, const struct superblock *super,
                                const struct keys *keys)
{
    uint8_t page[FLASH_PAGE_BYTES];
    uint8_t other_page[FLASH_PAGE_BYTES];
    encode(super, page);
    /* This steps through every nonempty subset of the bits. */
    const uint64_t changing = FLASH_FEATURES_ADDED | FLASH_FEATURE_UNDER_WIPE;
    for (uint64_t bits = changing; bits != 0; bits = (bits - 1) & changing) {
        struct superblock other = *super;
        other.features ^= bits;
        superblock_sign(&other, keys);
        encode(&other, other_page);
        if (is_mixed_from(backing, 0, page, other_page) &&
            is_mixed_from(backing, super->image_bytes - FLASH_PAGE_BYTES, page, other_page))
            return true;
    }
    return false;
}

int superblock_store(struct backing *backing, const struct superblock *super)
{
    uint8_t page[FLASH_PAGE_BYTES];
    encode(super, page);
    const uint64_t offsets[SUPERBLOCK_COPIES] = {super->image_bytes - FLASH_PAGE_BYTES, 0};
    /* The first copy is the one that counts, so it is written last. If it is bad, it is written
     * first, while the only good copy is still intact. */
    bool is_first_bad = read_copy(backing, 0, &(struct superblock){0}, &(struct error){0}) < 0;
    int result = 0;
    for (size_t turn = 0; turn < SUPERBLOCK_COPIES && result == 0; turn++) {
        size_t copy = turn ^ is_first_bad;
        if (!page_equals(backing, offsets[copy], page))
            result = backing_write(backing, offsets[copy], page, sizeof page);
        if (result == 0)
            result = backing->ops->sync(backing);
    }
    return result < 0 ? result : superblock_write_end_marker(backing, super);
}

/* Once the backing has grown, the old last copy cannot be found. The new one is therefore durable
 * before the first is touched. The first is then read back, since a host that had lost that write
 * would hide all the new rows from the next open. Last, the old copy is wiped. It would keep
 * working with this passphrase after the passphrase is changed. */
int superblock_store_larger(struct backing *backing, const struct superblock *super,
                            uint64_t old_bytes)
{
    uint8_t page[FLASH_PAGE_BYTES];
    encode(super, page);
    int result = backing_write(backing, super->image_bytes - sizeof page, page, sizeof page);
    if (result == 0)
        result = backing->ops->sync(backing);
    if (result == 0)
        result = superblock_store(backing, super);
    if (result == 0 && !page_equals(backing, 0, page))
        result = superblock_store(backing, super);
    if (result == 0)
        result = backing_write(backing, old_bytes - sizeof zeros, zeros, sizeof zeros);
    return result < 0 ? result : backing->ops->sync(backing);
}

void superblock_sign(struct superblock *super, const struct keys *keys)
{
    uint8_t page[FLASH_PAGE_BYTES];
    if (keys)
        crypto_auth(super->mac, page, encode(super, page), keys->superblock);
}

/* A passphrase for a plain image is refused. Someone may have put that image in the place of an
 * encrypted one, in order to read what is written to it. */
int superblock_unlock(const struct superblock *super, const struct env *env, struct keys **keys,
                      struct error *error)
{
    *keys = NULL;
    if (!(super->features & FLASH_FEATURE_ENCRYPTED))
        return env->passphrase && (env->passphrase->file || env->passphrase->bytes)
                   ? error_set(error, -ENOKEY, "is not encrypted, but a passphrase was given")
                   : 0;
    uint8_t page[FLASH_PAGE_BYTES];
    int result = keys_unwrap(&super->slot, env->passphrase, keys, error);
    if (result < 0 ||
        crypto_auth_verify(super->mac, page, encode(super, page), (*keys)->superblock) == 0)
        return result;
    keys_free(*keys);
    *keys = NULL;
    return error_set(error, -EILSEQ,
                     "its superblock was altered by someone who lacked the passphrase; restore it "
                     "from a copy");
}
