/* Labels: the only pages rewritten in place, besides the superblock.
 *
 * 1. A label has two copies: one before its row, and one half a band away. The sound one of
 *    higher generation counts.
 * 2. Between two syncs only one copy is written, and it is the one that lags. So a crash always
 *    leaves the last durable content or a newer one.
 * 3. The other copy follows at the next sync, so that damage to one cannot revive an old note.
 * 4. Each label tells how many leading rows have had a label. A row among those that has none was
 *    damaged; any other without one was never used. Row 0's is rewritten when that number grows, so
 *    that the newest rows are not their own only witness. */
#include "base/arith.h"
#include "base/bytes.h"
#include "base/crc.h"
#include "flash/internal.h"

enum {
    CHECKED_BYTES = FLASH_PAGE_BYTES - 4
};

/* Labels must not move when the image grows, so the rows of each growth form a band of their own.
 */
static uint32_t row_with_second_label(const struct superblock *super, uint32_t row)
{
    uint32_t start = 0;
    for (size_t band = 0; band < FLASH_BANDS && super->band_ends[band] != 0; band++) {
        uint32_t rows = super->band_ends[band] - start;
        if (row - start < rows)
            return start + (row - start + rows / 2) % rows;
        start += rows;
    }
    return row;
}

uint64_t label_offset(const struct flash *flash, uint32_t row, uint8_t copy)
{
    if (copy == 0)
        return row_offset(flash, row);
    return row_offset(flash, row_with_second_label(&flash->super, row) + 1) - FLASH_PAGE_BYTES;
}

static uint32_t checksum(const struct flash *flash, uint32_t row, const uint8_t *page)
{
    uint8_t binding[FLASH_ID_BYTES + 4];
    uint8_t *at = binding;
    put_bytes(&at, flash->super.id, FLASH_ID_BYTES);
    put_u32(&at, row);
    return crc32c(crc32c(0, binding, sizeof binding), page, CHECKED_BYTES);
}

static uint32_t *erase_counts_of(const struct flash *flash, uint32_t row)
{
    return &flash->erase_counts[block_index(flash, (struct flash_block){.row = row})];
}

static int write_copy(struct flash *flash, uint32_t row, uint8_t copy)
{
    uint8_t page[FLASH_PAGE_BYTES] = {0};
    uint8_t *at = page;
    put_u64(&at, flash->labels[row].generation);
    put_u32(&at, flash->labelled_rows);
    put_bytes(&at, flash->labels[row].note, FLASH_NOTE_BYTES);
    for (uint32_t die = 0; die < flash->super.geometry.dies; die++)
        put_u32(&at, erase_counts_of(flash, row)[die]);
    at = page + CHECKED_BYTES;
    put_u32(&at, checksum(flash, row, page));
    flash->bytes_written += sizeof page;
    return backing_write(flash->backing, label_offset(flash, row, copy), page, sizeof page);
}

static int load_copy(struct flash *flash, uint32_t row, uint8_t copy)
{
    uint8_t page[FLASH_PAGE_BYTES];
    int result = backing_read(flash->backing, label_offset(flash, row, copy), page, sizeof page);
    if (result < 0)
        return result;
    const uint8_t *at = page + CHECKED_BYTES;
    if (get_u32(&at) != checksum(flash, row, page))
        return 0;
    at = page;
    uint64_t generation = get_u64(&at);
    if (generation > INT64_MAX)
        return 0;
    struct label *label = &flash->labels[row];
    label->durable[copy] = generation;
    uint32_t labelled_rows = min_u32(get_u32(&at), flash->super.geometry.rows);
    flash->labelled_rows = max_u32(flash->labelled_rows, labelled_rows);
    if (generation <= label->generation)
        return 0;
    label->generation = generation;
    get_bytes(&at, label->note, FLASH_NOTE_BYTES);
    for (uint32_t die = 0; die < flash->super.geometry.dies; die++)
        erase_counts_of(flash, row)[die] = get_u32(&at);
    return 0;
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
        for (uint8_t copy = 0; copy < 2; copy++) {
            int result = load_copy(flash, row, copy);
            if (result < 0 && !tolerant)
                return result;
            flash->labels[row].lost |= result < 0;
        }
        if (flash->labels[row].durable[0] != flash->labels[row].durable[1])
            unsettle(flash, row);
    }
    for (uint32_t row = 0; row < flash->super.geometry.rows; row++) {
        struct label *label = &flash->labels[row];
        label->lost = label->generation == 0 && (label->lost || row < flash->labelled_rows);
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

uint32_t flash_first_unlabelled(const struct flash *flash)
{
    uint32_t row = flash->labelled_rows;
    while (row < flash->super.geometry.rows && flash->labels[row].generation > 0)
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
        if (next->durable[0] == 0 && next->durable[1] == 0)
            break;
        flash->labelled_rows++;
    }
    if (flash->labelled_rows > labelled_before)
        label_touch(flash, 0);
}
