/* The superblock: what was chosen at mkfs. One copy is the image's first page, one its last. */
#ifndef VOFS_FLASH_SUPERBLOCK_H
#define VOFS_FLASH_SUPERBLOCK_H

#include "backing/backing.h"
#include "flash/ageing.h"
#include "flash/envelope.h"
#include "flash/geometry.h"

enum {
    FLASH_FORMAT = 1
};

/* What a reader must know, and from bit 32 on what only a writer must. */
enum {
    FLASH_FEATURE_ENCRYPTED = 1,
    FLASH_FEATURE_UNDER_REPAIR = 2, /* records are lost, and the signs of that may be gone */
    FLASH_FEATURE_UNDER_REFILL = 4, /* and a refill has found that its mirror can make up for it */
    FLASH_FEATURE_SHELVING = 8,     /* a transaction has been shelved at some time */
};
/* This one only a writer must know: the facts of commits may have a time. */
#define FLASH_FEATURE_COMMIT_TIMES (UINT64_C(16) << 32)
/* Those that a store takes up when it first needs them, and keeps. */
#define FLASH_FEATURES_ADDED (FLASH_FEATURE_SHELVING | FLASH_FEATURE_COMMIT_TIMES)
#define FLASH_FEATURES_KNOWN (UINT64_C(7) | FLASH_FEATURES_ADDED)

/* What any reader of the format may ignore. */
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
    uint8_t mac[32]; /* of all the rest, if encrypted */
};

/* Reads either copy. */
int superblock_load(struct backing *backing, struct superblock *super, struct error *error);
/* -EPROTONOSUPPORT if it has a feature that allows this release only to read it. */
int superblock_check_writable(const struct superblock *super, struct error *error);
/* How many copies are not this superblock, to the bit. */
uint32_t superblock_bad_copies(struct backing *backing, const struct superblock *super);
/* Whether all that is wrong with them can come from a crash while a feature was being added. */
bool superblock_is_half_updated(struct backing *backing, const struct superblock *super,
                                const struct keys *keys);
/* Sets `*keys`, to NULL for an image that is not encrypted. -EKEYREJECTED for a wrong passphrase,
 * and -ENOKEY for none, or one that was given for such an image. */
int superblock_unlock(const struct superblock *super, const struct env *env, struct keys **keys,
                      struct error *error);
/* After any change. It does nothing without keys. */
void superblock_sign(struct superblock *super, const struct keys *keys);
/* Brings both copies up to date, one at a time, so that a crash leaves at least one. */
int superblock_store(struct backing *backing, const struct superblock *super);

/* Makes sure that the last copy can be found on a device that is larger than the image. */
int superblock_post_sign(struct backing *backing, const struct superblock *super);

/* --- offline.c: making and changing an image that nobody has open. After a crash, a change has
 * happened or it has not. --- */

struct flash_params {
    uint64_t image_bytes;
    uint32_t dies; /* 0 chooses this and the next two from the size */
    uint32_t pages_per_block;
    uint32_t spare_period;
    uint32_t parity_dies;
    uint64_t options;
    struct key_cost key_cost; /* zeros for no encryption */
    struct ageing ageing;
};

/* Checks the parameters and makes a new superblock of them, in memory. */
int superblock_plan(const struct flash_params *params, const struct env *env,
                    struct superblock *super, struct error *error);
/* Replaces whatever the backing holds with an empty image, durably. */
int superblock_format(struct backing *backing, const struct superblock *super, struct error *error);
/* Sets `*blank` if formatting would destroy nothing: an empty file, or a zeroed device. */
int superblock_is_blank(struct backing *backing, bool *blank);

int superblock_grow(struct backing *backing, const struct env *env, uint64_t image_bytes,
                    struct error *error);
int superblock_set_passphrase(struct backing *backing, const struct env *env,
                              struct secret *passphrase, struct error *error);
int superblock_set_ageing(struct backing *backing, const struct env *env,
                          const struct ageing *ageing, struct error *error);

#endif
