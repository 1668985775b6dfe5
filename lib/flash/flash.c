/* Opening the flash, its superblock's features, and waiting for the host. */
#include "flash/flash.h"

#include "flash/image_check.h"
#include "flash/label.h"
#include "flash/state.h"

#include <errno.h>
#include <stdlib.h>

static int load(struct flash *flash, bool read_only, struct error *error)
{
    int result = superblock_load(flash->backing, &flash->super, error);
    if (result == 0 && !read_only)
        result = superblock_check_writable(&flash->super, error);
    if (result == 0)
        result = superblock_unlock(&flash->super, flash->env, &flash->keys, error);
    if (result < 0)
        return result;
    bool copies_differ = superblock_bad_copies(flash->backing, &flash->super) > 0;
    flash->found_bad_superblock =
        copies_differ && !superblock_is_half_updated(flash->backing, &flash->super, flash->keys);

    result = flash_allocate_rows(flash, 0, flash->super.geometry.rows);
    if (result < 0)
        return result;

    /* What a killed process wrote may still be only in the host's cache. Recovery builds on what
     * it reads, so everything that it can read must be made durable first. */
    if (!read_only)
        result = flash_sync_wait(flash);
    if (result == 0 && !read_only)
        result = copies_differ ? superblock_store(flash->backing, &flash->super)
                               : superblock_write_end_marker(flash->backing, &flash->super);
    if (result == 0)
        result = image_check_start(flash);
    return result < 0 ? result : labels_load(flash, read_only);
}

int flash_open(struct backing *backing, const struct env *env, bool read_only, struct flash **flash,
               struct error *error)
{
    struct flash *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->backing = backing;
    self->env = env;
    pthread_mutex_init(&self->sync_mutex, NULL);
    int result = load(self, read_only, error);
    if (result < 0) {
        flash_close(self);
        return result;
    }
    *flash = self;
    return 0;
}

void flash_close(struct flash *flash)
{
    pthread_mutex_destroy(&flash->sync_mutex);
    image_check_stop(flash);
    keys_free(flash->keys);
    free(flash->blocks);
    free(flash->reads);
    free(flash->infos);
    free(flash->next_page);
    free(flash->labels);
    free(flash->dirty);
    free(flash);
}

const struct superblock *flash_superblock(const struct flash *flash)
{
    return &flash->super;
}

bool flash_found_bad_superblock(const struct flash *flash)
{
    return flash->found_bad_superblock;
}

uint64_t flash_bytes_written(const struct flash *flash)
{
    return flash->bytes_written;
}

struct binding flash_binding(const struct flash *flash)
{
    return (struct binding){.keys = flash->keys, .id = flash->super.id};
}

const uint8_t *flash_secret(const struct flash *flash)
{
    return flash->keys ? flash->keys->secret : flash->super.secret;
}

/* The result is clamped to the years 1970 to 2262, so that a difference of two cannot overflow. */
int64_t flash_now_ns(const struct flash *flash)
{
    int64_t wall_ns = flash->env->wall_ns(flash->env->context);
    int64_t added_ns = flash->super.ageing.clock_ns;
    return wall_ns < 0 ? added_ns : wall_ns > INT64_MAX - added_ns ? INT64_MAX : wall_ns + added_ns;
}

static int store_superblock(struct flash *flash)
{
    pthread_mutex_lock(&flash->sync_mutex);
    if (flash->sync_failure == 0)
        flash->sync_failure = flash_check_image(flash);
    if (flash->sync_failure == 0)
        flash->sync_failure = superblock_store(flash->backing, &flash->super);
    int result = flash->sync_failure;
    pthread_mutex_unlock(&flash->sync_mutex);
    return result;
}

int flash_check_superblock(struct flash *flash, bool repairs, struct page_findings *findings)
{
    uint32_t bad_copies = superblock_is_half_updated(flash->backing, &flash->super, flash->keys)
                              ? 0
                              : superblock_bad_copies(flash->backing, &flash->super);
    findings->pages += SUPERBLOCK_COPIES;
    findings->rebuilt += bad_copies;
    return bad_copies > 0 && repairs ? store_superblock(flash) : 0;
}

bool flash_is_under_repair(const struct flash *flash)
{
    return flash->super.features & FLASH_FEATURE_UNDER_REPAIR;
}

bool flash_is_under_refill(const struct flash *flash)
{
    return flash->super.features & FLASH_FEATURE_UNDER_REFILL;
}

static int set_features(struct flash *flash, uint64_t features)
{
    if (flash->super.features == features)
        return 0;
    flash->super.features = features;
    superblock_sign(&flash->super, flash->keys);
    return store_superblock(flash);
}

int flash_set_under_repair(struct flash *flash, bool is_under_repair)
{
    uint64_t features = flash->super.features;
    uint64_t both = FLASH_FEATURE_UNDER_REPAIR | FLASH_FEATURE_UNDER_REFILL;
    return set_features(flash,
                        is_under_repair ? features | FLASH_FEATURE_UNDER_REPAIR : features & ~both);
}

int flash_set_under_refill(struct flash *flash)
{
    return set_features(flash, flash->super.features | FLASH_FEATURE_UNDER_REPAIR |
                                   FLASH_FEATURE_UNDER_REFILL);
}

int flash_set_under_wipe(struct flash *flash, bool is_under_wipe)
{
    uint64_t others = flash->super.features & ~FLASH_FEATURE_UNDER_WIPE;
    return set_features(flash, others | (is_under_wipe ? FLASH_FEATURE_UNDER_WIPE : 0));
}

bool flash_is_under_wipe(const struct flash *flash)
{
    return flash->super.features & FLASH_FEATURE_UNDER_WIPE;
}

int flash_add_features(struct flash *flash, uint64_t features)
{
    return set_features(flash, flash->super.features | features);
}

void flash_push(const struct flash *flash)
{
    if (flash->backing->ops->push)
        flash->backing->ops->push(flash->backing);
}

int flash_sync_wait(struct flash *flash)
{
    pthread_mutex_lock(&flash->sync_mutex);
    if (flash->sync_failure == 0)
        flash->sync_failure = flash->backing->ops->sync(flash->backing);
    int result = flash->sync_failure;
    pthread_mutex_unlock(&flash->sync_mutex);
    return result;
}
