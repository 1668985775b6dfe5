/* Writing a segment and its parity, and replacing a block that fails in the meantime. */
#include "base/arith.h"
#include "media/info.h"
#include "media/layout.h"
#include "media/patrol.h"
#include "media/read.h"
#include "media/retire.h"
#include "media/state.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

enum {
    BREAKUPS_MAX = 3
};

static void take_writer(struct media *media, struct row *row)
{
    row->writer = media->writers;
    while (row->writer->is_taken)
        row->writer++;
    assert(row->writer < media->writers + MEDIA_WRITERS);
    row->writer->is_taken = true;
    row->writer->written = 0;
}

static void release_writer(struct row *row)
{
    row->writer->is_taken = false;
    row->writer = NULL;
}

bool media_start(struct media *media, uint32_t number, uint64_t sequence,
                 struct media_segment *segment)
{
    if (!retire_bad_blocks(media, number) || !retire_while_erasing(media, number))
        return false;
    struct row *row = &media->rows[number];
    row->info.cycle = (struct cycle){.started_minute = media_minute(media)};
    row_info_save(media, number);
    row->alarms = 0;
    row->tag.sequence = sequence;
    media->env->random(media->env->context, &row->tag.salt, sizeof row->tag.salt);
    take_writer(media, row);
    *segment = (struct media_segment){number, row->tag};
    return true;
}

static void add_to_parity(const struct media *media, struct writer *writer,
                          const struct envelope *pages, uint32_t count)
{
    uint32_t stripes = media->geometry->pages_per_block;
    for (uint32_t done = 0, run; done < count; done += run, writer->written += run) {
        uint32_t stripe = writer->written % stripes;
        run = min_u32(count - done, stripes - stripe);
        if (writer->sums && writer->written < stripes)
            memcpy(writer->sums + stripe, pages + done, run * sizeof *pages);
        else if (writer->sums)
            envelopes_xor(writer->sums + stripe, pages + done, run);
    }
}

/* Asks the client for free segments and retires them, until one yields a spare block of that
 * die. */
static bool break_up_segment_for_spare(struct media *media, uint32_t number, uint32_t die)
{
    uint32_t given_up;
    for (int tries = 0;
         tries < BREAKUPS_MAX && media->client.give_up_segment(media->client.context, &given_up);
         tries++) {
        layout_retire(media, given_up);
        if (layout_take_spare(media, number, die))
            return true;
    }
    return false;
}

/* Retires a failed block of an open segment, and replaces it with a spare. Without a spare the
 * die is masked and the later blocks move up, which costs a block of room. If that room is
 * promised, it costs the parity instead. With no parity to give up, a free segment is broken up
 * into spares. Returns false if that fails too. */
static bool drop_block(struct media *media, uint32_t number, struct flash_block block,
                       uint32_t promised)
{
    struct row *row = &media->rows[number];
    block_set_state(media, block, BLOCK_RETIRED);
    if (layout_take_spare(media, number, block.die))
        return true;
    if (media_pages(media, number) < promised + media->geometry->pages_per_block) {
        if (!has_parity(media, row))
            return break_up_segment_for_spare(media, number, block.die);
        row->info.cycle.lacks_parity = true;
        row_info_save(media, number);
    }
    layout_mask(media, number, block.die);
    return true;
}

/* Copies the pages that the failed block had taken to its replacement, durably (invariant 3).
 * Returns as flash_program() does. */
static int copy_pages(struct media *media, uint32_t number, struct flash_block from,
                      struct flash_block to)
{
    const struct row *row = &media->rows[number];
    struct media_segment segment = {number, row->tag};
    uint32_t count = row->writer->written % media->geometry->pages_per_block;
    int result = 0;
    for (uint32_t i = 0; i < count && result == 0; i++) {
        struct envelope page;
        pages_fetch(media, geometry_page(media->geometry, from, i), 1, &page, &result);
        result = page_restore(media, &segment, row->writer->written - count + i, &page, result);
        if (result >= 0 || result == -EBADMSG)
            result = flash_program(media->flash, geometry_page(media->geometry, to, i), 1, &page);
    }
    return result == 0 && count > 0 ? flash_sync_wait(media->flash) : result;
}

static int replace_failed_block(struct media *media, uint32_t number, uint32_t promised)
{
    uint32_t nth = media->rows[number].writer->written / media->geometry->pages_per_block;
    struct flash_block failed = layout_block(media, number, nth);
    int result = 1;
    for (struct flash_block block = failed; result > 0;) {
        if (!drop_block(media, number, block, promised))
            return MEDIA_WORN_OUT;
        block = layout_block(media, number, nth);
        read_counts_set(media, block, (struct measurement){0});
        if (flash_erase(media->flash, block))
            result = copy_pages(media, number, failed, block);
    }
    return result;
}

static int program(struct media *media, uint32_t number, const struct envelope *pages,
                   uint32_t count, uint32_t promised)
{
    struct writer *writer = media->rows[number].writer;
    int result = 0;
    for (uint32_t done = 0, run; done < count && result == 0; done += run) {
        run = count - done;
        struct flash_page place = layout_page(media, number, writer->written, &run);
        int left = flash_program(media->flash, place, run, pages + done);
        if (left < 0)
            return left;
        run -= (uint32_t)left;
        add_to_parity(media, writer, pages + done, run);
        if (left > 0)
            result = replace_failed_block(media, number, promised);
    }
    return result;
}

int media_write(struct media *media, uint32_t number, struct envelope *pages, uint32_t count,
                uint32_t promised)
{
    const struct row *row = &media->rows[number];
    struct media_segment segment = {number, row->tag};
    assert(row->writer->written + count <= promised);
    int result = 0;
    for (uint32_t done = 0, run; done < count && result == 0; done += run) {
        struct envelope *closed = pages + done;
        run = min_u32(count - done, CIPHER_PAGES);
        if (media->ciphertext)
            closed = memcpy(media->ciphertext, closed, run * sizeof *closed);
        envelopes_encode(closed, run, page_binding(media, &segment, row->writer->written),
                         media->env, flash_now_ns(media->flash));
        result = program(media, number, closed, run, promised);
    }
    return result;
}

static int write_parity(struct media *media, uint32_t number, bool is_erased)
{
    struct row *row = &media->rows[number];
    uint32_t written = row->writer->written;
    for (; has_parity(media, row) && written > 0; is_erased = false) {
        struct flash_block block = layout_block(media, number, row->width - 1);
        if (!is_erased && layout_reserve(media, block) < 0) {
            row->info.cycle.lacks_parity = true;
            break;
        }
        int result = is_erased || flash_erase(media->flash, block)
                         ? flash_program(media->flash, geometry_page(media->geometry, block, 0),
                                         min_u32(written, media->geometry->pages_per_block),
                                         row->writer->sums)
                         : 1;
        if (result < 0)
            return result;
        if (result == 0)
            break;
        drop_block(media, number, block, written);
    }
    row->info.cycle.written = written;
    row_info_save(media, number);
    release_writer(row);
    patrol_schedule(media, number);
    return 0;
}

int media_close(struct media *media, uint32_t number)
{
    const struct row *row = &media->rows[number];
    int result = write_parity(media, number, true);
    uint32_t pages = media_pages(media, number);
    uint32_t written = row->info.cycle.written;
    if (result < 0 || written >= pages - pages / 8)
        return result;
    layout_discard(media, number, written, pages);
    layout_discard(media, number, pages + written, row->width * media->geometry->pages_per_block);
    return 0;
}

/* A stripe with a damaged page gets useless parity. That is safe, as a rebuilt page is checked
 * too. */
int media_restripe(struct media *media, const struct media_segment *segment, uint32_t pages)
{
    struct row *row = &media->rows[segment->number];
    if (row->info.cycle.written > 0)
        return 0;
    take_writer(media, row);
    for (uint32_t index = 0; index < min_u32(pages, media_pages(media, segment->number)); index++) {
        struct envelope page;
        int result;
        pages_fetch(media, layout_page(media, segment->number, index, &(uint32_t){1}), 1, &page,
                    &result);
        result = page_restore(media, segment, index, &page, result);
        if (result < 0 && result != -EBADMSG)
            return result;
        row->info.cycle.is_weak |= result < 0;
        add_to_parity(media, row->writer, &page, 1);
    }
    return write_parity(media, segment->number, false);
}
