#include "base/arith.h"
#include "flash/internal.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static int load(struct flash *flash, bool read_only, struct error *error)
{
    bool both_good;
    int result = superblock_load(flash->backing, &flash->super, &both_good, error);
    if (result < 0)
        return result;
    flash->found_bad_superblock = !both_good;

    const struct flash_geometry *geometry = &flash->super.geometry;
    size_t blocks = (size_t)geometry->rows * geometry->dies;
    flash->erase_counts = calloc(blocks, sizeof *flash->erase_counts);
    flash->next_page = calloc(blocks, sizeof *flash->next_page);
    flash->labels = calloc(geometry->rows, sizeof *flash->labels);
    flash->unsettled = calloc(geometry->rows, sizeof *flash->unsettled);
    if (!flash->erase_counts || !flash->next_page || !flash->labels || !flash->unsettled)
        return -ENOMEM;
    for (size_t block = 0; block < blocks; block++)
        flash->next_page[block] = (uint16_t)geometry->pages_per_block;

    /* What a killed process wrote may sit in the host's cache still. Recovery builds on what it
     * reads, so all that it can read must be durable. */
    if (!read_only)
        result = flash_sync_wait(flash);
    if (result == 0 && !read_only && !both_good)
        result = superblock_store(flash->backing, &flash->super);
    return result < 0 ? result : labels_load(flash, read_only);
}

int flash_open(struct backing *backing, const struct env *env, bool read_only, struct flash **flash,
               struct error *error)
{
    struct flash *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->backing = backing;
    self->env = env;
    pthread_mutex_init(&self->sync_mutex, NULL);
    int result = load(self, read_only, error);
    if (result < 0) {
        flash_close(self);
        return result;
    }
    *flash = self;
    return 0;
}

void flash_close(struct flash *flash)
{
    pthread_mutex_destroy(&flash->sync_mutex);
    free(flash->erase_counts);
    free(flash->next_page);
    free(flash->labels);
    free(flash->unsettled);
    free(flash);
}

const struct superblock *flash_superblock(const struct flash *flash)
{
    return &flash->super;
}

bool flash_found_bad_superblock(const struct flash *flash)
{
    return flash->found_bad_superblock;
}

uint64_t flash_bytes_written(const struct flash *flash)
{
    return flash->bytes_written;
}

static uint64_t page_offset(const struct flash *flash, struct flash_page page)
{
    return row_offset(flash, page.row) + (1 + (uint64_t)page.index) * FLASH_PAGE_BYTES;
}

static uint16_t *next_page_of(const struct flash *flash, uint32_t row, uint32_t index)
{
    struct flash_block block = {row, index / flash->super.geometry.pages_per_block};
    return &flash->next_page[block_index(flash, block)];
}

int flash_read(const struct flash *flash, struct flash_page first, uint32_t count, void *pages)
{
    assert(first.row < flash->super.geometry.rows && first.index + count <= row_pages(flash));
    int result = backing_read(flash->backing, page_offset(flash, first), pages,
                              (size_t)count * FLASH_PAGE_BYTES);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t index = first.index + i;
        if (index % flash->super.geometry.pages_per_block >= *next_page_of(flash, first.row, index))
            memset((uint8_t *)pages + (size_t)i * FLASH_PAGE_BYTES, 0, FLASH_PAGE_BYTES);
    }
    return result;
}

int flash_program(struct flash *flash, struct flash_page first, uint32_t count, const void *pages)
{
    assert(first.row < flash->super.geometry.rows && first.index + count <= row_pages(flash));
    uint32_t per_block = flash->super.geometry.pages_per_block;
    uint32_t end = first.index + count;
    for (uint32_t index = first.index; index < end; index += per_block - index % per_block) {
        if (index % per_block != *next_page_of(flash, first.row, index)) {
            env_report(flash->env,
                       "bug: page %" PRIu32 " of row %" PRIu32
                       " is programmed twice, out of order or without an erase",
                       index, first.row);
            return -EPROTO;
        }
    }
    for (uint32_t index = first.index; index < end; index++)
        ++*next_page_of(flash, first.row, index);
    size_t length = (size_t)count * FLASH_PAGE_BYTES;
    flash->bytes_written += length;
    return backing_write(flash->backing, page_offset(flash, first), pages, length);
}

void flash_erase(struct flash *flash, struct flash_block block)
{
    flash->next_page[block_index(flash, block)] = 0;
    flash->erase_counts[block_index(flash, block)]++;
    label_touch(flash, block.row);
}

uint32_t flash_erase_count(const struct flash *flash, struct flash_block block)
{
    return flash->erase_counts[block_index(flash, block)];
}

int flash_reserve(struct flash *flash, uint32_t row)
{
    struct backing *backing = flash->backing;
    int result = backing->ops->reserve(backing, row_offset(flash, row),
                                       (1 + (uint64_t)row_pages(flash)) * FLASH_PAGE_BYTES);
    return result < 0
               ? result
               : backing->ops->reserve(backing, label_offset(flash, row, 1), FLASH_PAGE_BYTES);
}

void flash_discard(struct flash *flash, struct flash_page first)
{
    uint64_t length = (uint64_t)(row_pages(flash) - first.index) * FLASH_PAGE_BYTES;
    /* If the host refuses, it only keeps space that it could have had. */
    if (length > 0)
        (void)flash->backing->ops->discard(flash->backing, page_offset(flash, first), length);
}

int flash_sync_wait(struct flash *flash)
{
    pthread_mutex_lock(&flash->sync_mutex);
    if (flash->sync_failure == 0)
        flash->sync_failure = flash->backing->ops->sync(flash->backing);
    int result = flash->sync_failure;
    pthread_mutex_unlock(&flash->sync_mutex);
    return result;
}
