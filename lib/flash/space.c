/* Reserving, releasing and wiping the host space behind the flash. */
#include "flash/image_check.h"
#include "flash/state.h"

/* The labels are reserved separately from the pages. The pages are later discarded without them,
 * and btrfs frees an extent only when no part of it is in use. */
int flash_reserve(struct flash *flash, struct flash_page first, uint32_t count)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    struct backing *backing = flash->backing;
    int result = flash_check_image(flash);
    for (uint8_t copy = 0; copy < 2 && result == 0; copy++)
        result = backing->ops->reserve(backing, geometry_label_offset(geometry, first.row, copy),
                                       FLASH_PAGE_BYTES);
    if (result == 0)
        result = backing->ops->reserve(backing, geometry_page_offset(geometry, first),
                                       (uint64_t)count * FLASH_PAGE_BYTES);
    image_check_on_own_change(flash);
    return result;
}

/* A refusal is ignored, since it only leaves the space allocated. */
void flash_discard(const struct flash *flash, struct flash_page first, uint32_t count)
{
    if (count == 0 || flash_check_image(flash) < 0)
        return;
    uint64_t offset = geometry_page_offset(&flash->super.geometry, first);
    uint64_t length = (uint64_t)count * FLASH_PAGE_BYTES;
    image_check_on_discard(flash, offset, length);
    (void)flash->backing->ops->discard(flash->backing, offset, length);
    image_check_on_own_change(flash);
}

int flash_wipe(struct flash *flash, struct flash_page first, uint32_t count)
{
    int result = count > 0 ? flash_check_image(flash) : 0;
    if (count == 0 || result < 0)
        return result;
    uint64_t offset = geometry_page_offset(&flash->super.geometry, first);
    uint64_t length = (uint64_t)count * FLASH_PAGE_BYTES;
    image_check_on_discard(flash, offset, length);
    result = backing_zero(flash->backing, offset, length);
    image_check_on_own_change(flash);
    return result;
}

uint64_t flash_row_bytes(const struct flash *flash)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    return geometry_label_offset(geometry, 1, 0) - geometry_label_offset(geometry, 0, 0);
}

static struct host_blocks count_blocks(const struct flash *flash, uint64_t offset, uint64_t length)
{
    struct backing *backing = flash->backing;
    return backing->can_be_shared ? backing->ops->count_blocks(backing, offset, length)
                                  : (struct host_blocks){0};
}

static struct host_blocks count_row_blocks(const struct flash *flash, uint32_t row)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    return count_blocks(flash, geometry_page_offset(geometry, (struct flash_page){row, 0}),
                        (uint64_t)geometry_row_pages(geometry) * FLASH_PAGE_BYTES);
}

bool flash_must_discard_to_reserve(const struct flash *flash, uint32_t row)
{
    if (!flash->backing->copies_on_write)
        return false;
    struct host_blocks blocks = count_row_blocks(flash, row);
    return blocks.written_bytes > 0 || blocks.shared_bytes > 0;
}

bool flash_row_is_shared(const struct flash *flash, uint32_t row)
{
    return count_row_blocks(flash, row).shared_bytes > 0;
}

int flash_keep_headroom(struct flash *flash, uint32_t rows)
{
    struct backing *backing = flash->backing;
    return backing->can_be_shared
               ? backing->ops->keep_headroom(backing, rows * flash_row_bytes(flash))
               : 0;
}

bool flash_spend_headroom(struct flash *flash)
{
    struct backing *backing = flash->backing;
    uint64_t row_bytes = flash_row_bytes(flash);
    return count_blocks(flash, backing->size_bytes, 2 * row_bytes).own_bytes == 2 * row_bytes &&
           flash_check_image(flash) == 0 && backing->ops->release_headroom(backing, row_bytes);
}

struct flash_deficit flash_host_deficit(const struct flash *flash, uint32_t headroom_rows)
{
    const struct backing *backing = flash->backing;
    if (!backing->can_be_shared)
        return (struct flash_deficit){0};
    uint64_t wanted = headroom_rows * flash_row_bytes(flash);
    struct host_blocks headroom = count_blocks(flash, backing->size_bytes, wanted);
    /* On a copy-on-write host each label write needs a new block, so the next sync may use
     * headroom. */
    uint64_t for_labels = backing->copies_on_write ? flash_row_bytes(flash) : 0;
    return (struct flash_deficit){
        .missing_bytes = wanted - headroom.own_bytes - headroom.shared_bytes + for_labels,
        .shared_bytes = count_blocks(flash, 0, backing->size_bytes).shared_bytes};
}

int flash_measure_host(const struct flash *flash, struct host_space *space)
{
    struct backing *backing = flash->backing;
    return backing->ops->measure_host ? backing->ops->measure_host(backing, space) : -EOPNOTSUPP;
}
