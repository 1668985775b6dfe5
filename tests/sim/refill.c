/* Damages a copy of a mirrored store so that it loses records, and refills it from a copy of its
 * mirror. The refill must succeed if the mirror is in sync, also when it is interrupted and run
 * again. After any successful refill, nothing that either side had made durable may be missing. */
#include "mirror/refill/refill.h"
#include "fs/check.h"
#include "mirror/receiver/receiver.h"
#include "mirror/refill/damaged_log.h"
#include "store/public/change_feed.h"
#include "tests/sim/sim.h"

#include <string.h>

enum {
    CUT_ODDS = 40,
    RUNS_MAX = 4,
};

struct attempt {
    struct sim *sim;
    struct receiver receiver;
    struct buffer answers;
    size_t answers_read;
    bool is_in_sync;
    const struct moment *closed_at; /* the state at a clean close, or NULL after a crash */
};

static int send_to_mirror(void *context, const struct message *message, struct error *error)
{
    struct attempt *attempt = context;
    struct buffer bytes = {0};
    struct message parsed;
    int length = message_append(&bytes, message);
    if (length < 0 || message_parse(bytes.data, bytes.length, &parsed) != length)
        sim_fail(attempt->sim, "a refill has sent no message");
    (void)(parsed.type == MESSAGE_REFILL_HELLO ? receiver_handle_hello : receiver_handle)(
        &attempt->receiver, &parsed, bytes.length, &attempt->answers, &(struct error){0});
    buffer_free(&bytes);
    return 0;
}

static int receive_from_mirror(void *context, struct message *message, struct error *error)
{
    struct attempt *attempt = context;
    int length = message_parse((uint8_t *)attempt->answers.data + attempt->answers_read,
                               attempt->answers.length - attempt->answers_read, message);
    if (length <= 0)
        sim_fail(attempt->sim, "a refill waits for good");
    attempt->answers_read += (size_t)length;
    return 0;
}

static int fetch(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes)
{
    struct attempt *attempt = context;
    struct log_record record;
    int result = replica_fetch(attempt->receiver.replica, lsn, blocks, &record);
    if (result == 0)
        memcpy(bytes, record.payload, record.value_length);
    return result < 0 ? result : (int)record.value_length;
}

static void destroy_rows(struct sim *sim, struct disk *disk)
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

static int run(struct attempt *attempt, struct disk *disk, struct refill_result *refilled,
               struct error *error)
{
    attempt->answers.length = attempt->answers_read = 0;
    receiver_disconnect(&attempt->receiver);
    return refill(&disk->backing, &attempt->sim->env.env,
                  &(struct refill_transport){attempt, send_to_mirror, receive_from_mirror},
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

/* The refilled store may be a copy whose original goes on in the same session, and gives out the
 * same LSNs that the refill has used. A mirror that has those records of the original must refuse
 * to refill the copy. */
static void check_divergence(struct attempt *attempt, const struct store *store)
{
    struct identity mirror = attempt->receiver.replica->replication.identity;
    mirror.copied.end = store_next_lsn(store);
    if (admission_check_refill(&mirror, store_identity(store), &(struct error){0}) == 0)
        sim_fail(attempt->sim, "a refill's own records pass for the mirror's");
}

/* Checks a refilled disk, and frees it. Returns whether no damage is left and the state is one that
 * a crash alone could have left. */
static bool check(struct attempt *attempt, struct disk *disk, bool may_lack_end)
{
    struct sim *sim = attempt->sim;
    struct store *store;
    struct log_findings findings;
    int result = store_open(&disk->backing, &sim->env.env, LOG_READ, &store, &(struct error){0});
    if (result < 0 || store_verify_log(store, &findings) < 0)
        sim_fail(sim, "a refilled store cannot be read: %s", strerror(-result));
    check_divergence(attempt, store);
    struct fs *fs;
    struct store_change_feed feed = {.context = attempt, .fetch = fetch};
    store_set_change_feed(store, &feed);
    result = fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &fs);
    if (result < 0)
        sim_fail(sim, "a refilled store has no tree: %s", strerror(-result));
    struct portrait seen = portrait_of_fs(fs);
    if (seen.errors > 0 && (attempt->is_in_sync || seen.first_error != -EBADMSG))
        sim_fail(sim, "a read after a refill failed: %s", strerror(-seen.first_error));
    pair_recognize(sim, &seen, SIZE_MAX);
    if (attempt->closed_at && !may_lack_end &&
        !portrait_matches(&seen, &attempt->closed_at->portrait))
        sim_fail(sim, "a refill has dropped what the mirror did not have");
    if (seen.errors == 0)
        check_structure(sim, store, !attempt->is_in_sync);
    ballast_check(sim, store, !attempt->is_in_sync);
    store_set_change_feed(store, NULL);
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

static void check_cuts(struct attempt *attempt, struct buffer *cuts, bool may_lack_end)
{
    struct disk **disks = cuts->data;
    attempt->sim->doing = "refilling again after a crash";
    for (size_t i = 0; i < cuts->length / sizeof(struct disk *); i++) {
        struct error error = {0};
        int result = has_lost_records(attempt->sim, disks[i])
                         ? run(attempt, disks[i], &(struct refill_result){0}, &error)
                         : 0;
        if (result < 0)
            sim_fail(attempt->sim, "a refill cannot go on: %s", error_text(&error, result));
        check(attempt, disk_after_kill(disks[i], 1), may_lack_end);
    }
}

/* Even a mirror that is in sync may refuse, if no surviving identity hint names its session. */
static bool try_refill(struct attempt *attempt, struct disk *disk)
{
    struct sim *sim = attempt->sim;
    struct buffer cuts = {0};
    struct watch watch = {&sim->random, &cuts, CUT_ODDS};
    struct refill_result refilled;
    struct error error = {0};
    disk->on_change = watch_change;
    disk->context = &watch;
    uint64_t changes = disk->changes;
    int result = run(attempt, disk, &refilled, &error);
    disk->on_change = NULL;
    bool is_declined = result == -EPERM || (result == -ENODATA && !attempt->is_in_sync);
    if (result < 0 && !(is_declined && disk->changes == changes) &&
        !(result == -ENOSPC && !attempt->is_in_sync))
        sim_fail(sim, "a refill fails: %s", error_text(&error, result));
    sim->tally->refills += result == 0;
    sim->tally->refills_with_tail += result == 0 && !attempt->is_in_sync;
    sim->tally->refills_declined += result < 0;
    bool is_sound =
        result == 0 && check(attempt, disk_after_power_cut(disk, random_next(&sim->random)),
                             refilled.may_lack_end);
    if (result == 0)
        check_cuts(attempt, &cuts, refilled.may_lack_end);
    for (size_t i = 0; i < cuts.length / sizeof(struct disk *); i++)
        disk_free(((struct disk **)cuts.data)[i]);
    buffer_free(&cuts);
    return is_sound;
}

/* A store that is mounted alone may give out LSNs again that the mirror already has. The identity
 * hint must therefore show that the session has ended, in case the identity's record is lost. */
static void check_identity_hint(struct sim *sim, struct disk *mounted)
{
    struct disk *disk = disk_after_power_cut(mounted, random_next(&sim->random));
    struct damaged_log damaged;
    if (damaged_log_open(&damaged, &disk->backing, &sim->env.env, LOG_READ, &(struct error){0}) < 0)
        sim_fail(sim, "the store cannot be read");
    struct identity identity =
        replication_state_newest_identity(&(struct replication_state){0}, damaged.log);
    if (identity.session_count > 0 && identity.sessions[0].end == SESSION_OPEN)
        sim_fail(sim, "a store goes on while its identity hint has the last session as open");
    damaged_log_free(&damaged);
    disk_free(disk);
}

/* Mounts the store without its mirror, so that its changes form a tail. */
static void mount_and_close(struct attempt *attempt, struct disk *disk)
{
    struct sim *sim = attempt->sim;
    struct mounted mounted;
    must_open(sim, &mounted, disk, &sim->env.env, LOG_WRITE);
    check_identity_hint(sim, disk);
    attempt->closed_at = identify(sim, mounted.fs, SIZE_MAX, false);
    attempt->is_in_sync = false;
    fs_close(mounted.fs);
    if (store_close(mounted.store) < 0)
        sim_fail(sim, "the store does not close");
}

struct disk *refill_check(struct sim *sim, struct disk *twin, bool is_in_sync)
{
    struct attempt attempt = {.sim = sim, .is_in_sync = is_in_sync};
    sim->doing = "refilling";
    struct disk *disk = disk_after_power_cut(sim->disk, random_next(&sim->random));
    if (random_one_in(&sim->random, 3))
        mount_and_close(&attempt, disk);
    destroy_rows(sim, disk);
    if (receiver_open(&attempt.receiver, &twin->backing, &sim->env.env, false, &(struct error){0}) <
        0)
        sim_fail(sim, "the mirror cannot be served");
    bool goes_on = has_lost_records(sim, disk) && try_refill(&attempt, disk) && !attempt.closed_at;
    if (receiver_close(&attempt.receiver) < 0)
        sim_fail(sim, "the mirror does not close");
    buffer_free(&attempt.answers);
    if (!goes_on)
        disk_free(disk);
    return goes_on ? disk : NULL;
}
