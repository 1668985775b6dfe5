/* The superblock, which holds what was chosen at mkfs. One copy is the image's first page, and
 * the other its last. A result of type int is 0 or a negative errno value, which `error`
 * explains if the host is not the cause. */
#ifndef VOFS_FLASH_SUPERBLOCK_H
#define VOFS_FLASH_SUPERBLOCK_H

#include "backing/backing.h"
#include "flash/ageing.h"
#include "flash/envelope.h"
#include "flash/geometry.h"

enum {
    FLASH_FORMAT = 1
};

/* Feature bits. A reader must know each of the low 32 that is set, and a writer must know all
 * 64. */
enum {
    FLASH_FEATURE_ENCRYPTED = 1,
    FLASH_FEATURE_UNDER_REPAIR = 2, /* records are lost; the evidence may be gone */
    FLASH_FEATURE_UNDER_REFILL = 4, /* the repair is a refill from a usable mirror */
    FLASH_FEATURE_SHELVING = 8,     /* a transaction has been shelved at some time */
    FLASH_FEATURE_ANY_BASE = 32,    /* a transaction's base need not be the version before its id */
};
/* Only a writer must know the next three. Commit facts may have a time. */
#define FLASH_FEATURE_COMMIT_TIMES (UINT64_C(16) << 32)
/* The store may have a wipe mark, which its mirror must act on. */
#define FLASH_FEATURE_WIPE_MARK (UINT64_C(64) << 32)
/* A wipe has begun and not ended. */
#define FLASH_FEATURE_UNDER_WIPE (UINT64_C(256) << 32)
/* The features that a store sets when it first needs them, and then keeps. */
#define FLASH_FEATURES_ADDED                                                                       \
    (FLASH_FEATURE_SHELVING | FLASH_FEATURE_ANY_BASE | FLASH_FEATURE_COMMIT_TIMES |                \
     FLASH_FEATURE_WIPE_MARK)
#define FLASH_FEATURES_KNOWN (UINT64_C(7) | FLASH_FEATURES_ADDED | FLASH_FEATURE_UNDER_WIPE)

/* Option bits, which any reader or writer may ignore. */
enum {
    FLASH_OPTION_COMPRESS = 1
};

struct superblock {
    uint64_t features;
    uint64_t options;
    uint8_t id[ENVELOPE_ID_BYTES];    /* binds every label and page to this image */
    uint8_t secret[KEY_SECRET_BYTES]; /* keys the hashes of the layers above, unless encrypted */
    uint64_t image_bytes;
    int64_t created_ns;
    struct flash_geometry geometry;
    struct ageing ageing;
    struct key_slot slot;
    uint8_t mac[32]; /* covers all other fields, if the image is encrypted */
};

/* Reads the first copy, or the last if the first is bad. Returns -EMEDIUMTYPE if the backing
 * holds no image, -EBADMSG if it is damaged or truncated, or -EPROTONOSUPPORT if it needs a
 * newer release. */
int superblock_load(struct backing *backing, struct superblock *super, struct error *error);
/* Returns -EPROTONOSUPPORT if the image has a feature that lets this release only read it. */
int superblock_check_writable(const struct superblock *super, struct error *error);
/* Returns how many of the two copies on the host's disk differ from `super` in any bit. */
uint32_t superblock_bad_copies(struct backing *backing, const struct superblock *super);
/* Returns whether every difference between the copies and `super` can be explained by a crash
 * while a feature was being added, or a wipe begun or ended. Such a difference is not damage. */
bool superblock_is_half_updated(struct backing *backing, const struct superblock *super,
                                const struct keys *keys);
/* Unwraps the keys with env->passphrase and verifies the MAC. Sets `*keys` to NULL if the image
 * is not encrypted. Returns -EKEYREJECTED for a wrong passphrase, -EILSEQ for a wrong MAC, and
 * -ENOKEY if the passphrase is missing or was given for an image that is not encrypted. */
int superblock_unlock(const struct superblock *super, const struct env *env, struct keys **keys,
                      struct error *error);
/* Recomputes the MAC, which is necessary after any change. Does nothing if `keys` is NULL. */
void superblock_sign(struct superblock *super, const struct keys *keys);
/* Durably brings both copies up to date, one at a time, so that a crash leaves at least one. */
int superblock_store(struct backing *backing, const struct superblock *super);

/* On a backing that is larger than the image, records in the backing's last page where the image
 * ends, so that the last copy can be found. Does nothing if that page holds other data. */
int superblock_write_end_marker(struct backing *backing, const struct superblock *super);

/* Durably replaces the superblock of an image of `old_bytes` by that of the larger image. The
 * backing must have the new size, and the first copy must be sound. A crash leaves either image. */
int superblock_store_larger(struct backing *backing, const struct superblock *super,
                            uint64_t old_bytes);

/* --- grow.c --- */

/* Gives a superblock in memory a new size, and the rows that fit. Returns -EINVAL for a smaller
 * size, and -EFBIG for one beyond the format. */
int superblock_enlarge(struct superblock *super, uint64_t image_bytes, struct error *error);
/* Resizes the backing for an image of that size. Returns -EFBIG if the host cannot hold it. */
int superblock_resize_backing(struct backing *backing, uint64_t image_bytes, struct error *error);

/* --- offline.c: creating and changing an image that nobody has open. A crash leaves a change
 * either complete or not made. --- */

struct flash_params {
    uint64_t image_bytes;
    uint32_t dies; /* 0 derives dies, pages_per_block and spare_period from the size */
    uint32_t pages_per_block;
    uint32_t spare_period;
    uint32_t parity_dies;
    uint64_t options;
    struct key_cost key_cost; /* zeros for no encryption */
    struct ageing ageing;
};

/* Builds a new superblock in memory. With a key cost, it makes keys and wraps them under
 * env->passphrase. Returns -EINVAL for an unusable size or geometry. */
int superblock_plan(const struct flash_params *params, const struct env *env,
                    struct superblock *super, struct error *error);
/* Durably replaces whatever the backing holds with an empty image. If the host cannot take the
 * size, nothing is destroyed. */
int superblock_format(struct backing *backing, const struct superblock *super, struct error *error);
/* Sets `*blank` to whether formatting would destroy nothing: the backing is an empty file, or a
 * device whose first MiB is zeros. */
int superblock_is_blank(struct backing *backing, bool *blank);

/* Extends the backing and adds the rows that fit. Returns -EINVAL for a smaller size, and -EFBIG
 * for one beyond the format or the host. */
int superblock_grow(struct backing *backing, const struct env *env, uint64_t image_bytes,
                    struct error *error);
/* Unlocks the image with env->passphrase, and wraps the same master key under `passphrase`.
 * Returns -ENOKEY if the image is not encrypted. */
int superblock_set_passphrase(struct backing *backing, const struct env *env,
                              struct secret *passphrase, struct error *error);
/* Replaces the emulator's parameters. They apply from the next open. */
int superblock_set_ageing(struct backing *backing, const struct env *env,
                          const struct ageing *ageing, struct error *error);

/* Whether the first bytes of a file are those of an image. */
bool superblock_has_magic(const void *start, size_t length);

#endif
