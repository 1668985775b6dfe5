/* A copy of a mirrored store loses records, and is refilled from a copy of its mirror. That must
 * work if the mirror has all, also when it is cut short and run again. If it works, nothing that
 * either side had made durable is gone. */
#include "mirror/refill/refill.h"
#include "fs/check.h"
#include "mirror/receiver/receiver.h"
#include "mirror/refill/damaged_log.h"
#include "store/tap.h"
#include "tests/sim/sim.h"

#include <string.h>

enum {
    CUT_ODDS = 40,
    RUNS_MAX = 4,
};

struct trial {
    struct sim *sim;
    struct receiver receiver;
    struct buffer answers;
    size_t heard;
    bool is_level;
    const struct moment *closed_at; /* or NULL after a crash */
};

static int say(void *context, const struct message *message, struct error *error)
{
    struct trial *trial = context;
    struct buffer bytes = {0};
    struct message parsed;
    int length = message_append(&bytes, message);
    if (length < 0 || message_parse(bytes.data, bytes.length, &parsed) != length)
        sim_fail(trial->sim, "a refill has sent no message");
    (void)(parsed.type == MESSAGE_BORROW ? receiver_greet : receiver_take)(
        &trial->receiver, &parsed, bytes.length, &trial->answers, &(struct error){0});
    buffer_free(&bytes);
    return 0;
}

static int hear(void *context, struct message *message, struct error *error)
{
    struct trial *trial = context;
    int length = message_parse((uint8_t *)trial->answers.data + trial->heard,
                               trial->answers.length - trial->heard, message);
    if (length <= 0)
        sim_fail(trial->sim, "a refill waits for good");
    trial->heard += (size_t)length;
    return 0;
}

static int fetch(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes)
{
    struct trial *trial = context;
    struct log_record record;
    int result = replica_fetch(trial->receiver.replica, lsn, blocks, &record);
    if (result == 0)
        memcpy(bytes, record.payload, record.value_length);
    return result < 0 ? result : (int)record.value_length;
}

static void ruin(struct sim *sim, struct disk *disk)
{
    struct superblock super;
    if (superblock_load(&disk->backing, &super, &(struct error){0}) < 0)
        sim_fail(sim, "the store has no superblock");
    uint32_t row_pages = (uint32_t)geometry_row_pages(&super.geometry);
    for (uint32_t runs = 1 + random_below(&sim->random, RUNS_MAX); runs > 0; runs--) {
        uint32_t row = random_below(&sim->random, super.geometry.rows);
        uint64_t label = geometry_label_offset(&super.geometry, row, 0) / FLASH_PAGE_BYTES;
        uint32_t kind = random_below(&sim->random, 4);
        uint32_t skipped = kind < 2 ? 0 : random_below(&sim->random, row_pages);
        disk_damage(disk, label + 1 + skipped, row_pages - skipped);
        for (uint8_t copy = 0; copy < 2 && kind == 0; copy++)
            disk_damage(disk, geometry_label_offset(&super.geometry, row, copy) / FLASH_PAGE_BYTES,
                        1);
    }
}

static bool has_lost_records(struct sim *sim, struct disk *disk)
{
    struct store *store;
    int result = store_open(&disk->backing, &sim->env.env, LOG_READ, &store, &(struct error){0});
    if (result < 0)
        return result == -EUCLEAN || result == -EBADMSG || result == -ENODATA;
    bool has_losses = store_status(store, false).log.losses > 0;
    store_abandon(store);
    return has_losses;
}

static int run(struct trial *trial, struct disk *disk, struct refilled *refilled,
               struct error *error)
{
    trial->answers.length = trial->heard = 0;
    receiver_part(&trial->receiver);
    return refill(&disk->backing, &trial->sim->env.env, &(struct lender){trial, say, hear},
                  refilled, error);
}

static bool is_in_history(const struct sim *sim, const struct portrait *seen)
{
    struct moment *const *moments = sim->history.data;
    for (size_t i = 0; i < sim->history.length / sizeof(struct moment *); i++)
        if (portrait_matches(seen, &moments[i]->portrait))
            return true;
    return false;
}

static void count_problem(void *context, const struct fs_problem *problem)
{
    ++*(uint64_t *)context;
}

/* The store may be a copy, whose original goes on in the same session and gives out the LSNs that
 * the refill has used. */
static void check_parting(struct trial *trial, const struct store *store)
{
    struct identity mirror = trial->receiver.replica->ledger.identity;
    mirror.copied.end = store_next_lsn(store);
    if (judge_borrower(&mirror, store_identity(store), &(struct error){0}) == 0)
        sim_fail(trial->sim, "a refill's own records pass for the mirror's");
}

/* Takes the disk over. Returns whether no damage is left, and it is as a crash alone could have
 * left it. */
static bool check(struct trial *trial, struct disk *disk, bool may_lack_end)
{
    struct sim *sim = trial->sim;
    struct store *store;
    struct log_findings findings;
    int result = store_open(&disk->backing, &sim->env.env, LOG_READ, &store, &(struct error){0});
    if (result < 0 || store_verify_log(store, &findings) < 0)
        sim_fail(sim, "a refilled store cannot be read: %s", strerror(-result));
    check_parting(trial, store);
    struct fs *fs;
    struct store_tap tap = {.context = trial, .fetch = fetch};
    store_set_tap(store, &tap);
    result = fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &fs);
    if (result < 0)
        sim_fail(sim, "a refilled store has no tree: %s", strerror(-result));
    struct portrait seen = portrait_of_fs(fs);
    if (seen.errors > 0 && (trial->is_level || seen.first_error != -EBADMSG))
        sim_fail(sim, "a read after a refill failed: %s", strerror(-seen.first_error));
    pair_recognize(sim, &seen, SIZE_MAX);
    if (trial->closed_at && !may_lack_end && !portrait_matches(&seen, &trial->closed_at->portrait))
        sim_fail(sim, "a refill has dropped what the mirror did not have");
    if (seen.errors == 0)
        check_structure(sim, store, !trial->is_level);
    ballast_check(sim, store, !trial->is_level);
    store_set_tap(store, NULL);
    uint64_t problems = findings.pages.lost + findings.pages.rebuilt + findings.bad_checkpoints;
    struct container *container;
    for (uint32_t i = 0; (container = store_container_at(store, i)); i++)
        if (fs_check(store, container, false, count_problem, &problems) < 0)
            sim_fail(sim, "fsck cannot run");
    bool is_sound = problems == 0 && is_in_history(sim, &seen);
    portrait_free(&seen);
    fs_close(fs);
    store_abandon(store);
    result = store_open(&disk->backing, &sim->env.env, LOG_WRITE, &store, &(struct error){0});
    if (result < 0)
        sim_fail(sim, "a refilled store cannot be written: %s", strerror(-result));
    store_abandon(store);
    disk_free(disk);
    sim->tally->crash_states++;
    return is_sound;
}

static void check_cuts(struct trial *trial, struct buffer *cuts, bool may_lack_end)
{
    struct disk **disks = cuts->data;
    trial->sim->doing = "refilling again after a crash";
    for (size_t i = 0; i < cuts->length / sizeof(struct disk *); i++) {
        struct error error = {0};
        int result = has_lost_records(trial->sim, disks[i])
                         ? run(trial, disks[i], &(struct refilled){0}, &error)
                         : 0;
        if (result < 0)
            sim_fail(trial->sim, "a refill cannot go on: %s", error_text(&error, result));
        check(trial, disk_after_kill(disks[i], 1), may_lack_end);
    }
}

/* A mirror that has all may still refuse, if no note that is left knows of its session. */
static bool try_refill(struct trial *trial, struct disk *disk)
{
    struct sim *sim = trial->sim;
    struct buffer cuts = {0};
    struct watch watch = {&sim->random, &cuts, CUT_ODDS};
    struct refilled refilled;
    struct error error = {0};
    disk->on_change = watch_change;
    disk->context = &watch;
    uint64_t changes = disk->changes;
    int result = run(trial, disk, &refilled, &error);
    disk->on_change = NULL;
    bool is_declined = result == -EPERM || (result == -ENODATA && !trial->is_level);
    if (result < 0 && !(is_declined && disk->changes == changes) &&
        !(result == -ENOSPC && !trial->is_level))
        sim_fail(sim, "a refill fails: %s", error_text(&error, result));
    sim->tally->refills += result == 0;
    sim->tally->refills_with_tail += result == 0 && !trial->is_level;
    sim->tally->refills_declined += result < 0;
    bool is_sound =
        result == 0 &&
        check(trial, disk_after_power_cut(disk, random_next(&sim->random)), refilled.may_lack_end);
    if (result == 0)
        check_cuts(trial, &cuts, refilled.may_lack_end);
    for (size_t i = 0; i < cuts.length / sizeof(struct disk *); i++)
        disk_free(((struct disk **)cuts.data)[i]);
    buffer_free(&cuts);
    return is_sound;
}

/* From here on, LSNs that the mirror has may be given out again. So the notes must tell that the
 * session has ended, in case its record is lost. */
static void check_badge(struct sim *sim, struct disk *mounted)
{
    struct disk *disk = disk_after_power_cut(mounted, random_next(&sim->random));
    struct remains remains;
    if (remains_open(&remains, &disk->backing, &sim->env.env, LOG_READ, &(struct error){0}) < 0)
        sim_fail(sim, "the store cannot be read");
    struct identity identity = ledger_recall(&(struct ledger){0}, remains.log);
    if (identity.session_count > 0 && identity.sessions[0].end == SESSION_OPEN)
        sim_fail(sim, "a store goes on while its notes have the last session as open");
    remains_free(&remains);
    disk_free(disk);
}

/* That is a mount without the mirror, whose changes are a tail. */
static void mount_and_close(struct trial *trial, struct disk *disk)
{
    struct sim *sim = trial->sim;
    struct mounted mounted;
    must_open(sim, &mounted, disk, &sim->env.env, LOG_WRITE);
    check_badge(sim, disk);
    trial->closed_at = identify(sim, mounted.fs, SIZE_MAX, false);
    trial->is_level = false;
    fs_close(mounted.fs);
    if (store_close(mounted.store) < 0)
        sim_fail(sim, "the store does not close");
}

struct disk *refill_check(struct sim *sim, struct disk *twin, bool is_level)
{
    struct trial trial = {.sim = sim, .is_level = is_level};
    sim->doing = "refilling";
    struct disk *disk = disk_after_power_cut(sim->disk, random_next(&sim->random));
    if (random_one_in(&sim->random, 3))
        mount_and_close(&trial, disk);
    ruin(sim, disk);
    if (receiver_open(&trial.receiver, &twin->backing, &sim->env.env, false, &(struct error){0}) <
        0)
        sim_fail(sim, "the mirror cannot be served");
    bool goes_on = has_lost_records(sim, disk) && try_refill(&trial, disk) && !trial.closed_at;
    if (receiver_close(&trial.receiver) < 0)
        sim_fail(sim, "the mirror does not close");
    buffer_free(&trial.answers);
    if (!goes_on)
        disk_free(disk);
    return goes_on ? disk : NULL;
}
