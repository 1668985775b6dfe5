/* Labels: the only pages rewritten in place, besides the superblock.
 *
 * 1. A label has two copies: one before its row, and one half a band away. The sound one of
 *    higher generation counts.
 * 2. Between two syncs only one copy is written, and it is the one that lags. So a crash always
 *    leaves the last durable content or a newer one.
 * 3. The other copy follows at the next sync, so that damage to one cannot revive an old note.
 * 4. Each label tells how many leading rows have had a label. A row among those that has none was
 *    damaged, unless it is spare; any other without one was never used. Row 0's is rewritten
 *    when that number grows, so that the newest rows are not their own only witness. */
#include "base/arith.h"
#include "base/bytes.h"
#include "flash/state.h"

#include <errno.h>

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
    put_bytes(&at, flash->labels[row].note, FLASH_NOTE_BYTES);
    put_bytes(&at, flash->labels[row].memo, FLASH_ROW_MEMO_BYTES);
    for (uint32_t block = row * geometry->dies; block < (row + 1) * geometry->dies; block++) {
        put_u32(&at, flash->blocks[block].erases);
        put_u32(&at, flash->blocks[block].programmed_minute);
        put_u32(&at, flash->reads[block]);
        put_bytes(&at, flash->memos[block], FLASH_BLOCK_MEMO_BYTES);
    }
    envelopes_close(&page, 1, binding_of(flash, row), flash->env, flash_now_ns(flash));
    flash->bytes_written += sizeof page;
    return watch_write(flash, WRITE_LABEL, geometry_label_offset(geometry, row, copy), &page,
                       sizeof page);
}

/* Returns the bits that it has corrected, -EBADMSG or the host's error. */
static int read_copy(const struct flash *flash, uint32_t row, uint8_t copy, bool is_uncached,
                     struct envelope *page)
{
    struct binding binding = binding_of(flash, row);
    int result = (is_uncached ? backing_read_uncached : backing_read)(
        flash->backing, geometry_label_offset(&flash->super.geometry, row, copy), page,
        sizeof *page);
    if (result < 0)
        return result == -EBADMSG ? -EIO : result;
    result = envelope_mend(page, &binding, true);
    return result < 0 || envelope_open(page, &binding) ? result : -EBADMSG;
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

/* Leaves memory untouched that would only get zeros. */
static bool update(uint8_t *bytes, const uint8_t *from, size_t length)
{
    bool differs = memcmp(bytes, from, length) != 0;
    if (differs)
        memcpy(bytes, from, length);
    return differs;
}

/* Returns as read_copy() does. */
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
    get_bytes(&at, label->note, FLASH_NOTE_BYTES);
    get_bytes(&at, label->memo, FLASH_ROW_MEMO_BYTES);
    for (uint32_t block = row * geometry->dies; block < (row + 1) * geometry->dies; block++) {
        flash->blocks[block].erases = get_u32(&at);
        flash->blocks[block].programmed_minute = get_u32(&at);
        uint32_t reads = get_u32(&at);
        if (reads != flash->reads[block])
            flash->reads[block] = reads;
        update(flash->memos[block], at, FLASH_BLOCK_MEMO_BYTES);
        at += FLASH_BLOCK_MEMO_BYTES;
    }
    return result;
}

static void unsettle(struct flash *flash, uint32_t row)
{
    if (!flash->labels[row].unsettled)
        flash->unsettled[flash->unsettled_count++] = row;
    flash->labels[row].unsettled = true;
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
            unsettle(flash, row);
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
    unsettle(flash, row);
}

const uint8_t *flash_note(const struct flash *flash, uint32_t row)
{
    return flash->labels[row].lost ? NULL : flash->labels[row].note;
}

void flash_set_note(struct flash *flash, uint32_t row, const uint8_t note[FLASH_NOTE_BYTES])
{
    memcpy(flash->labels[row].note, note, FLASH_NOTE_BYTES);
    label_touch(flash, row);
}

const uint8_t *flash_row_memo(const struct flash *flash, uint32_t row)
{
    return flash->labels[row].memo;
}

void flash_set_row_memo(struct flash *flash, uint32_t row, const uint8_t memo[FLASH_ROW_MEMO_BYTES])
{
    if (update(flash->labels[row].memo, memo, FLASH_ROW_MEMO_BYTES))
        label_touch(flash, row);
}

const uint8_t *flash_block_memo(const struct flash *flash, struct flash_block block)
{
    return flash->memos[block_index(flash, block)];
}

void flash_set_block_memo(struct flash *flash, struct flash_block block,
                          const uint8_t memo[FLASH_BLOCK_MEMO_BYTES])
{
    if (update(flash->memos[block_index(flash, block)], memo, FLASH_BLOCK_MEMO_BYTES))
        label_touch(flash, block.row);
}

void flash_check_label(struct flash *flash, uint32_t row, struct page_findings *findings)
{
    struct label *label = &flash->labels[row];
    if (label->unsettled || label->generation == 0)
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

bool flash_label_is_settled(const struct flash *flash, uint32_t row)
{
    return !flash->labels[row].unsettled;
}

bool flash_is_settled(const struct flash *flash)
{
    return flash->unsettled_count == 0;
}

int flash_sync_begin(struct flash *flash, ticket_t ticket)
{
    for (uint32_t i = 0; i < flash->unsettled_count; i++) {
        struct label *label = &flash->labels[flash->unsettled[i]];
        if (label->writing == label->generation)
            continue;
        if (!label->writing)
            label->writing_copy = label->durable[1] < label->durable[0];
        label->writing = label->generation;
        label->ticket = ticket;
        int result = write_copy(flash, flash->unsettled[i], label->writing_copy);
        if (result < 0)
            return result;
    }
    return 0;
}

void flash_sync_end(struct flash *flash, ticket_t ticket)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < flash->unsettled_count; i++) {
        struct label *label = &flash->labels[flash->unsettled[i]];
        if (label->writing && label->ticket <= ticket) {
            label->durable[label->writing_copy] = label->writing;
            label->writing = 0;
        }
        label->unsettled = min_u64(label->durable[0], label->durable[1]) != label->generation;
        if (label->unsettled)
            flash->unsettled[kept++] = flash->unsettled[i];
    }
    flash->unsettled_count = kept;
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
