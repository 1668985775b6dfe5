/* Opening, closing, locking and syncing a store. These calls are made with no lock held, unless
 * their comment says otherwise. */
#ifndef VOFS_STORE_PUBLIC_LIFECYCLE_H
#define VOFS_STORE_PUBLIC_LIFECYCLE_H

#include "log/log.h"
#include "store/public/types.h"

/* The background syncs a change after this long. Users are promised 5 s, which leaves the host 3 s
 * to flush. */
#define STORE_SYNC_DELAY_NS (2 * NS_PER_S)

#define STORE_LOSS_MESSAGE                                                                         \
    "is damaged, and has lost records, so files may be old or missing. If it has a mirror, a "     \
    "mount with that fetches them. Or else copy out what you need with 'vofs export' or 'vofs "    \
    "mount -o salvage', then run 'vofs fsck --repair'"

/* Recovers the log and loads the store. `backing` and `env` remain the caller's, and must outlive
 * the store. A store whose flash is worn out is opened read-only, whatever the mode. In mode
 * LOG_WRITE, a store that has lost records is refused with -EBADMSG. */
int store_open(struct backing *backing, const struct env *env, enum log_mode mode,
               struct store **store, struct error *error);
/* Stops the worker and writes the last records of a clean shutdown. No change may follow. It is
 * for callers that must act between those writes and store_close(), which otherwise calls it. */
int store_prepare_close(struct store *store);
/* Makes everything durable and marks the shutdown as clean. Frees the store even if that fails. */
int store_close(struct store *store);
/* Frees the store and writes nothing more, as if the process had died. */
void store_abandon(struct store *store);

/* Takes the lock shared. Waiting writers go first, so a thread must not take it twice. */
void store_lock_read(struct store *store);
/* Takes the lock exclusively. */
void store_lock_write(struct store *store);
/* Releases the lock after store_lock_read(). */
void store_unlock_read(struct store *store);
/* Releases the lock after store_lock_write(), and wakes the worker if there is work for it. It may
 * then wait for the host to start writing. */
void store_unlock_write(struct store *store);

/* Makes every finished change durable, and waits for the change feed if one is set. Readers and
 * writers go on meanwhile. A failure of the host turns the store read-only. */
int store_sync(struct store *store);
/* Returns an error if another program has deleted or overwritten the image, and else 0. It changes
 * nothing: see flash_check_image(). */
int store_image_loss(struct store *store);
/* Makes the check of store_image_loss(), and on a loss turns the store read-only and returns -EIO.
 * Every sync does this too. */
int store_check_image(struct store *store);

/* The env that the store was opened with. */
const struct env *store_env(const struct store *store);
/* A random key of KEY_SECRET_BYTES, for hashes that users must not be able to predict. It never
 * changes, and a mirror has the same one. */
const uint8_t *store_secret(const struct store *store);
/* The length of the longest value: a whole number of blocks, at most 32. */
uint32_t store_value_max(const struct store *store);
/* Whether the image was formatted to compress values. */
bool store_compresses(const struct store *store);
/* Whether the store is an active side that remembers a session with a mirror. Needs a lock. */
bool store_has_mirror(const struct store *store);
/* Whether writes are refused. Needs a lock, as a failing host can turn the store read-only. */
bool store_is_read_only(const struct store *store);

#endif
