/* The life of one flash. A file of noise takes 40% of the room, and nine in ten writes go to a
 * tenth of that file. */
#include "fs/fs.h"
#include "tests/lifetime/lifetime.h"
#include "tests/support/disk.h"
#include "tests/support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    PIECE_BYTES = 32 * 1024,
    CHECKUPS_PER_ENDURANCE = 20,
};

struct life {
    const struct way *way;
    struct fake_env env;
    struct random work;
    struct disk *disk;
    struct store *store;
    struct fs *fs;
    struct fs_ref file;
    uint32_t pieces;
    uint32_t *generations; /* of each piece, as last written */
    uint32_t unsure_piece; /* the piece whose write has failed, or UINT32_MAX */
};

static void must(int result)
{
    if (result >= 0)
        return;
    fprintf(stderr, "lifetime: %s\n", strerror(-result));
    exit(EXIT_FAILURE);
}

static int mount(struct life *life, enum log_mode mode)
{
    life->store = NULL;
    life->fs = NULL;
    int result =
        store_open(&life->disk->backing, &life->env.env, mode, &life->store, &(struct error){0});
    if (result < 0)
        return result;
    store_set_policy(life->store, life->way->policy);
    return fs_open(life->store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &life->fs);
}

/* A store that has failed cannot be closed cleanly. Any data that this loses is counted later. */
static void unmount(struct life *life)
{
    if (life->fs)
        fs_close(life->fs);
    if (life->store)
        (void)store_close(life->store);
}

static void make_piece(uint32_t piece, uint32_t generation, uint8_t bytes[PIECE_BYTES])
{
    random_fill(&(struct random){(uint64_t)piece << 40 | generation}, bytes, PIECE_BYTES);
}

static int write_piece(struct life *life, uint32_t piece)
{
    uint8_t bytes[PIECE_BYTES];
    make_piece(piece, life->generations[piece] + 1, bytes);
    struct fs_extent extent = {life->file.ino, (uint64_t)piece * PIECE_BYTES, PIECE_BYTES, bytes};
    int result = fs_write(life->fs, LIVE_VIEW, &extent, 1);
    if (result == 0)
        result = fs_sync(life->fs);
    life->generations[piece] += result == 0;
    life->unsure_piece = result == 0 ? UINT32_MAX : piece;
    return result;
}

static bool is_right(struct life *life, uint64_t offset, const uint8_t piece[PIECE_BYTES])
{
    uint8_t seen[STORE_BLOCK_BYTES];
    return life->fs && fs_read(life->fs, life->file, offset, seen, sizeof seen) == sizeof seen &&
           memcmp(seen, piece + offset % PIECE_BYTES, sizeof seen) == 0;
}

static uint32_t lost_in_piece(struct life *life, uint32_t piece, uint32_t generation)
{
    uint8_t bytes[PIECE_BYTES];
    uint32_t lost = 0;
    make_piece(piece, generation, bytes);
    for (uint32_t at = 0; at < PIECE_BYTES; at += STORE_BLOCK_BYTES)
        lost += !is_right(life, (uint64_t)piece * PIECE_BYTES + at, bytes);
    return lost;
}

/* Returns the share of the data that a copy of the closed store loses in the retention period
 * without power. Whatever can be salvaged counts as kept. */
static double share_lost_on_the_shelf(const struct life *life)
{
    struct life copy = *life;
    fake_env_init(&copy.env, 1);
    copy.env.now_ns = life->env.now_ns + MEDIA_POLICY_DEFAULT.retention_ns;
    copy.disk = disk_after_kill(life->disk, 1);
    (void)mount(&copy, LOG_READ);
    uint64_t lost = 0;
    for (uint32_t piece = 0; piece < life->pieces; piece++) {
        uint32_t blocks = lost_in_piece(&copy, piece, life->generations[piece]);
        if (piece == life->unsure_piece)
            blocks = min_u32(blocks, lost_in_piece(&copy, piece, life->generations[piece] + 1));
        lost += blocks;
    }
    unmount(&copy);
    disk_free(copy.disk);
    return (double)lost * STORE_BLOCK_BYTES / PIECE_BYTES / life->pieces;
}

static void begin(struct life *life, const struct setup *setup)
{
    struct flash_params params = {.image_bytes = setup->image_bytes,
                                  .parity_dies = 1,
                                  .ageing = {.endurance = setup->endurance,
                                             .seed = setup->seed,
                                             .bad_ppm = AGEING_BAD_PPM_DEFAULT,
                                             .failure_ppm = AGEING_FAILURE_PPM_DEFAULT}};
    struct fs_attr attr;
    fake_env_init(&life->env, setup->seed);
    life->disk = disk_new(setup->seed);
    must(fs_format(&life->disk->backing, &params, false, &life->env.env, &(struct error){0}));
    must(mount(life, LOG_WRITE));
    must(fs_create(life->fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, "data",
                   &(struct fs_new){.mode = S_IFREG}, &attr));
    life->file = (struct fs_ref){LIVE_VIEW, attr.ino};
    life->pieces =
        (uint32_t)(fs_status(life->fs, false).store.capacity_bytes * 2 / 5 / PIECE_BYTES);
    life->generations = must_allocate(life->pieces * sizeof *life->generations);
    for (uint32_t piece = 0; piece < life->pieces; piece++)
        must(write_piece(life, piece));
}

/* Does a day's writes. Returns how the flash's life has ended, or NULL if it goes on. */
static const char *work_a_day(struct life *life, uint32_t writes)
{
    for (uint32_t i = 0; i < writes; i++) {
        uint32_t range = random_one_in(&life->work, 10) ? life->pieces : life->pieces / 10;
        int result = write_piece(life, random_below(&life->work, range));
        if (result < 0)
            return store_is_read_only(life->store) ? "read-only" : strerror(-result);
        life->env.now_ns += NS_PER_DAY / writes;
        while (store_maintain(life->store) == 0 || store_patrol(life->store) == 0)
            continue;
    }
    return store_is_damaged(life->store) ? "lost data in use" : NULL;
}

static void count_block(void *context, const struct block_health *block)
{
    struct life_story *story = context;
    story->retired_blocks += block->grade == GRADE_RETIRED;
}

struct life_story live(const struct setup *setup, const struct way *way)
{
    struct life life = {.way = way, .work = {setup->seed}};
    struct life_story story = {.way = way};
    begin(&life, setup);
    for (uint32_t day = 1; !story.ending; day++) {
        story.ending = work_a_day(&life, (uint32_t)(setup->image_bytes / PIECE_BYTES));
        if (!story.ending && day % div_up_u32(setup->endurance, CHECKUPS_PER_ENDURANCE) != 0)
            continue;
        struct log_usage usage = fs_status(life.fs, true).store.log;
        story.mean_erases = usage.wear_mean;
        story.retired_blocks = 0;
        store_health(life.store, count_block, &story);
        unmount(&life);
        *(struct checkup *)must_extend(&story.checkups, sizeof(struct checkup)) =
            (struct checkup){day, (double)usage.capacity_bytes / (double)usage.new_capacity_bytes,
                             share_lost_on_the_shelf(&life)};
        if (!story.ending && mount(&life, LOG_WRITE) < 0)
            story.ending = "refused at mount";
    }
    free(life.generations);
    disk_free(life.disk);
    return story;
}
