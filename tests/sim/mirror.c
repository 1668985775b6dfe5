/* Simulates a mirror on a disk of its own, over a link that is slow and breaks. Every state in
 * which a crash could leave the mirror must be one that the model has had, and no older than what
 * the mirror last acknowledged. */
#include "mirror/receiver/receiver.h"
#include "mirror/server.h"
#include "mirror/source/source.h"
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    CUT_ODDS = 30,
    ROUNDS_MAX = 100000,
};

struct seen {
    lsn_t next_lsn;
    struct portrait portrait;
};

struct pair {
    struct sim *sim;
    struct disk *disk;
    struct buffer cuts;
    struct watch watch;
    struct receiver receiver;
    struct source source;
    struct store_change_feed feed;
    struct buffer answers;
    struct buffer moments; /* struct seen: the states of the model that the mirror may be in */
    bool is_greeted;
    bool may_be_unfilled;
    uint32_t outage_steps;
};

static void cut_link(struct pair *pair)
{
    source_disconnect(&pair->source);
    receiver_disconnect(&pair->receiver);
    pair->answers.length = 0;
}

/* Only two refusals are expected, and both lead to a retry with force: a former active side has
 * work of its own, or a catch-up lacks room. A mirror that is in sync must never lack room, since
 * its flash is like the active side's. */
static void check_refusal(struct pair *pair, int result, bool was_following,
                          const struct error *error)
{
    if (result == -ENOTEMPTY && pair->receiver.needs_force)
        pair->receiver.force = true;
    else if ((result == -ENOSPC || result == -EAGAIN) && !was_following)
        pair->may_be_unfilled = pair->receiver.force = true;
    else
        sim_fail(pair->sim, "the mirror refuses: %s", error_text(error, result));
    cut_link(pair);
}

static bool deliver_one(struct pair *pair)
{
    struct source *source = &pair->source;
    struct message message;
    struct error error = {0};
    if (source_backlog(source) == 0)
        return false;
    int length = message_parse(source_outgoing(source), source_backlog(source), &message);
    if (length <= 0)
        sim_fail(pair->sim, "the source has sent no message");
    bool was_following = pair->receiver.state == RECEIVER_FOLLOWING;
    int result = (pair->is_greeted ? receiver_handle : receiver_handle_hello)(
        &pair->receiver, &message, (size_t)length, &pair->answers, &error);
    source_consume(source, (size_t)length);
    pair->is_greeted = true;
    if (result == 0 && (source_backlog(source) == 0 || random_one_in(&pair->sim->random, 4)))
        result = receiver_acknowledge(&pair->receiver, &pair->answers, &error);
    if (result < 0)
        check_refusal(pair, result, was_following, &error);
    return true;
}

static void await_room(void *context)
{
    struct pair *pair = context;
    if (random_one_in(&pair->sim->random, 100))
        cut_link(pair);
    while (source_backlog(&pair->source) > pair->source.outbox_max)
        deliver_one(pair);
}

static void feed_group(void *context, const struct log_record *records, size_t count)
{
    source_send_group(&((struct pair *)context)->source, records, count);
}

static void feed_release(void *context, lsn_t lsn, uint32_t blocks)
{
    source_send_release(&((struct pair *)context)->source, lsn, blocks);
}

static void feed_syncing(void *context, lsn_t next_lsn, lsn_t durable_lsn)
{
    source_send_sync(&((struct pair *)context)->source, next_lsn, durable_lsn);
}

static int feed_synced(void *context, lsn_t next_lsn)
{
    feed_syncing(context, next_lsn, next_lsn);
    source_send_confirm(&((struct pair *)context)->source, next_lsn);
    return 0;
}

static int feed_fetch(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes)
{
    sim_fail(((struct pair *)context)->sim, "a sound store asks its mirror for data");
}

void pair_recognize(const struct sim *sim, const struct portrait *seen, size_t depth)
{
    const struct seen *all = sim->pair->moments.data;
    size_t count = sim->pair->moments.length / sizeof *all;
    for (size_t back = 0; back < min_u64(count, depth); back++)
        if (portrait_matches(seen, &all[count - 1 - back].portrait))
            return;
    portrait_print_difference(stderr, seen, &all[count - 1].portrait);
    sim_fail(sim, "the mirror, or what it has refilled, is not as the model was at any moment that "
                  "it may be");
}

static void check_state(struct pair *pair, struct disk *disk, size_t depth)
{
    struct sim *sim = pair->sim;
    const struct env *env = &sim->env.env;
    struct mounted mounted;
    bool promotes = random_one_in(&sim->random, 2);
    int result =
        promotes ? mirror_promote(&disk->backing, env, &(uint64_t){0}, &(struct error){0}) : 0;
    if (result == 0 || result == -EALREADY)
        result = mounted_open(&mounted, disk, env, promotes ? LOG_WRITE : LOG_READ);
    if (result < 0 && (result != -ENODATA || !pair->may_be_unfilled))
        sim_fail(sim, "the mirror does not open: %s", strerror(-result));
    /* Until its first hello, the mirror is a blank store. */
    if (result == 0 && store_identity(mounted.store)->role != ROLE_NONE) {
        struct portrait seen = portrait_of_fs(mounted.fs);
        if (seen.errors > 0)
            sim_fail(sim, "a read of the mirror failed: %s", strerror(-seen.first_error));
        pair_recognize(sim, &seen, depth);
        portrait_free(&seen);
        check_structure(sim, mounted.store, false);
        ballast_check(sim, mounted.store, false);
        sim->tally->crash_states++;
        sim->tally->mirror_states++;
    }
    if (result == 0)
        mounted_abandon(&mounted);
    disk_free(disk);
}

static void check_cuts(struct pair *pair)
{
    struct disk **disks = pair->cuts.data;
    for (size_t i = 0; i < pair->cuts.length / sizeof(struct disk *); i++)
        check_state(pair, disks[i], SIZE_MAX);
    buffer_free(&pair->cuts);
}

static void forget_moments(struct pair *pair, size_t count)
{
    for (size_t i = 0; i < count; i++)
        portrait_free(&((struct seen *)pair->moments.data)[i].portrait);
    buffer_remove(&pair->moments, 0, count * sizeof(struct seen));
}

static void deliver_answers(struct pair *pair)
{
    struct source *source = &pair->source;
    bool was_in_sync = source->state == SOURCE_IN_SYNC;
    lsn_t acked = source->acked_lsn;
    check_cuts(pair);
    for (size_t at = 0; at < pair->answers.length;) {
        struct message message;
        int length =
            message_parse((uint8_t *)pair->answers.data + at, pair->answers.length - at, &message);
        if (length <= 0 || source_handle(source, &message) < 0)
            sim_fail(pair->sim, "the source does not take an answer");
        at += (size_t)length;
    }
    pair->answers.length = 0;
    if (source->acked_lsn == acked)
        return;
    const struct seen *all = pair->moments.data;
    size_t last = pair->moments.length / sizeof *all - 1;
    while (last > 0 && all[last].next_lsn > source->acked_lsn)
        last--;
    forget_moments(pair, last);
    const struct replica *replica = pair->receiver.replica;
    if (record_index_count(&replica->index) > 4 * replica->held_count + replica->changed.length)
        sim_fail(pair->sim, "the mirror's index keeps the dead");
    if (source->mirror_wipe == WIPE_FAILED)
        sim_fail(pair->sim, "the mirror cannot wipe");
    if (source->mirror_wipe == WIPE_DONE && source->acked_lsn >= pair->sim->purge_lsn)
        needles_check(pair->sim, pair->disk, NULL);
    pair->may_be_unfilled = false;
    pair->sim->tally->catch_ups += !was_in_sync;
    if (random_one_in(&pair->sim->random, 4))
        check_state(pair, disk_after_power_cut(pair->disk, random_next(&pair->sim->random)),
                    SIZE_MAX);
}

static void advance(struct pair *pair, uint32_t messages)
{
    struct source *source = &pair->source;
    struct hello hello = {.is_encrypted = store_is_encrypted(source->store)};
    if (source->state == SOURCE_DISCONNECTED) {
        if (store_begin_session(source->store, &hello.identity) < 0)
            sim_fail(pair->sim, "no session can be begun");
        source_send_hello(source, &hello);
        pair->is_greeted = false;
    }
    if (source_can_step(source) && source_step(source) == -EAGAIN)
        store_collect_step(source->store);
    if (source->failure != 0)
        sim_fail(pair->sim, "the catch-up fails: %s", strerror(-source->failure));
    while (messages-- > 0 && deliver_one(pair))
        continue;
    deliver_answers(pair);
}

static void bring_in_sync(struct pair *pair)
{
    struct source *source = &pair->source;
    for (int rounds = 0; source->acked_lsn < store_next_lsn(source->store); rounds++) {
        if (rounds == ROUNDS_MAX)
            sim_fail(pair->sim, "the mirror never gets in sync");
        source_send_sync(source, store_next_lsn(source->store), store_durable_lsn(source->store));
        advance(pair, UINT32_MAX);
    }
}

/* Restarts the mirror on this disk, which then belongs to the pair. */
static void serve(struct pair *pair, struct disk *disk)
{
    struct error error = {0};
    check_cuts(pair);
    if (pair->receiver.replica)
        replica_abandon(pair->receiver.replica);
    if (pair->disk)
        disk_free(pair->disk);
    pair->disk = disk;
    disk->on_change = watch_change;
    disk->context = &pair->watch;
    int result = receiver_open(&pair->receiver, &disk->backing, &pair->sim->env.env, false, &error);
    if (result < 0)
        sim_fail(pair->sim, "the mirror cannot be served: %s", error_text(&error, result));
    cut_link(pair);
}

/* Both sides lose power with writes under way. The mirror is promoted, and the old active side
 * rejoins as its mirror. */
static void take_over(struct pair *pair)
{
    struct sim *sim = pair->sim;
    bring_in_sync(pair);
    while (!random_one_in(&sim->random, 3))
        operate(sim);
    if (pair->source.state != SOURCE_IN_SYNC)
        return;
    advance(pair, random_below(&sim->random, 20));
    struct disk *promoted = disk_after_power_cut(pair->disk, random_next(&sim->random));
    if (mirror_promote(&promoted->backing, &sim->env.env, &(uint64_t){0}, &(struct error){0}) < 0)
        sim_fail(sim, "the mirror cannot be promoted");
    crash_check_cuts(sim);
    serve(pair, disk_after_power_cut(sim->disk, random_next(&sim->random)));
    /* The state of the new mirror may be older than what the old one had acknowledged. */
    struct moment *const *moments = sim->history.data;
    for (size_t i = 0; i < sim->history.length / sizeof(struct moment *); i++)
        pair_record_moment(sim, moments[i]);
    crash_resume(sim, disk_after_kill(promoted, random_next(&sim->random)));
    disk_free(promoted);
    sim->tally->takeovers++;
}

static void lose_records(struct pair *pair)
{
    struct sim *sim = pair->sim;
    if (random_one_in(&sim->random, 2))
        bring_in_sync(pair);
    if (pair->may_be_unfilled)
        return;
    struct disk *twin = disk_after_kill(pair->disk, random_next(&sim->random));
    struct disk *refilled =
        refill_check(sim, twin, pair->source.acked_lsn >= store_next_lsn(sim->mounted.store));
    if (!refilled) {
        disk_free(twin);
        return;
    }
    serve(pair, twin);
    crash_resume(sim, disk_after_kill(refilled, random_next(&sim->random)));
    disk_free(refilled);
}

void pair_step(struct sim *sim)
{
    struct pair *pair = sim->pair;
    struct random *random = &sim->random;
    if (!pair)
        return;
    sim->doing = "mirroring";
    if (random_one_in(random, 50)) {
        cut_link(pair);
        pair->outage_steps = random_below(random, 2U << random_below(random, 6));
    } else if (random_one_in(random, 80)) {
        serve(pair, disk_after_power_cut(pair->disk, random_next(random)));
    } else if (random_one_in(random, 150)) {
        take_over(pair);
    } else if (random_one_in(random, 30)) {
        lose_records(pair);
    } else if (pair->outage_steps > 0) {
        pair->outage_steps--;
    } else {
        do
            advance(pair, random_below(random, 2U << random_below(random, 6)));
        while (!random_one_in(random, 2));
    }
    while (receiver_maintain(&pair->receiver) && !random_one_in(random, 4))
        continue;
    check_cuts(pair);
}

void pair_record_moment(struct sim *sim, const struct moment *moment)
{
    if (sim->pair)
        *(struct seen *)must_extend(&sim->pair->moments, sizeof(struct seen)) =
            (struct seen){store_next_lsn(sim->mounted.store), portrait_of_model(&moment->model)};
}

void pair_attach(struct sim *sim)
{
    if (!sim->pair)
        return;
    sim->pair->source.store = sim->mounted.store;
    store_set_change_feed(sim->mounted.store, &sim->pair->feed);
}

/* Some of what the active side sent before it stopped still arrives. */
void pair_detach(struct sim *sim, bool cleanly)
{
    struct pair *pair = sim->pair;
    if (!pair)
        return;
    if (cleanly && store_prepare_close(sim->mounted.store) < 0)
        sim_fail(sim, "the store cannot prepare to close");
    while (deliver_one(pair) && !random_one_in(&sim->random, 30))
        continue;
    cut_link(pair);
    check_cuts(pair);
    store_set_change_feed(sim->mounted.store, NULL);
}

void pair_start(struct sim *sim)
{
    if (sim->plan.condition != FLASH_MIRRORED)
        return;
    struct pair *pair = sim->pair = must_allocate(sizeof *pair);
    *pair = (struct pair){
        .sim = sim,
        .watch = {&sim->random, &pair->cuts, CUT_ODDS},
        .source = {.outbox_max = 4096U << random_below(&sim->random, 8),
                   .await_room = await_room,
                   .context = pair},
        .feed = {pair, feed_group, feed_release, feed_syncing, feed_synced, feed_fetch, NULL, NULL},
        .may_be_unfilled = true};
    struct disk *disk = disk_new(random_next(&sim->random));
    if (fs_format(&disk->backing, &sim->params, false, &sim->env.env, &(struct error){0}) < 0)
        sim_fail(sim, "no mirror can be made");
    serve(pair, disk);
    pair_attach(sim);
}

void pair_end(struct sim *sim)
{
    struct pair *pair = sim->pair;
    if (!pair)
        return;
    sim->doing = "ending in sync";
    bring_in_sync(pair);
    check_state(pair, disk_after_power_cut(pair->disk, random_next(&sim->random)), 1);
    pair_detach(sim, false);
    if (receiver_close(&pair->receiver) < 0)
        sim_fail(sim, "the mirror does not close");
    check_cuts(pair);
    pair->disk->on_change = NULL;
    check_state(pair, pair->disk, 1);
    forget_moments(pair, pair->moments.length / sizeof(struct seen));
    buffer_free(&pair->moments);
    buffer_free(&pair->answers);
    free(pair);
    sim->pair = NULL;
}
