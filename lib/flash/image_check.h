/* Detecting that another program has deleted or overwritten the open image. The rest of the
 * flash layer reports its own changes here, and flash_check_image() looks for any others.
 *
 * The host reports a deletion or a truncation. A backup that is copied over the image has the
 * same inode, size and id, so only its content shows it. Every page that vofs writes is unique,
 * so a backup lacks the data page or the label that was written last. A few bytes of both are
 * compared before each change and after each sync, which the host answers from its cache. Before
 * the first write there is nothing to compare, so a new modification time has all labels checked
 * instead.
 *
 * Damage must not be mistaken for a backup, because damage can be healed. ECC tells them apart:
 * every page of any image is either zeros or valid by its ECC, and noise is neither. */
#ifndef VOFS_FLASH_IMAGE_CHECK_H
#define VOFS_FLASH_IMAGE_CHECK_H

#include "flash/state.h"

enum write_kind {
    WRITE_DATA,
    WRITE_LABEL,
    WRITE_KINDS,
};

/* Starts checking, if the backing has an `inspect` operation. Returns 0 or -ENOMEM. */
int image_check_start(struct flash *flash);
/* Frees the checker's state. It need not have been started. */
void image_check_stop(struct flash *flash);
/* Checks the image, writes whole pages, and remembers the last page for later checks. Returns 0,
 * the result of a failed flash_check_image(), or the host's error. */
int image_check_write(struct flash *flash, enum write_kind kind, uint64_t offset, const void *pages,
                      size_t length);
/* Call this before discarding a range, so that a remembered page in it is no longer expected. */
void image_check_on_discard(const struct flash *flash, uint64_t offset, uint64_t length);
/* Call this after reserving or discarding, so that the new modification time is not taken for
 * another program's write. */
void image_check_on_own_change(const struct flash *flash);

#endif
