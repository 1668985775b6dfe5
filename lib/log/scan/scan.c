#include "log/scan/scan.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/bytes.h"
#include "log/metacopy/metacopy.h"
#include "log/segment/page.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/read.h"

#include <errno.h>
#include <stdlib.h>

enum {
    READ_PAGES = 64,
    /* Once scans have met this many bad pages in total, each reads a segment only up to its
     * first bad page. Otherwise a few labels in a sparse image could make a mount read terabytes
     * of holes. */
    BAD_PAGES_MAX = 262144,
};

/* Reads pages one at a time, to learn which are bad. Returns 0, 1 to end the scan, or an error. */
static int read_singly(struct log *log, const struct segment *segment, uint32_t first,
                       uint32_t count, struct scan *scan)
{
    for (uint32_t page = first; page < first + count; page++) {
        int result = media_read(log->media, &segment->media, page, 1, &scan->pages[page]);
        scan->good[page] = result == 0;
        log->table->bad_pages_scanned += result < 0;
        /* The host's error may be temporary, so it must not cause anything to be cut off or
         * lost. */
        if (result < 0 && result != -EBADMSG && log->mode != LOG_READ)
            return result;
        if (result < 0 && log->table->bad_pages_scanned > BAD_PAGES_MAX)
            return 1;
    }
    return 0;
}

int scan_read(struct log *log, const struct segment *segment, uint32_t page_count,
              struct scan *scan)
{
    *scan = (struct scan){.segment = segment,
                          .pages = malloc(((size_t)page_count + 1) * sizeof *scan->pages),
                          .good = calloc((size_t)page_count + 1, sizeof *scan->good),
                          .page_count = page_count};
    if (!scan->pages || !scan->good)
        return -ENOMEM;
    int result = 0;
    for (uint32_t first = 0; first < page_count && result == 0; first += READ_PAGES) {
        uint32_t count = min_u32(READ_PAGES, page_count - first);
        if (log->table->bad_pages_scanned > BAD_PAGES_MAX ||
            media_read(log->media, &segment->media, first, count, &scan->pages[first]) < 0)
            result = read_singly(log, segment, first, count, scan);
        else
            for (uint32_t page = first; page < first + count; page++)
                scan->good[page] = true;
    }
    return result < 0 ? result : 0;
}

void scan_free(struct scan *scan)
{
    free(scan->pages);
    free(scan->good);
    buffer_free(&scan->summary);
}

static bool holds_records(const struct scan *scan, uint32_t page)
{
    return page < scan->page_count && scan->good[page] &&
           page_header_decode(&scan->pages[page]).kind == PAGE_RECORDS;
}

/* Copies record bytes out of the scanned pages. Returns false if a page that they need is bad. */
static bool copy_out(const struct scan *scan, uint32_t offset, uint8_t *out, uint32_t length)
{
    for (uint32_t end = offset + length; offset < end;) {
        uint32_t page = offset / PAGE_DATA_BYTES;
        uint32_t within = offset % PAGE_DATA_BYTES;
        if (!holds_records(scan, page))
            return false;
        uint32_t piece = min_u32(end - offset, PAGE_DATA_BYTES - within);
        put_bytes(&out, scan->pages[page].payload + PAGE_HEADER_BYTES + within, piece);
        offset += piece;
    }
    return true;
}

/* Returns the offset of the first record that starts in a good page after the page of `offset`,
 * or UINT32_MAX. */
static uint32_t next_record_start(const struct scan *scan, uint32_t offset)
{
    for (uint32_t page = offset / PAGE_DATA_BYTES + 1; page < scan->page_count; page++) {
        if (!holds_records(scan, page))
            continue;
        uint32_t first = page_header_decode(&scan->pages[page]).first_record;
        if (first < PAGE_DATA_BYTES)
            return page * PAGE_DATA_BYTES + first;
    }
    return UINT32_MAX;
}

enum finding {
    FOUND_RECORD,
    FOUND_PADDING,
    FOUND_DAMAGE,
    FOUND_LIMIT,
};

/* Tells what lies at `offset`. A record whose payload is damaged is still found, so that reading
 * it gives an error instead of an older value. */
static enum finding parse_at(const struct log *log, const struct scan *scan, uint32_t offset,
                             uint32_t limit, struct log_record *record,
                             uint8_t name[RECORD_NAME_MAX])
{
    uint8_t header[RECORD_HEADER_BYTES] = {0};
    if (!copy_out(scan, offset, header, 1))
        return FOUND_DAMAGE;
    if (header[0] == 0)
        return FOUND_PADDING;
    if (offset + RECORD_HEADER_BYTES > limit)
        return FOUND_LIMIT;
    if (!copy_out(scan, offset, header, sizeof header) || !record_decode(header, record) ||
        record->payload_length > log_payload_max(log))
        return FOUND_DAMAGE;
    if (offset + record_bytes(record) > limit)
        return FOUND_LIMIT;
    record->address.offset = offset;
    record->name = name;
    return copy_out(scan, offset + RECORD_HEADER_BYTES, name, record->name_length) ? FOUND_RECORD
                                                                                   : FOUND_DAMAGE;
}

/* Moves `*offset` past damage, with the metadata copy if possible. Otherwise records are lost. */
static int skip_damage(const struct log *log, struct scan *scan, uint32_t *offset, uint32_t limit)
{
    int result = metacopy_read_summary(log, scan->segment, offset, &scan->summary);
    if (result != -EBADMSG && (result != -EIO || log->mode != LOG_READ))
        return result;
    scan->lost = true;
    *offset = next_record_start(scan, *offset);
    scan->damage_end = min_u32(*offset, limit);
    return 0;
}

int scan_records(const struct log *log, struct scan *scan, uint32_t limit)
{
    int result = 0;
    for (uint32_t offset = 0; offset < limit && result == 0;) {
        struct log_record record;
        uint8_t name[RECORD_NAME_MAX];
        switch (parse_at(log, scan, offset, limit, &record, name)) {
        case FOUND_RECORD:
            result = summary_add(&scan->summary, &record);
            offset += record_bytes(&record);
            scan->end = offset;
            if (record.closes_group)
                scan->group_end = offset;
            break;
        case FOUND_PADDING:
            offset += PAGE_DATA_BYTES - offset % PAGE_DATA_BYTES;
            break;
        case FOUND_DAMAGE:
            result = skip_damage(log, scan, &offset, limit);
            break;
        case FOUND_LIMIT:
            scan->cut_short = true;
            return 0;
        }
    }
    return result;
}

int summary_load(struct log *log, struct segment *segment, struct buffer *summary, bool *lost)
{
    *lost = false;
    int result = checkpoint_read(log, segment, summary);
    if (result == 0 || result == -ENOMEM)
        return result;
    if (result == -EBADMSG) {
        segment->lost_checkpoint |= segment->checkpoint_bytes > 0;
        segment->checkpoint_bytes = 0;
        metacopy_protect(log, segment);
    }

    struct scan scan;
    result = scan_read(log, segment, div_up_u32(segment->end, PAGE_DATA_BYTES), &scan);
    if (result == 0)
        result = scan_records(log, &scan, segment->end);
    *lost = scan.lost || scan.cut_short;
    buffer_free(summary);
    *summary = scan.summary;
    scan.summary = (struct buffer){0};
    scan_free(&scan);
    return result;
}
