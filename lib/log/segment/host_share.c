#include "log/segment/host_share.h"

#include "base/arith.h"
#include "log/segment/reserve.h"

#define MARGIN_BYTES_MIN (32 * MIB)
#define MARGIN_BYTES_MAX GIB

enum {
    MARGIN_SHARE = 20,
    TINY_HOST_SHARE = 4, /* for a host on which MARGIN_BYTES_MIN would be more */
};

uint64_t log_host_margin(uint64_t total_bytes)
{
    uint64_t least = min_u64(total_bytes / TINY_HOST_SHARE, MARGIN_BYTES_MIN);
    return max_u64(least, min_u64(total_bytes / MARGIN_SHARE, MARGIN_BYTES_MAX));
}

void log_share_host(struct log *log)
{
    struct host_share *own = &log->reserve->host_share;
    struct host_space space;
    own->is_on = true;
    if (flash_measure_host(log->flash, &space) == 0)
        own->granted_bytes =
            space.image_bytes +
            min_u64(HEADROOM_SEGMENTS * flash_row_bytes(log->flash),
                    excess_u64(space.free_bytes, log_host_margin(space.total_bytes) / 2));
}

bool log_measure_host_share(const struct log *log, struct log_host_share *share)
{
    const struct host_share *own = &log->reserve->host_share;
    struct host_space space;
    if (!own->is_on || flash_measure_host(log->flash, &space) < 0)
        return false;
    uint64_t granted = min_u64(excess_u64(own->granted_bytes, space.image_bytes), space.free_bytes);
    *share = (struct log_host_share){
        .taken_bytes = space.image_bytes,
        .room_bytes =
            max_u64(excess_u64(space.free_bytes, log_host_margin(space.total_bytes)), granted),
        .missing_bytes = excess_u64(log_host_margin(space.total_bytes), space.free_bytes),
        .has_holes = space.image_bytes < flash_superblock(log->flash)->image_bytes};
    return true;
}

/* The grant is a few segments ahead of the image while the host has room, and stays put within
 * the margin. */
bool host_share_admits_segment(struct log *log)
{
    struct host_share *own = &log->reserve->host_share;
    struct log_host_share share;
    if (!log_measure_host_share(log, &share))
        return true;
    uint64_t row_bytes = flash_row_bytes(log->flash);
    if (share.missing_bytes == 0)
        own->granted_bytes =
            share.taken_bytes + min_u64(share.room_bytes, HEADROOM_SEGMENTS * row_bytes);
    return share.room_bytes >= row_bytes || !share.has_holes;
}
