/* Noticing that another program has deleted or overwritten the open image.
 *
 * The host tells of a deletion or a truncation. A backup that is copied over the image has the same
 * inode, size and id, so only its content gives it away. Every page that we write is unique, so a
 * backup lacks the page of data or the label that we wrote last. A few bytes of both are compared
 * before each change and after each sync, which the host answers from its cache. Until the first
 * write there is nothing to compare, and a new time of modification has all labels checked instead.
 *
 * Damage must not pass for a backup, because damage can be healed. Every page of an image is either
 * zeros or sound by its ECC, and noise is neither. */
#include "base/bytes.h"
#include "flash/state.h"

#include <errno.h>
#include <stdlib.h>

enum {
    TAIL_BYTES = 32
};

/* The end of the page that was written last. It is a part of the page's ECC. */
struct sample {
    uint64_t offset; /* of the page, or 0 if there is no sample */
    uint8_t written[TAIL_BYTES];
    uint8_t tail[TAIL_BYTES]; /* as it was last seen, which differs after damage */
};

struct watch {
    pthread_mutex_t mutex; /* readers may check the image together */
    int verdict;           /* 0, IMAGE_DELETED or IMAGE_OVERWRITTEN, which are final */
    struct sample samples[WRITE_KINDS];
    bool has_written;
    int64_t modified_ns; /* as we have left the file; kept only until the first write */
};

static void note_modification(const struct flash *flash)
{
    struct backing_state state;
    if (!flash->watch->has_written &&
        flash->backing->ops->inspect(flash->backing, true, &state) == 0)
        flash->watch->modified_ns = state.modified_ns;
}

int watch_start(struct flash *flash)
{
    if (!flash->backing->ops->inspect)
        return 0;
    flash->watch = calloc(1, sizeof *flash->watch);
    if (!flash->watch)
        return -ENOMEM;
    pthread_mutex_init(&flash->watch->mutex, NULL);
    note_modification(flash);
    return 0;
}

void watch_stop(struct flash *flash)
{
    if (flash->watch)
        pthread_mutex_destroy(&flash->watch->mutex);
    free(flash->watch);
}

/* Whether the labels are those of an earlier or a later state, or of another image altogether. */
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

/* For a sample that no longer matches. Damage is noted, so that it is judged only once. */
static bool is_from_other_image(const struct flash *flash, enum write_kind kind)
{
    struct sample *sample = &flash->watch->samples[kind];
    uint8_t page[FLASH_PAGE_BYTES];
    const uint8_t *tail = page + sizeof page - TAIL_BYTES;
    if (backing_read(flash->backing, sample->offset, page, sizeof page) < 0)
        return false;
    memcpy(sample->tail, tail, TAIL_BYTES);
    /* A label has a second copy, so zeros in one are no loss, and the other labels decide. */
    if (ecc_correct(page) < 0 || (kind == WRITE_LABEL && is_zeros(page, sizeof page)))
        return has_other_labels(flash);
    return memcmp(tail, sample->written, TAIL_BYTES) != 0;
}

/* An error of the host proves nothing, and is left for the next real read or write to meet. */
static bool has_lost_sample(const struct flash *flash, enum write_kind kind)
{
    const struct sample *sample = &flash->watch->samples[kind];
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
    struct watch *watch = flash->watch;
    struct backing_state state;
    if (flash->backing->ops->inspect(flash->backing, !watch->has_written, &state) < 0)
        return 0;
    if (state.is_deleted)
        return IMAGE_DELETED;
    if (state.size_bytes < flash->super.image_bytes || has_lost_sample(flash, WRITE_DATA) ||
        has_lost_sample(flash, WRITE_LABEL))
        return IMAGE_OVERWRITTEN;
    if (watch->has_written || state.modified_ns == watch->modified_ns)
        return 0;
    watch->modified_ns = state.modified_ns;
    return has_other_labels(flash) ? IMAGE_OVERWRITTEN : 0;
}

int flash_check_image(const struct flash *flash)
{
    struct watch *watch = flash->watch;
    if (!watch)
        return 0;
    pthread_mutex_lock(&watch->mutex);
    if (watch->verdict == 0)
        watch->verdict = examine(flash);
    int verdict = watch->verdict;
    pthread_mutex_unlock(&watch->mutex);
    return verdict;
}

int watch_write(struct flash *flash, enum write_kind kind, uint64_t offset, const void *pages,
                size_t length)
{
    int result = flash_check_image(flash);
    if (result < 0)
        return result;
    result = backing_write(flash->backing, offset, pages, length);
    if (!flash->watch || length == 0)
        return result;
    struct sample *sample = &flash->watch->samples[kind];
    sample->offset = result == 0 ? offset + length - FLASH_PAGE_BYTES : 0;
    memcpy(sample->tail, (const uint8_t *)pages + length - TAIL_BYTES, TAIL_BYTES);
    memcpy(sample->written, sample->tail, TAIL_BYTES);
    flash->watch->has_written = true;
    return result;
}

void watch_forget(const struct flash *flash, uint64_t offset, uint64_t length)
{
    struct watch *watch = flash->watch;
    if (!watch)
        return;
    pthread_mutex_lock(&watch->mutex);
    if (watch->samples[WRITE_DATA].offset - offset < length)
        watch->samples[WRITE_DATA].offset = 0;
    pthread_mutex_unlock(&watch->mutex);
}

void watch_own_change(const struct flash *flash)
{
    if (!flash->watch)
        return;
    pthread_mutex_lock(&flash->watch->mutex);
    note_modification(flash);
    pthread_mutex_unlock(&flash->watch->mutex);
}
