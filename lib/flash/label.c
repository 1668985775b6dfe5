#include "flash/label.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "flash/image_check.h"
#include "flash/state.h"

#include <errno.h>
#include <string.h>

static struct binding binding_of(const struct flash *flash, uint32_t row)
{
    struct binding binding = flash_binding(flash);
    binding.row = row;
    binding.index = UINT32_MAX;
    return binding;
}

static int write_copy(struct flash *flash, uint32_t row, uint8_t copy)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    struct envelope page = {0};
    uint8_t *at = page.payload;
    put_u64(&at, flash->labels[row].generation);
    put_u32(&at, flash->labelled_rows);
    put_bytes(&at, flash->labels[row].segment_state, FLASH_SEGMENT_STATE_BYTES);
    put_bytes(&at, flash->labels[row].info, FLASH_ROW_INFO_BYTES);
    for (uint32_t block = row * geometry->dies; block < (row + 1) * geometry->dies; block++) {
        put_u32(&at, flash->blocks[block].erases);
        put_u32(&at, flash->blocks[block].programmed_minute);
        put_u32(&at, flash->reads[block]);
        put_bytes(&at, flash->infos[block], FLASH_BLOCK_INFO_BYTES);
    }
    envelopes_encode(&page, 1, binding_of(flash, row), flash->env, flash_now_ns(flash));
    flash->bytes_written += sizeof page;
    return image_check_write(flash, WRITE_LABEL, geometry_label_offset(geometry, row, copy), &page,
                             sizeof page);
}

/* Reads, corrects and decrypts one copy. Returns the bits corrected, -EBADMSG or the host's
 * error. */
static int read_copy(const struct flash *flash, uint32_t row, uint8_t copy, bool is_uncached,
                     struct envelope *page)
{
    struct binding binding = binding_of(flash, row);
    int result = (is_uncached ? backing_read_uncached : backing_read)(
        flash->backing, geometry_label_offset(&flash->super.geometry, row, copy), page,
        sizeof *page);
    if (result < 0)
        return result == -EBADMSG ? -EIO : result;
    result = envelope_correct(page, &binding, true);
    return result < 0 || envelope_decrypt(page, &binding) ? result : -EBADMSG;
}

int label_read_generation(const struct flash *flash, uint32_t row, uint8_t copy,
                          uint64_t *generation)
{
    struct envelope page;
    int result = read_copy(flash, row, copy, false, &page);
    if (result >= 0)
        *generation = get_u64(&(const uint8_t *){page.payload});
    return result < 0 ? result : 0;
}

/* Copies the bytes only if they differ, and returns whether they did. Memory that stays all
 * zeros is thus never touched. */
static bool update(uint8_t *bytes, const uint8_t *from, size_t length)
{
    bool differs = memcmp(bytes, from, length) != 0;
    if (differs)
        memcpy(bytes, from, length);
    return differs;
}

/* Loads one copy into memory, if it is newer than what is there. Returns as read_copy() does. */
static int load_copy(struct flash *flash, uint32_t row, uint8_t copy)
{
    const struct flash_geometry *geometry = &flash->super.geometry;
    struct envelope page;
    int result = read_copy(flash, row, copy, false, &page);
    if (result < 0)
        return result;
    const uint8_t *at = page.payload;
    uint64_t generation = get_u64(&at);
    if (generation > INT64_MAX)
        return -EBADMSG;
    struct label *label = &flash->labels[row];
    label->durable[copy] = generation;
    uint32_t labelled_rows = min_u32(get_u32(&at), geometry->rows);
    flash->labelled_rows = max_u32(flash->labelled_rows, labelled_rows);
    if (generation <= label->generation)
        return result;
    label->generation = generation;
    get_bytes(&at, label->segment_state, FLASH_SEGMENT_STATE_BYTES);
    get_bytes(&at, label->info, FLASH_ROW_INFO_BYTES);
    for (uint32_t block = row * geometry->dies; block < (row + 1) * geometry->dies; block++) {
        flash->blocks[block].erases = get_u32(&at);
        flash->blocks[block].programmed_minute = get_u32(&at);
        uint32_t reads = get_u32(&at);
        if (reads != flash->reads[block])
            flash->reads[block] = reads;
        update(flash->infos[block], at, FLASH_BLOCK_INFO_BYTES);
        at += FLASH_BLOCK_INFO_BYTES;
    }
    return result;
}

static void mark_dirty(struct flash *flash, uint32_t row)
{
    if (!flash->labels[row].dirty)
        flash->dirty[flash->dirty_count++] = row;
    flash->labels[row].dirty = true;
}

int labels_load(struct flash *flash, bool tolerant)
{
    for (uint32_t row = 0; row < flash->super.geometry.rows; row++) {
        struct label *label = &flash->labels[row];
        bool was_corrected = false;
        for (uint8_t copy = 0; copy < 2; copy++) {
            int result = load_copy(flash, row, copy);
            if (result < 0 && result != -EBADMSG && !tolerant)
                return result;
            label->lost |= result < 0 && result != -EBADMSG;
            was_corrected |= result > 0;
        }
        label->generation += was_corrected && label->generation > 0;
        if (min_u64(label->durable[0], label->durable[1]) != label->generation)
            mark_dirty(flash, row);
    }
    for (uint32_t row = 0; row < flash->super.geometry.rows; row++) {
        struct label *label = &flash->labels[row];
        label->lost = label->generation == 0 && (label->lost || row < flash->labelled_rows) &&
                      !geometry_is_spare(&flash->super.geometry, row);
    }
    return 0;
}

void label_touch(struct flash *flash, uint32_t row)
{
    flash->labels[row].generation++;
    flash->labels[row].lost = false;
    mark_dirty(flash, row);
}

const uint8_t *flash_segment_state(const struct flash *flash, uint32_t row)
{
    return flash->labels[row].lost ? NULL : flash->labels[row].segment_state;
}

void flash_set_segment_state(struct flash *flash, uint32_t row,
                             const uint8_t segment_state[FLASH_SEGMENT_STATE_BYTES])
{
    memcpy(flash->labels[row].segment_state, segment_state, FLASH_SEGMENT_STATE_BYTES);
    label_touch(flash, row);
}

const uint8_t *flash_row_info(const struct flash *flash, uint32_t row)
{
    return flash->labels[row].info;
}

void flash_set_row_info(struct flash *flash, uint32_t row, const uint8_t info[FLASH_ROW_INFO_BYTES])
{
    if (update(flash->labels[row].info, info, FLASH_ROW_INFO_BYTES))
        label_touch(flash, row);
}

const uint8_t *flash_block_info(const struct flash *flash, struct flash_block block)
{
    return flash->infos[block_index(flash, block)];
}

void flash_set_block_info(struct flash *flash, struct flash_block block,
                          const uint8_t info[FLASH_BLOCK_INFO_BYTES])
{
    if (update(flash->infos[block_index(flash, block)], info, FLASH_BLOCK_INFO_BYTES))
        label_touch(flash, block.row);
}

void flash_check_label(struct flash *flash, uint32_t row, struct page_findings *findings)
{
    struct label *label = &flash->labels[row];
    if (label->dirty || label->generation == 0)
        return;
    bool is_due = false;
    for (uint8_t copy = 0; copy < 2; copy++) {
        struct envelope page;
        int bits = read_copy(flash, row, copy, true, &page);
        if (bits < 0 || get_u64(&(const uint8_t *){page.payload}) != label->generation)
            label->durable[copy] = 0;
        findings->pages++;
        findings->rebuilt += label->durable[copy] == 0;
        findings->corrected += label->durable[copy] != 0 && bits > 0;
        is_due |= label->durable[copy] == 0 || bits > 0;
    }
    if (is_due)
        label_touch(flash, row);
}

uint32_t flash_first_unlabelled(const struct flash *flash)
{
    uint32_t row = flash->labelled_rows;
    while (row < flash->super.geometry.rows &&
           (flash->labels[row].generation > 0 || geometry_is_spare(&flash->super.geometry, row)))
        row++;
    return row;
}

bool flash_label_is_clean(const struct flash *flash, uint32_t row)
{
    return !flash->labels[row].dirty;
}

bool flash_labels_are_clean(const struct flash *flash)
{
    return flash->dirty_count == 0;
}

int flash_sync_begin(struct flash *flash, ticket_t ticket)
{
    for (uint32_t i = 0; i < flash->dirty_count; i++) {
        struct label *label = &flash->labels[flash->dirty[i]];
        if (label->writing == label->generation)
            continue;
        if (!label->writing)
            label->writing_copy = label->durable[1] < label->durable[0];
        label->writing = label->generation;
        label->ticket = ticket;
        int result = write_copy(flash, flash->dirty[i], label->writing_copy);
        if (result < 0)
            return result;
    }
    return 0;
}

void flash_sync_end(struct flash *flash, ticket_t ticket)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < flash->dirty_count; i++) {
        struct label *label = &flash->labels[flash->dirty[i]];
        if (label->writing && label->ticket <= ticket) {
            label->durable[label->writing_copy] = label->writing;
            label->writing = 0;
        }
        label->dirty = min_u64(label->durable[0], label->durable[1]) != label->generation;
        if (label->dirty)
            flash->dirty[kept++] = flash->dirty[i];
    }
    flash->dirty_count = kept;
    uint32_t labelled_before = flash->labelled_rows;
    while (flash->labelled_rows < flash->super.geometry.rows) {
        const struct label *next = &flash->labels[flash->labelled_rows];
        if (next->durable[0] == 0 && next->durable[1] == 0 &&
            !geometry_is_spare(&flash->super.geometry, flash->labelled_rows))
            break;
        flash->labelled_rows++;
    }
    if (flash->labelled_rows > labelled_before)
        label_touch(flash, 0);
}
