/* Checks wipes by searching the raw image. A *needle* is eight of the random bytes that an
 * operation has written. One that is dead when a purge is made is *condemned*: after the wipe, no
 * page of the image may have it.
 *
 * Needles are planted in threes, side by side. If a write had replaced just one byte of a needle,
 * the byte beside its rest on flash could equal that by chance. So only the middle one is
 * condemned, once all three are dead. */
#include "base/bytes.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/public/change_feed.h"
#include "store/read/read.h"
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    NEEDLE_SPACING = 1000,
    CRASH_ODDS = 4,
};

struct triple {
    uint64_t before, middle, after;
};

static void add(struct set *set, uint64_t needle)
{
    if (set_add(set, needle) < 0)
        abort();
}

/* An encrypted image shows no needle in any case. */
void needles_plant(struct sim *sim, const uint8_t *noise, size_t length)
{
    for (size_t at = 0;
         sim->plan.purges && !sim->env.env.passphrase && at + sizeof(struct triple) <= length;
         at += NEEDLE_SPACING)
        memcpy(must_extend(&sim->needles, sizeof(struct triple)), noise + at,
               sizeof(struct triple));
}

/* Adds those of the `wanted` needles that the bytes have. */
static void search(const struct set *wanted, const uint8_t *bytes, size_t length, struct set *found)
{
    uint64_t word;
    for (size_t at = 0; at + sizeof word <= length; at++) {
        memcpy(&word, bytes + at, sizeof word);
        if (set_has(wanted, word))
            add(found, word);
    }
}

static struct set search_disk(const struct set *wanted, const struct disk *disk)
{
    struct set found = {0};
    for (uint64_t page = 0; page < disk_pages(disk) && wanted->count > 0; page++) {
        const uint8_t *bytes = disk_page(disk, page);
        if (bytes && !is_zeros(bytes, FLASH_PAGE_BYTES))
            search(wanted, bytes, FLASH_PAGE_BYTES, &found);
    }
    return found;
}

struct live_search {
    const struct sim *sim;
    const struct set *wanted;
    struct set found;
    uint8_t *value;
};

static int search_object(void *context, struct object *object)
{
    struct live_search *live = context;
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older) {
        struct log_record blocks = {0};
        if (chain_entry_gather(entry, entry->live, chain_entry_read_local, live->value, &blocks) <
            0)
            sim_fail(live->sim, "a live record cannot be read");
        search(live->wanted, live->value, blocks.value_length, &live->found);
    }
    return 0;
}

/* The check's own reads must not use up a fault that is meant for an operation. */
static struct set search_live(const struct sim *sim, const struct set *wanted, struct store *store)
{
    enum disk_fault fault = sim->disk->fault;
    struct live_search live = {sim, wanted, .value = must_allocate(store_value_max(store))};
    sim->disk->fault = FAULT_NONE;
    table_walk(&store->index.table, search_object, &live);
    sim->disk->fault = fault;
    free(live.value);
    return live.found;
}

void needles_condemn(struct sim *sim)
{
    struct set all = {0};
    for (size_t i = 0; i < sim->needles.length / sizeof(uint64_t); i++)
        add(&all, ((const uint64_t *)sim->needles.data)[i]);
    struct set live = search_live(sim, &all, sim->mounted.store);
    struct set stored = search_disk(&all, sim->disk);
    struct triple *triples = sim->needles.data;
    size_t kept = 0;
    for (size_t i = 0; i < sim->needles.length / sizeof *triples; i++) {
        struct triple triple = triples[i];
        if (set_has(&live, triple.before) || set_has(&live, triple.middle) ||
            set_has(&live, triple.after)) {
            triples[kept++] = triple;
            continue;
        }
        add(&sim->condemned, triple.middle);
        sim->tally->needles_wiped += set_has(&stored, triple.middle);
    }
    sim->needles.length = kept * sizeof *triples;
    sim->purge_lsn = store_next_lsn(sim->mounted.store);
    set_free(&all);
    set_free(&live);
    set_free(&stored);
}

void needles_check(const struct sim *sim, const struct disk *disk, struct store *store)
{
    if (sim->condemned.count == 0 || (store && store_requires_wipe(store)))
        return;
    struct set stored = search_disk(&sim->condemned, disk);
    struct set live =
        store && stored.count > 0 ? search_live(sim, &stored, store) : (struct set){0};
    if (stored.count > live.count)
        sim_fail(sim, "%zu dead needles are in the %s after a wipe", stored.count - live.count,
                 store ? "image" : "mirror's image");
    *(store ? &sim->tally->wipes_checked : &sim->tally->mirror_wipes_checked) += 1;
    set_free(&stored);
    set_free(&live);
}

/* The tree is not opened, since that frees orphans, which makes needles dead anew. */
void needles_check_after_crash(struct sim *sim, struct disk *disk, const struct env *env)
{
    if (sim->condemned.count == 0 || !random_one_in(&sim->random, CRASH_ODDS))
        return;
    struct disk *copy = disk_after_kill(disk, random_next(&sim->random));
    struct store *store;
    if (store_open(&copy->backing, env, LOG_WRITE, &store, &(struct error){0}) < 0)
        sim_fail(sim, "the store does not open after a crash");
    if (store_requires_wipe(store) && !store_is_read_only(store))
        sim_fail(sim, "an open does not finish the wipe");
    needles_check(sim, copy, store);
    store_abandon(store);
    disk_free(copy);
}
