/* When and how far a store that manages its space grows.
 *
 * It grows before it is full, since a crowded store grooms much, and drops history for that. It
 * doubles, since only the first FLASH_BANDS growths keep a row's two labels apart. The image is
 * sparse, so growing takes no space yet; the log sees to it that writing leaves the host some. */
#include "base/arith.h"
#include "log/log.h"
#include "store/parts.h"
#include "store/public/maintenance.h"
#include "store/public/status.h"
#include "store/space/space.h"

#include <errno.h>

#define FIRST_IMAGE_BYTES (128 * MIB)
/* An image that is made with this size or more gets rows of the full width. */
#define WIDE_IMAGE_BYTES GIB

enum {
    /* The store grows once less than one part in this many is free. */
    FREE_SHARE = 4,
    /* A growth adds at least one part in this many, even if the host's room comes in bits. */
    STEP_SHARE = 32,
    /* What a file takes besides its content: its inode, its name, and the room to delete them. */
    FILE_BYTES = 1024,
};

struct flash_params store_params_for(uint64_t bytes, uint64_t files)
{
    struct flash_geometry widest = geometry_choose(UINT64_MAX, 1);
    uint64_t most = geometry_image_bytes_max(&widest);
    uint64_t content = min_u64(bytes, most) + min_u64(files, most / FILE_BYTES) * FILE_BYTES;
    uint64_t image_bytes = min_u64(FIRST_IMAGE_BYTES + 2 * content, most);
    struct flash_geometry geometry = geometry_choose(max_u64(image_bytes, WIDE_IMAGE_BYTES), 1);
    return (struct flash_params){.image_bytes = image_bytes,
                                 .dies = geometry.dies,
                                 .pages_per_block = geometry.pages_per_block,
                                 .spare_period = geometry.spare_period,
                                 .parity_dies = geometry.parity_dies,
                                 .options = FLASH_OPTION_COMPRESS};
}

void growth_start(struct store *store)
{
    store->managed = (struct managed_space){
        .is_on = true,
        .image_bytes_max = geometry_image_bytes_max(&flash_superblock(store->flash)->geometry),
        .history_bytes_min = GIB};
    log_share_host(store->log);
}

/* The largest size that the image may have now, which is its own if it cannot grow. */
static uint64_t largest_size(const struct store *store, const struct log_host_share *share)
{
    uint64_t size = flash_superblock(store->flash)->image_bytes;
    uint64_t step = max_u64(size / STEP_SHARE, 3 * flash_row_bytes(store->flash));
    uint64_t most = min_u64(share->taken_bytes + share->room_bytes, store->managed.image_bytes_max);
    return most >= size + step ? most : size;
}

static bool is_crowded(const struct store *store, const struct demand *demand)
{
    struct demand with_slack = {
        .bytes = demand->bytes, .reserve_bytes = demand->reserve_bytes, .claim = CLAIM_GROW};
    with_slack.bytes += log_usage(store->log, false).capacity_bytes / FREE_SHARE;
    return budget_shortfall(store, &with_slack) > 0;
}

/* A host may limit the size of a file, so after such a refusal half the step is tried. */
void growth_on_demand(struct store *store, const struct demand *demand)
{
    struct log_host_share share;
    while (store->managed.is_on && is_crowded(store, demand) &&
           log_measure_host_share(store->log, &share)) {
        uint64_t size = flash_superblock(store->flash)->image_bytes;
        uint64_t wanted = min_u64(2 * size, largest_size(store, &share));
        if (wanted == size)
            return;
        int result = log_grow(store->log, wanted, &(struct error){0});
        if (result == -EFBIG)
            store->managed.image_bytes_max = size + (wanted - size) / 2;
        else if (result < 0)
            return;
    }
}

/* The capacity that so much host space gives, in whole rows and without the spare ones. */
static uint64_t capacity_in(const struct store *store, const struct store_status *status,
                            uint64_t host_bytes)
{
    uint32_t spare_period = flash_superblock(store->flash)->geometry.spare_period;
    uint64_t rows = host_bytes / flash_row_bytes(store->flash);
    return (rows - (spare_period > 0 ? rows / spare_period : 0)) * status->log.segment_bytes;
}

/* Two things limit the capacity: the size to which the image can grow, and the host space that its
 * holes can still get. A segment that is open or set aside has its host space already. */
struct store_status store_status_on_host(const struct store *store, bool in_full)
{
    struct store_status status = store_status(store, in_full);
    struct log_host_share share;
    if (!log_is_writable(store->log) || !log_measure_host_share(store->log, &share))
        return status;
    uint64_t growth = largest_size(store, &share) - flash_superblock(store->flash)->image_bytes;
    uint64_t set_aside = status.log.host_is_full ? 0 : status.log.segment_bytes;
    status.capacity_bytes += capacity_in(store, &status, growth);
    if (share.has_holes)
        status.capacity_bytes =
            min_u64(status.capacity_bytes, status.used_bytes + status.history_bytes + set_aside +
                                               capacity_in(store, &status, share.room_bytes));
    return status;
}
