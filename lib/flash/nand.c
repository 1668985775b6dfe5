/* Reading, programming and erasing, under NAND's rules and with its emulated faults. */
#include "base/arith.h"
#include "flash/ageing.h"
#include "flash/image_check.h"
#include "flash/label.h"
#include "flash/state.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    SHORT_PROGRAM_PAGES = 8,
    SHORT_PROGRAMS_TO_PREZERO = 4,
    PREZERO_PAGES = 8,
};

/* The part of a run of pages that lies in one block. */
struct piece {
    struct flash_block block;
    uint32_t first; /* within the block */
    uint32_t count;
};

static struct piece piece_at(const struct flash *flash, struct flash_page first, uint32_t done,
                             uint32_t count)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    assert(first.row < geometry->rows && first.index + count <= geometry_row_pages(geometry));
    uint32_t index = first.index + done;
    uint32_t within = index % geometry->pages_per_block;
    return (struct piece){{first.row, index / geometry->pages_per_block},
                          within,
                          min_u32(count - done, geometry->pages_per_block - within)};
}

static bool is_faulty(const struct flash *flash)
{
    return flash->super.ageing.endurance > 0 || flash->super.ageing.dead_dies != 0;
}

static struct block_condition condition_of(const struct flash *flash, struct flash_block block)
{
    uint32_t index = block_index(flash, block);
    const struct block *state = &flash->blocks[index];
    double age_ns = (double)flash_now_ns(flash) - (double)state->programmed_minute * NS_PER_MINUTE;
    return (struct block_condition){index, block.die, state->erases, flash->reads[index],
                                    state->programmed_minute > 0 ? age_ns / NS_PER_DAY : 0};
}

double flash_true_error_rate(const struct flash *flash, struct flash_block block)
{
    struct block_condition condition = condition_of(flash, block);
    return ageing_bit_error_rate(&flash->super.ageing, &condition);
}

static void add_bit_errors(const struct flash *flash, struct piece piece, uint8_t *pages)
{
    struct block_condition condition = condition_of(flash, piece.block);
    double rate = ageing_bit_error_rate(&flash->super.ageing, &condition);
    if (condition.reads < INT32_MAX)
        flash->reads[condition.block] += piece.count;
    for (uint32_t i = 0; i < piece.count; i++)
        ageing_flip_bits(&flash->super.ageing, &condition, rate, piece.first + i,
                         pages + (size_t)i * FLASH_PAGE_BYTES);
}

/* Turns the host's bytes into what the flash would give: erased pages are zeros, and worn ones have
 * wrong bits. */
static void emulate_read(const struct flash *flash, struct flash_page first, uint32_t count,
                         void *pages)
{
    for (uint32_t done = 0; done < count;) {
        struct piece piece = piece_at(flash, first, done, count);
        uint8_t *bytes = (uint8_t *)pages + (size_t)done * FLASH_PAGE_BYTES;
        uint32_t next = flash->next_page[block_index(flash, piece.block)];
        uint32_t erased =
            min_u32(piece.count, (uint32_t)excess_u64(piece.first + piece.count, next));
        done += piece.count;
        piece.count -= erased;
        memset(bytes + (size_t)piece.count * FLASH_PAGE_BYTES, 0,
               (size_t)erased * FLASH_PAGE_BYTES);
        if (is_faulty(flash))
            add_bit_errors(flash, piece, bytes);
    }
}

int flash_read(const struct flash *flash, struct flash_page first, uint32_t count, void *pages)
{
    int result = backing_read(flash->backing, geometry_page_offset(&flash->super.geometry, first),
                              pages, (size_t)count * FLASH_PAGE_BYTES);
    if (result == 0)
        emulate_read(flash, first, count, pages);
    return result;
}

int flash_read_uncached(const struct flash *flash, struct flash_page first, uint32_t count,
                        void *pages)
{
    int result =
        backing_read_uncached(flash->backing, geometry_page_offset(&flash->super.geometry, first),
                              pages, (size_t)count * FLASH_PAGE_BYTES);
    if (result == 0)
        emulate_read(flash, first, count, pages);
    return result;
}

/* Records the programming of a piece. Returns how many of its pages the block takes before it
 * fails. */
static uint32_t accept_piece(struct flash *flash, struct piece piece)
{
    uint32_t index = block_index(flash, piece.block);
    uint32_t pages = flash->super.geometry.pages_per_block;
    uint32_t end = piece.first + piece.count;
    if (piece.first == 0) /* rounded up, so that new data has age 0 */
        flash->blocks[index].programmed_minute =
            (uint32_t)(flash_now_ns(flash) / NS_PER_MINUTE + 1);
    if (is_faulty(flash)) {
        struct block_condition condition = condition_of(flash, piece.block);
        end = min_u32(end, ageing_failing_page(&flash->super.ageing, &condition, pages));
    }
    flash->next_page[index] = (uint16_t)(end == piece.first + piece.count ? end : pages);
    return end - piece.first;
}

/* Frequent syncs cause short programs. On some hosts the first write to a place also changes the
 * file's metadata, which doubles the cost of each sync. After several short programs, the erased
 * rest of the block is therefore written as zeros, once. */
static int prezero(struct flash *flash, struct piece last, uint32_t count)
{
    static const uint8_t zeros[PREZERO_PAGES * FLASH_PAGE_BYTES];
    const struct flash_geometry *geometry = &flash->super.geometry;
    uint32_t index = block_index(flash, last.block);
    flash->short_programs = count > SHORT_PROGRAM_PAGES ? 0 : flash->short_programs + 1;
    if (!flash->backing->wants_prezeroing || flash->short_programs < SHORT_PROGRAMS_TO_PREZERO ||
        flash->prezeroed_block == index + 1)
        return 0;
    flash->prezeroed_block = index + 1;
    int result = 0;
    for (uint32_t page = flash->next_page[index]; page < geometry->pages_per_block && result == 0;
         page += PREZERO_PAGES)
        result = backing_write(
            flash->backing,
            geometry_page_offset(geometry, geometry_page(geometry, last.block, page)), zeros,
            (size_t)min_u32(geometry->pages_per_block - page, PREZERO_PAGES) * FLASH_PAGE_BYTES);
    return result;
}

int flash_program(struct flash *flash, struct flash_page first, uint32_t count, const void *pages)
{
    uint32_t done = 0;
    for (bool goes_on = true; goes_on && done < count;) {
        struct piece piece = piece_at(flash, first, done, count);
        if (piece.first != flash->next_page[block_index(flash, piece.block)]) {
            env_report(flash->env, SEVERITY_ERROR,
                       "bug: page %" PRIu32 " of row %" PRIu32
                       " is programmed twice, out of order or without an erase",
                       first.index + done, first.row);
            return -EPROTO;
        }
        uint32_t taken = accept_piece(flash, piece);
        goes_on = taken == piece.count;
        done += taken;
    }
    size_t length = (size_t)done * FLASH_PAGE_BYTES;
    flash->bytes_written += length;
    int result = image_check_write(
        flash, WRITE_DATA, geometry_page_offset(&flash->super.geometry, first), pages, length);
    if (result == 0 && done == count && count > 0)
        result = prezero(flash, piece_at(flash, first, count - 1, count), count);
    return result < 0 ? result : (int)(count - done);
}

bool flash_erase(struct flash *flash, struct flash_block block)
{
    uint32_t index = block_index(flash, block);
    flash->blocks[index].erases += flash->blocks[index].erases < INT32_MAX;
    label_touch(flash, block.row);
    bool fails = false;
    if (is_faulty(flash)) {
        flash->reads[index] = 0;
        struct block_condition condition = condition_of(flash, block);
        fails = ageing_fails_erase(&flash->super.ageing, &condition);
    }
    flash->next_page[index] = (uint16_t)(fails ? flash->super.geometry.pages_per_block : 0);
    return !fails;
}

uint32_t flash_erase_count(const struct flash *flash, struct flash_block block)
{
    uint64_t erases = flash->blocks[block_index(flash, block)].erases;
    return (uint32_t)min_u64(erases + flash->super.ageing.cycles, UINT32_MAX);
}

bool flash_was_erased(const struct flash *flash, struct flash_block block)
{
    return flash->blocks[block_index(flash, block)].erases > 0;
}
