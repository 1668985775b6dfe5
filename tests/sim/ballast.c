/* Ballast is a file in a second container that never changes. It leaves the run little room, and
 * gives the groomer cold data to move. */
#include "tests/sim/sim.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define CONTAINER "ballast"

enum {
    PIECE_BYTES = 8192,
    ROOM_LEFT_MIN = 40000,
    ROOM_LEFT_MAX = 400000,
};

static void make_piece(uint32_t index, uint8_t piece[PIECE_BYTES])
{
    random_fill(&(struct random){index}, piece, PIECE_BYTES);
}

static uint64_t room_in(struct fs *fs)
{
    struct store_status status = fs_status(fs, false).store;
    return status.capacity_bytes - status.used_bytes;
}

void ballast_add(struct sim *sim)
{
    uint64_t room = ROOM_LEFT_MIN + random_below(&sim->random, ROOM_LEFT_MAX - ROOM_LEFT_MIN);
    struct fs *fs;
    struct fs_attr attr;
    if (fs_open(sim->mounted.store, CONTAINER, (struct fs_owner){0}, &fs) < 0 ||
        fs_create(fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, CONTAINER,
                  &(struct fs_new){.mode = S_IFREG}, &attr) < 0)
        sim_fail(sim, "the ballast cannot be made");
    for (; room_in(fs) > room; sim->ballast_pieces++) {
        uint8_t piece[PIECE_BYTES];
        make_piece(sim->ballast_pieces, piece);
        struct fs_extent extent = {attr.ino, FS_APPEND, sizeof piece, piece};
        if (fs_write(fs, LIVE_VIEW, &extent, 1) < 0)
            sim_fail(sim, "the ballast does not fit, though there is room");
    }
    sim->ballast_ino = attr.ino;
    fs_close(fs);
}

void ballast_check(const struct sim *sim, struct store *store, bool may_be_damaged)
{
    struct fs *fs;
    if (sim->ballast_pieces == 0)
        return;
    if (fs_open(store, CONTAINER, (struct fs_owner){0}, &fs) < 0)
        sim_fail(sim, "the ballast is gone");
    for (uint32_t index = 0; index < sim->ballast_pieces; index++) {
        uint8_t expected[PIECE_BYTES];
        uint8_t seen[PIECE_BYTES];
        make_piece(index, expected);
        ssize_t length = fs_read(fs, (struct fs_ref){LIVE_VIEW, sim->ballast_ino},
                                 (uint64_t)index * PIECE_BYTES, seen, sizeof seen);
        if (length == PIECE_BYTES ? memcmp(seen, expected, sizeof seen) != 0
                                  : !may_be_damaged || length != -EBADMSG)
            sim_fail(sim, "the ballast has changed");
    }
    fs_close(fs);
}
