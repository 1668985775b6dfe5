#include "flash/image_check.h"

#include "base/bytes.h"
#include "flash/ecc.h"
#include "flash/label.h"
#include "flash/state.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    TAIL_BYTES = 32
};

/* The last bytes of the page that was written last. They are part of the page's ECC. */
struct sample {
    uint64_t offset; /* of the page, or 0 if there is no sample */
    uint8_t written[TAIL_BYTES];
    uint8_t tail[TAIL_BYTES]; /* as last read; differs from `written` after damage */
};

struct image_check {
    pthread_mutex_t mutex; /* readers may check the image together */
    int verdict;           /* 0, IMAGE_DELETED or IMAGE_OVERWRITTEN, which are final */
    struct sample samples[WRITE_KINDS];
    bool has_written;
    int64_t modified_ns; /* after our own last change; kept only until the first write */
};

static void record_modified_time(const struct flash *flash)
{
    struct backing_state state;
    if (!flash->image_check->has_written &&
        flash->backing->ops->inspect(flash->backing, true, &state) == 0)
        flash->image_check->modified_ns = state.modified_ns;
}

int image_check_start(struct flash *flash)
{
    if (!flash->backing->ops->inspect)
        return 0;
    flash->image_check = calloc(1, sizeof *flash->image_check);
    if (!flash->image_check)
        return -ENOMEM;
    pthread_mutex_init(&flash->image_check->mutex, NULL);
    record_modified_time(flash);
    return 0;
}

void image_check_stop(struct flash *flash)
{
    if (flash->image_check)
        pthread_mutex_destroy(&flash->image_check->mutex);
    free(flash->image_check);
}

/* Returns whether the labels on the host are from an earlier or later state of the image, or
 * from another image. */
static bool has_other_labels(const struct flash *flash)
{
    bool expects_any = false;
    bool finds_any = false;
    for (uint32_t row = 0; row < flash->super.geometry.rows; row++) {
        const struct label *label = &flash->labels[row];
        for (uint8_t copy = 0; copy < 2; copy++) {
            uint64_t found = 0;
            int result = label_read_generation(flash, row, copy, &found);
            if (result == 0 && (found < label->durable[copy] || found > label->generation))
                return true;
            expects_any |= label->durable[copy] > 0 && (result == 0 || result == -EBADMSG);
            finds_any |= result == 0;
        }
    }
    return expects_any && !finds_any;
}

/* Decides whether a sample that no longer matches shows another image or mere damage. The new
 * bytes are remembered, so that the same damage is examined only once. */
static bool is_from_other_image(const struct flash *flash, enum write_kind kind)
{
    struct sample *sample = &flash->image_check->samples[kind];
    uint8_t page[FLASH_PAGE_BYTES];
    const uint8_t *tail = page + sizeof page - TAIL_BYTES;
    if (backing_read(flash->backing, sample->offset, page, sizeof page) < 0)
        return false;
    memcpy(sample->tail, tail, TAIL_BYTES);
    /* Noise proves nothing. Nor does a zeroed label, which has a second copy. The other labels
     * decide. */
    if (ecc_correct(page) < 0 || (kind == WRITE_LABEL && is_zeros(page, sizeof page)))
        return has_other_labels(flash);
    return memcmp(tail, sample->written, TAIL_BYTES) != 0;
}

/* Returns whether the sampled page has been replaced or truncated away. An error of the host
 * proves nothing, and is left for the next real read or write to report. */
static bool has_lost_sample(const struct flash *flash, enum write_kind kind)
{
    const struct sample *sample = &flash->image_check->samples[kind];
    uint8_t tail[TAIL_BYTES];
    if (sample->offset == 0)
        return false;
    ssize_t moved = flash->backing->ops->read(
        flash->backing, sample->offset + FLASH_PAGE_BYTES - TAIL_BYTES, tail, sizeof tail);
    return moved == 0 || (moved == sizeof tail && memcmp(tail, sample->tail, sizeof tail) != 0 &&
                          is_from_other_image(flash, kind));
}

static int examine(const struct flash *flash)
{
    struct image_check *check = flash->image_check;
    struct backing_state state;
    if (flash->backing->ops->inspect(flash->backing, !check->has_written, &state) < 0)
        return 0;
    if (state.is_deleted)
        return IMAGE_DELETED;
    if (state.size_bytes < flash->super.image_bytes || has_lost_sample(flash, WRITE_DATA) ||
        has_lost_sample(flash, WRITE_LABEL))
        return IMAGE_OVERWRITTEN;
    if (check->has_written || state.modified_ns == check->modified_ns)
        return 0;
    check->modified_ns = state.modified_ns;
    return has_other_labels(flash) ? IMAGE_OVERWRITTEN : 0;
}

int flash_check_image(const struct flash *flash)
{
    struct image_check *check = flash->image_check;
    if (!check)
        return 0;
    pthread_mutex_lock(&check->mutex);
    if (check->verdict == 0)
        check->verdict = examine(flash);
    int verdict = check->verdict;
    pthread_mutex_unlock(&check->mutex);
    return verdict;
}

int flash_watch_image(const struct flash *flash)
{
    struct backing *backing = flash->backing;
    if (!flash->image_check)
        return -ENODEV;
    return backing->ops->watch ? backing->ops->watch(backing) : -EOPNOTSUPP;
}

int image_check_write(struct flash *flash, enum write_kind kind, uint64_t offset, const void *pages,
                      size_t length)
{
    int result = flash_check_image(flash);
    if (result < 0)
        return result;
    result = backing_write(flash->backing, offset, pages, length);
    if (!flash->image_check || length == 0)
        return result;
    struct sample *sample = &flash->image_check->samples[kind];
    sample->offset = result == 0 ? offset + length - FLASH_PAGE_BYTES : 0;
    memcpy(sample->tail, (const uint8_t *)pages + length - TAIL_BYTES, TAIL_BYTES);
    memcpy(sample->written, sample->tail, TAIL_BYTES);
    flash->image_check->has_written = true;
    return result;
}

void image_check_on_discard(const struct flash *flash, uint64_t offset, uint64_t length)
{
    struct image_check *check = flash->image_check;
    if (!check)
        return;
    pthread_mutex_lock(&check->mutex);
    if (check->samples[WRITE_DATA].offset - offset < length)
        check->samples[WRITE_DATA].offset = 0;
    pthread_mutex_unlock(&check->mutex);
}

void image_check_on_own_change(const struct flash *flash)
{
    if (!flash->image_check)
        return;
    pthread_mutex_lock(&flash->image_check->mutex);
    record_modified_time(flash);
    pthread_mutex_unlock(&flash->image_check->mutex);
}
