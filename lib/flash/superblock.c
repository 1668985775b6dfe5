#include "flash/superblock.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "base/crc.h"

#include <errno.h>
#include <inttypes.h>
#include <sodium.h>

static const char magic[8] = "vofs\r\n\x1a\n";

enum {
    CHECKED_BYTES = FLASH_PAGE_BYTES - 4,
    LABELS_PER_ROW = 2,
    COPIES = 2
};

#define IMAGE_BYTES_MIN (16 * MIB)
#define IMAGE_BYTES_MAX (16 * KIB * GIB)

static uint64_t rows_that_fit(const struct flash_geometry *geometry, uint64_t image_bytes)
{
    uint64_t row_pages = (uint64_t)geometry->dies * geometry->pages_per_block + LABELS_PER_ROW;
    return excess_u64(image_bytes / FLASH_PAGE_BYTES, COPIES) / row_pages;
}

static bool are_bands_sound(const struct superblock *super)
{
    const uint32_t *ends = super->band_ends;
    for (size_t band = 0; band < FLASH_BANDS; band++)
        if (ends[band] > super->geometry.rows ||
            (band > 0 && ends[band] != 0 && (ends[band - 1] == 0 || ends[band] <= ends[band - 1])))
            return false;
    return true;
}

static bool is_sound(const struct superblock *super)
{
    const struct flash_geometry *geometry = &super->geometry;
    uint64_t row_pages = (uint64_t)geometry->dies * geometry->pages_per_block;
    return geometry->dies <= FLASH_DIES_MAX && row_pages >= FLASH_ROW_PAGES_MIN &&
           row_pages <= FLASH_ROW_PAGES_MAX && geometry->rows >= FLASH_ROWS_MIN &&
           geometry->rows <= FLASH_ROWS_MAX && are_bands_sound(super) &&
           super->image_bytes % FLASH_PAGE_BYTES == 0 &&
           geometry->rows <= rows_that_fit(geometry, super->image_bytes);
}

static void set_size(struct superblock *super, uint64_t image_bytes)
{
    uint32_t rows_before = super->geometry.rows;
    super->image_bytes = image_bytes - image_bytes % FLASH_PAGE_BYTES;
    super->geometry.rows =
        (uint32_t)min_u64(rows_that_fit(&super->geometry, image_bytes), UINT32_MAX);
    size_t band = 0;
    while (band < FLASH_BANDS && super->band_ends[band] != 0)
        band++;
    if (band < FLASH_BANDS && super->geometry.rows > rows_before)
        super->band_ends[band] = super->geometry.rows;
}

/* Rows of 4 MiB; smaller where the groomer's reserve would take too much of a small image, and
 * larger where there would be too many labels to read at mount. */
static struct flash_geometry choose_geometry(uint64_t image_bytes)
{
    struct flash_geometry geometry = {.dies = 16, .pages_per_block = 64};
    while (geometry.dies > 4 && rows_that_fit(&geometry, image_bytes) < 100)
        geometry.dies /= 2;
    while (geometry.dies * geometry.pages_per_block < FLASH_ROW_PAGES_MAX &&
           rows_that_fit(&geometry, image_bytes) > FLASH_ROWS_MAX / 8)
        geometry.pages_per_block *= 2;
    return geometry;
}

int superblock_plan(const struct flash_params *params, const struct env *env,
                    struct superblock *super, struct error *error)
{
    *super = (struct superblock){
        .geometry = {.dies = params->dies, .pages_per_block = params->pages_per_block},
        .options = params->options,
        .created_ns = env->wall_ns(env->context)};
    if (params->dies == 0) {
        if (params->image_bytes < IMAGE_BYTES_MIN || params->image_bytes > IMAGE_BYTES_MAX)
            return error_set(error, -EINVAL, "the size must be from 16M to 16T");
        super->geometry = choose_geometry(params->image_bytes);
    }
    set_size(super, params->image_bytes);
    if (!is_sound(super))
        return error_set(error, -EINVAL, "the geometry does not suit the size");
    env->random(env->context, super->id, sizeof super->id);
    env->random(env->context, super->secret, sizeof super->secret);
    return 0;
}

static void encode(const struct superblock *super, uint8_t page[FLASH_PAGE_BYTES])
{
    memset(page, 0, FLASH_PAGE_BYTES);
    uint8_t *at = page;
    put_bytes(&at, magic, sizeof magic);
    put_u32(&at, FLASH_FORMAT);
    put_u32(&at, FLASH_PAGE_BYTES);
    put_u64(&at, 0); /* required features: none is defined */
    put_u64(&at, super->options);
    put_bytes(&at, super->id, sizeof super->id);
    put_bytes(&at, super->secret, sizeof super->secret);
    put_u64(&at, super->image_bytes);
    put_u64(&at, (uint64_t)super->created_ns);
    put_u32(&at, super->geometry.dies);
    put_u32(&at, super->geometry.pages_per_block);
    put_u32(&at, super->geometry.rows);
    for (size_t band = 0; band < FLASH_BANDS; band++)
        put_u32(&at, super->band_ends[band]);
    at = page + CHECKED_BYTES;
    put_u32(&at, crc32c(0, page, CHECKED_BYTES));
}

/* Returns 0, -EMEDIUMTYPE (not ours), -EBADMSG (damaged) or -EPROTONOSUPPORT (too new). */
static int decode(const uint8_t page[FLASH_PAGE_BYTES], struct superblock *super,
                  struct error *error)
{
    if (memcmp(page, magic, sizeof magic) != 0)
        return -EMEDIUMTYPE;
    const uint8_t *at = page + CHECKED_BYTES;
    if (get_u32(&at) != crc32c(0, page, CHECKED_BYTES))
        return -EBADMSG;
    at = page + sizeof magic;
    uint32_t format = get_u32(&at);
    if (format > FLASH_FORMAT)
        return error_set(error, -EPROTONOSUPPORT,
                         "has format %" PRIu32 ", but this vofs reads only format %d; "
                         "use a newer vofs",
                         format, FLASH_FORMAT);
    uint32_t page_bytes = get_u32(&at);
    uint64_t features = get_u64(&at);
    if (features != 0)
        return error_set(error, -EPROTONOSUPPORT,
                         "needs features 0x%" PRIx64 " that this vofs lacks; use a newer vofs",
                         features);
    super->options = get_u64(&at);
    get_bytes(&at, super->id, sizeof super->id);
    get_bytes(&at, super->secret, sizeof super->secret);
    super->image_bytes = get_u64(&at);
    super->created_ns = (int64_t)get_u64(&at);
    super->geometry.dies = get_u32(&at);
    super->geometry.pages_per_block = get_u32(&at);
    super->geometry.rows = get_u32(&at);
    for (size_t band = 0; band < FLASH_BANDS; band++)
        super->band_ends[band] = get_u32(&at);
    return format == FLASH_FORMAT && page_bytes == FLASH_PAGE_BYTES && is_sound(super) ? 0
                                                                                       : -EBADMSG;
}

static int read_copy(struct backing *backing, uint64_t offset, struct superblock *super,
                     struct error *error)
{
    uint8_t page[FLASH_PAGE_BYTES];
    int result = backing_read(backing, offset, page, sizeof page);
    return result < 0 ? result : decode(page, super, error);
}

static bool holds(struct backing *backing, uint64_t offset, const uint8_t page[FLASH_PAGE_BYTES])
{
    uint8_t found[FLASH_PAGE_BYTES];
    return backing_read(backing, offset, found, sizeof found) == 0 &&
           memcmp(found, page, sizeof found) == 0;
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
    int last = read_copy(backing, (pages - 1) * FLASH_PAGE_BYTES, super, error);
    /* An archive or a disk that merely ends with an image is not that image. */
    if (last == 0 && super->image_bytes != pages * FLASH_PAGE_BYTES)
        last = -EMEDIUMTYPE;
    int result = last == -EMEDIUMTYPE ? first : last;
    if (result == -EBADMSG)
        return error_set(error, result, "has no sound superblock; restore it from a copy");
    return result;
}

int superblock_load(struct backing *backing, struct superblock *super, bool *both_good,
                    struct error *error)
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
    uint8_t page[FLASH_PAGE_BYTES];
    encode(super, page);
    *both_good =
        holds(backing, 0, page) && holds(backing, super->image_bytes - FLASH_PAGE_BYTES, page);
    return 0;
}

int superblock_store(struct backing *backing, const struct superblock *super)
{
    uint8_t page[FLASH_PAGE_BYTES];
    encode(super, page);
    const uint64_t offsets[COPIES] = {super->image_bytes - FLASH_PAGE_BYTES, 0};
    int result = 0;
    for (size_t copy = 0; copy < COPIES && result == 0; copy++) {
        if (!holds(backing, offsets[copy], page))
            result = backing_write(backing, offsets[copy], page, sizeof page);
        if (result == 0)
            result = backing->ops->sync(backing);
    }
    return result;
}

static int resize(struct backing *backing, uint64_t image_bytes, struct error *error)
{
    int result = backing->ops->resize(backing, image_bytes);
    if (result == -EFBIG)
        return error_set(error, result, "the host cannot hold %" PRIu64 " bytes there",
                         image_bytes);
    return result;
}

/* Old labels and pages may stay on a device, as the new id disowns them. Old superblocks may not.
 */
static int wipe(struct backing *backing)
{
    static const uint8_t zeros[FLASH_PAGE_BYTES];
    if (!backing->is_device)
        return backing->ops->resize(backing, 0);
    uint64_t last = (backing->size_bytes / FLASH_PAGE_BYTES - 1) * FLASH_PAGE_BYTES;
    int result = backing_write(backing, last, zeros, sizeof zeros);
    return result < 0 ? result : backing_write(backing, 0, zeros, sizeof zeros);
}

int superblock_format(struct backing *backing, const struct superblock *super, struct error *error)
{
    /* Learn whether the host takes the size before anything is destroyed. */
    int result = resize(backing, max_u64(super->image_bytes, backing->size_bytes), error);
    if (result == 0)
        result = wipe(backing);
    if (result == 0)
        result = resize(backing, super->image_bytes, error);
    if (result == 0)
        result = backing->ops->sync(backing);
    return result < 0 ? result : superblock_store(backing, super);
}

int superblock_grow(struct backing *backing, uint64_t image_bytes, struct error *error)
{
    struct superblock super;
    bool both_good;
    int result = superblock_load(backing, &super, &both_good, error);
    if (result < 0)
        return result;
    if (image_bytes < super.image_bytes)
        return error_set(error, -EINVAL, "already has %" PRIu64 " bytes, and cannot shrink",
                         super.image_bytes);
    struct superblock grown = super;
    set_size(&grown, image_bytes);
    if (!is_sound(&grown))
        return error_set(error, -EFBIG, "can grow to %" PRIu64 " GiB at most",
                         (uint64_t)FLASH_ROWS_MAX * super.geometry.dies *
                             super.geometry.pages_per_block * FLASH_PAGE_BYTES / GIB);
    /* Once the file is longer its last copy cannot be found, so the first must be good. */
    result = superblock_store(backing, &super);
    if (result == 0)
        result = resize(backing, grown.image_bytes, error);
    return result < 0 ? result : superblock_store(backing, &grown);
}

int superblock_is_blank(struct backing *backing, bool *blank)
{
    *blank = backing->size_bytes == 0 || backing->is_device;
    /* Every common filesystem and partition table leaves a mark in a device's first MiB. */
    uint64_t end = min_u64(backing->size_bytes, MIB);
    for (uint64_t offset = 0; *blank && offset + FLASH_PAGE_BYTES <= end;
         offset += FLASH_PAGE_BYTES) {
        uint8_t page[FLASH_PAGE_BYTES];
        int result = backing_read(backing, offset, page, sizeof page);
        if (result < 0)
            return result;
        *blank = sodium_is_zero(page, sizeof page);
    }
    return 0;
}
