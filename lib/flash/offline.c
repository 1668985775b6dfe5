/* Making and changing an image that nobody has open. */
#include "base/arith.h"
#include "base/bytes.h"
#include "flash/superblock.h"

#include <errno.h>

#define IMAGE_BYTES_MIN (16 * MIB)
#define IMAGE_BYTES_MAX (16 * KIB * GIB)

static const uint8_t zeros[FLASH_PAGE_BYTES];

static bool set_size(struct superblock *super, uint64_t image_bytes)
{
    super->image_bytes = image_bytes - image_bytes % FLASH_PAGE_BYTES;
    geometry_extend(&super->geometry, image_bytes);
    return geometry_is_sound(&super->geometry, super->image_bytes);
}

static int plan_encryption(struct superblock *super, const struct env *env, struct error *error)
{
    struct keys *keys;
    super->features |= FLASH_FEATURE_ENCRYPTED;
    int result = keys_create(env, &keys);
    if (result == 0)
        result = keys_wrap(keys, env, env->passphrase, &super->slot, error);
    superblock_sign(super, keys);
    keys_free(keys);
    return result;
}

int superblock_plan(const struct flash_params *params, const struct env *env,
                    struct superblock *super, struct error *error)
{
    *super = (struct superblock){.geometry = {.dies = params->dies,
                                              .pages_per_block = params->pages_per_block,
                                              .parity_dies = params->parity_dies,
                                              .spare_period = params->spare_period},
                                 .options = params->options,
                                 .created_ns = env->wall_ns(env->context),
                                 .ageing = params->ageing,
                                 .slot.cost = params->key_cost};
    if (params->dies == 0) {
        if (params->image_bytes < IMAGE_BYTES_MIN || params->image_bytes > IMAGE_BYTES_MAX)
            return error_set(error, -EINVAL, "the size must be from 16M to 16T");
        super->geometry = geometry_choose(params->image_bytes, params->parity_dies);
    }
    if (!set_size(super, params->image_bytes))
        return error_set(error, -EINVAL, "the geometry does not suit the size");
    env->random(env->context, super->id, sizeof super->id);
    if (params->key_cost.passes > 0)
        return plan_encryption(super, env, error);
    env->random(env->context, super->secret, sizeof super->secret);
    return 0;
}

/* Destroys the old image. On a device only its superblocks must go: old labels and pages are
 * invalid under the new id. */
static int wipe(struct backing *backing)
{
    if (!backing->is_device)
        return backing->ops->resize(backing, 0);
    uint64_t last = (backing->size_bytes / FLASH_PAGE_BYTES - 1) * FLASH_PAGE_BYTES;
    int result = backing_write(backing, last, zeros, sizeof zeros);
    return result < 0 ? result : backing_write(backing, 0, zeros, sizeof zeros);
}

int superblock_format(struct backing *backing, const struct superblock *super, struct error *error)
{
    /* Learn whether the host takes the size before anything is destroyed. */
    int result =
        superblock_resize_backing(backing, max_u64(super->image_bytes, backing->size_bytes), error);
    if (result == 0)
        result = wipe(backing);
    if (result == 0)
        result = superblock_resize_backing(backing, super->image_bytes, error);
    if (result == 0)
        result = backing->ops->sync(backing);
    return result < 0 ? result : superblock_store(backing, super);
}

int superblock_is_blank(struct backing *backing, bool *blank)
{
    *blank = backing->size_bytes == 0 || backing->has_own_size;
    /* Every common filesystem and partition table leaves a mark in a device's first MiB. */
    uint64_t end = min_u64(backing->size_bytes, MIB);
    for (uint64_t offset = 0; *blank && offset + FLASH_PAGE_BYTES <= end;
         offset += FLASH_PAGE_BYTES) {
        uint8_t page[FLASH_PAGE_BYTES];
        int result = backing_read(backing, offset, page, sizeof page);
        if (result < 0)
            return result;
        *blank = is_zeros(page, sizeof page);
    }
    return 0;
}

struct edit {
    struct backing *backing;
    struct superblock super;
    struct keys *keys;
};

/* Loads and unlocks the superblock, and repairs both copies before any change. Each must be
 * valid while the other is being written, and once the file has grown, its last copy cannot be
 * found. */
static int edit_begin(struct edit *edit, struct backing *backing, const struct env *env,
                      struct error *error)
{
    *edit = (struct edit){.backing = backing};
    int result = superblock_load(backing, &edit->super, error);
    if (result == 0)
        result = superblock_check_writable(&edit->super, error);
    if (result == 0)
        result = superblock_unlock(&edit->super, env, &edit->keys, error);
    return result < 0 ? result : superblock_store(backing, &edit->super);
}

static int edit_end(struct edit *edit, int result)
{
    superblock_sign(&edit->super, edit->keys);
    keys_free(edit->keys);
    return result < 0 ? result : superblock_store(edit->backing, &edit->super);
}

int superblock_grow(struct backing *backing, const struct env *env, uint64_t image_bytes,
                    struct error *error)
{
    struct edit edit;
    int result = edit_begin(&edit, backing, env, error);
    uint64_t old_bytes = edit.super.image_bytes;
    if (result == 0)
        result = superblock_enlarge(&edit.super, image_bytes, error);
    if (result == 0)
        result = superblock_resize_backing(backing, edit.super.image_bytes, error);
    if (result < 0 || edit.super.image_bytes == old_bytes)
        return edit_end(&edit, result);
    superblock_sign(&edit.super, edit.keys);
    keys_free(edit.keys);
    return superblock_store_larger(backing, &edit.super, old_bytes);
}

int superblock_set_passphrase(struct backing *backing, const struct env *env,
                              struct secret *passphrase, struct error *error)
{
    struct edit edit;
    int result = edit_begin(&edit, backing, env, error);
    if (result == 0 && !edit.keys)
        result = error_set(error, -ENOKEY,
                           "is not encrypted; 'vofs export' it, and make a new store with 'vofs "
                           "mkfs --encrypt --from'");
    if (result == 0)
        result = keys_wrap(edit.keys, env, passphrase, &edit.super.slot, error);
    return edit_end(&edit, result);
}

int superblock_set_ageing(struct backing *backing, const struct env *env,
                          const struct ageing *ageing, struct error *error)
{
    struct edit edit;
    int result = edit_begin(&edit, backing, env, error);
    edit.super.ageing = *ageing;
    return edit_end(&edit, result);
}
