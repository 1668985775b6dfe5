/* Power cuts during mkfs, on a blank disk or over an older store. What is left must be refused with
 * a reason, or be the whole old store, or be the new, empty one. */
#include "tests/sim/sim.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

static void make_store(struct sim *sim, uint32_t files)
{
    struct superblock super;
    struct error error = {0};
    shape_choose(sim);
    int result = superblock_plan(&sim->params, &sim->env.env, &super, &error);
    if (result == 0)
        result = superblock_format(&sim->disk->backing, &super, &error);
    if (result == 0)
        result = mounted_open(&sim->mounted, sim->disk, &sim->env.env, LOG_WRITE);
    for (uint32_t name = 0; name < files && result == 0; name++)
        result = fs_create(sim->mounted.fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, entry_name(name),
                           &(struct fs_new){.mode = S_IFREG}, &(struct fs_attr){0});
    if (result < 0)
        sim_fail(sim, "it fails: %s", error_text(&error, result));
    fs_close(sim->mounted.fs);
    if (store_close(sim->mounted.store) < 0)
        sim_fail(sim, "the new store does not close");
}

static void check_what_is_left(struct sim *sim, struct disk *disk, uint32_t old_files, bool is_last)
{
    struct mounted mounted;
    struct fs_attr root = {0};
    int result = mounted_open(&mounted, disk, &sim->env.env, LOG_WRITE);
    if (result == 0) {
        struct portrait seen = portrait_of_fs(mounted.fs);
        result = fs_getattr(mounted.fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, &root);
        if (seen.errors > 0 || (root.size != 0 && (is_last || root.size != old_files)))
            sim_fail(sim, "what is left is neither the old store nor the new");
        portrait_free(&seen);
    }
    if (result < 0 && (is_last || (result != -EMEDIUMTYPE && result != -EBADMSG)))
        sim_fail(sim, "what is left does not open: %s", strerror(-result));
    mounted_abandon(&mounted);
    disk_free(disk);
    sim->tally->crash_states++;
}

void sim_format(uint64_t seed, struct tally *tally)
{
    struct sim sim = {
        .plan = {.seed = seed, .cut_odds = 1}, .tally = tally, .random = {seed}, .doing = "mkfs"};
    fake_env_init(&sim.env, random_next(&sim.random));
    shape_choose_encryption(&sim);
    sim.disk = disk_new(random_next(&sim.random));
    uint32_t old_files = random_below(&sim.random, 3);
    if (old_files > 0)
        make_store(&sim, old_files);
    crash_watch(&sim);
    make_store(&sim, 0);

    struct disk **cuts = sim.cuts.data;
    for (size_t i = 0; i < sim.cuts.length / sizeof(struct disk *); i++)
        check_what_is_left(&sim, cuts[i], old_files, false);
    check_what_is_left(&sim, disk_after_power_cut(sim.disk, seed), old_files, true);
    buffer_free(&sim.cuts);
    disk_free(sim.disk);
}
