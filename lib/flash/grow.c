/* Enlarging an image. flash/flash.h has the contracts for one that is open. */
#include "base/arith.h"
#include "base/array.h"
#include "flash/image_check.h"
#include "flash/state.h"

#include <errno.h>
#include <inttypes.h>

int superblock_enlarge(struct superblock *super, uint64_t image_bytes, struct error *error)
{
    if (image_bytes < super->image_bytes)
        return error_set(error, -EINVAL, "already has %" PRIu64 " bytes, and cannot shrink",
                         super->image_bytes);
    super->image_bytes = image_bytes - image_bytes % FLASH_PAGE_BYTES;
    geometry_extend(&super->geometry, image_bytes);
    if (!geometry_is_sound(&super->geometry, super->image_bytes))
        return error_set(error, -EFBIG, "can grow to %" PRIu64 " GiB at most",
                         (uint64_t)FLASH_ROWS_MAX * geometry_row_pages(&super->geometry) *
                             FLASH_PAGE_BYTES / GIB);
    return 0;
}

int superblock_resize_backing(struct backing *backing, uint64_t image_bytes, struct error *error)
{
    int result = backing->ops->resize(backing, image_bytes);
    if (result == -EFBIG)
        return error_set(error, result, "the host cannot hold %" PRIu64 " bytes there",
                         image_bytes);
    return result;
}

int flash_allocate_rows(struct flash *flash, uint32_t rows, uint32_t new_rows)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    size_t blocks = (size_t)rows * geometry->dies;
    size_t new_blocks = (size_t)new_rows * geometry->dies;
    bool fails = false;
    flash->blocks = array_enlarge(flash->blocks, blocks, new_blocks, sizeof *flash->blocks, &fails);
    flash->reads = array_enlarge(flash->reads, blocks, new_blocks, sizeof *flash->reads, &fails);
    flash->infos = array_enlarge(flash->infos, blocks, new_blocks, sizeof *flash->infos, &fails);
    flash->next_page =
        array_enlarge(flash->next_page, blocks, new_blocks, sizeof *flash->next_page, &fails);
    flash->labels = array_enlarge(flash->labels, rows, new_rows, sizeof *flash->labels, &fails);
    flash->dirty = array_enlarge(flash->dirty, rows, new_rows, sizeof *flash->dirty, &fails);
    if (fails)
        return -ENOMEM;
    for (size_t block = blocks; block < new_blocks; block++)
        flash->next_page[block] = (uint16_t)geometry->pages_per_block;
    return 0;
}

/* The headroom lies past the end of the file, so it would come to lie in the new rows. */
static int extend_backing(struct flash *flash, uint64_t image_bytes, struct error *error)
{
    struct backing *backing = flash->backing;
    uint64_t old_bytes = backing->size_bytes;
    if (backing->can_be_shared)
        (void)backing->ops->release_headroom(backing, UINT64_MAX);
    int result = superblock_resize_backing(backing, image_bytes, error);
    if (result < 0)
        return result;
    result = backing->ops->reserve(backing, image_bytes - FLASH_PAGE_BYTES, FLASH_PAGE_BYTES);
    if (result < 0)
        (void)backing->ops->resize(backing, old_bytes); /* a longer file would do no harm */
    return result;
}

int flash_prepare_growth(struct flash *flash, const struct superblock *larger, struct error *error)
{
    int result = flash_allocate_rows(flash, flash->super.geometry.rows, larger->geometry.rows);
    if (result == 0)
        result = flash_check_image(flash);
    if (result == 0)
        result = extend_backing(flash, larger->image_bytes, error);
    image_check_on_own_change(flash);
    return result;
}

/* Threads without a lock read the other fields of the superblock, so those are not assigned. */
int flash_grow(struct flash *flash, const struct superblock *larger)
{
    struct superblock signed_copy = *larger;
    superblock_sign(&signed_copy, flash->keys);
    pthread_mutex_lock(&flash->sync_mutex);
    if (flash->sync_failure == 0)
        flash->sync_failure =
            superblock_store_larger(flash->backing, &signed_copy, flash->super.image_bytes);
    int result = flash->sync_failure;
    pthread_mutex_unlock(&flash->sync_mutex);
    image_check_on_own_change(flash);
    if (result < 0)
        return result;
    flash->super.image_bytes = larger->image_bytes;
    geometry_extend(&flash->super.geometry, larger->image_bytes);
    superblock_sign(&flash->super, flash->keys);
    return 0;
}
