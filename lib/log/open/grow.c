/* log_grow(): adding segments to a log that is open. */
#include "base/array.h"
#include "log/failure.h"
#include "log/segment/reserve.h"
#include "log/segment/table.h"
#include "log/state.h"

#include <errno.h>

static int allocate(struct log *log, uint32_t segments)
{
    struct segment_table *table = log->table;
    bool fails = false;
    table->segments = array_enlarge(table->segments, log->size->segments, segments,
                                    sizeof *table->segments, &fails);
    return fails ? -ENOMEM : media_allocate_rows(log->media, segments);
}

/* The new segments are as an open would find them: without a label, and without host space. */
static void add_segments(struct log *log)
{
    uint32_t first = log->size->segments;
    media_add_rows(log->media);
    log->table->in_phase[SEGMENT_FREE] += log->size->segments - first;
    for (uint32_t number = first; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        segment->media.number = number;
        segment->wear = media_wear(log->media, number);
        segment->trimmed = true;
        if (media_is_retired(log->media, number))
            segment_set_phase(log, segment, SEGMENT_RETIRED);
    }
}

/* Nothing can fail once the superblock is written, and until then the log is unchanged. */
int log_grow(struct log *log, uint64_t image_bytes, struct error *error)
{
    struct superblock larger = *flash_superblock(log->flash);
    int result = log_is_writable(log) ? superblock_enlarge(&larger, image_bytes, error) : -EROFS;
    if (result < 0 || larger.image_bytes == flash_superblock(log->flash)->image_bytes)
        return result;
    result = allocate(log, larger.geometry.rows);
    if (result < 0)
        return result;
    result = flash_check_superblock(log->flash, true, &(struct page_findings){0});
    if (result < 0)
        return log_fail(log, result);
    result = flash_prepare_growth(log->flash, &larger, error);
    if (is_image_loss(result) || (result == 0 && (result = flash_grow(log->flash, &larger)) < 0))
        return log_fail(log, result);
    if (result == 0)
        add_segments(log);
    reserve_restore_headroom(log);
    return result == -EDQUOT ? -ENOSPC : result;
}
