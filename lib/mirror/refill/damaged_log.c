#include "mirror/refill/damaged_log.h"

#include "store/fact.h"
#include "store/value.h"

#include <stdlib.h>

static struct remnant *find_in(const struct buffer *remnants, const struct log_record *record)
{
    struct remnant *all = remnants->data;
    size_t count = remnants->length / sizeof *all;
    for (size_t i = buffer_search(remnants, sizeof *all, record->lsn);
         i < count && all[i].copy.lsn == record->lsn; i++)
        if (copy_is_held_at(&all[i].copy, record->address))
            return &all[i];
    return NULL;
}

static struct remnant *find(const struct remains *remains, const struct log_record *record)
{
    struct remnant *remnant = find_in(&remains->found, record);
    return remnant ? remnant : find_in(&remains->fetched, record);
}

static void hold(struct remains *remains, const struct copy *copy)
{
    log_hold(remains->log, copy->address, copy_cost(copy, copy->live));
}

static void release(struct remains *remains, const struct copy *copy)
{
    log_release(remains->log, copy->address, copy_cost(copy, copy->live));
}

/* Keeps these blocks of a record that has just been appended. `fetched` must have room for it. */
static void enlist(struct remains *remains, const struct log_record *record, uint32_t blocks)
{
    struct remnant remnant = {.copy.live = blocks};
    copy_describe(&remnant.copy, record);
    hold(remains, &remnant.copy);
    size_t index = buffer_search(&remains->fetched, sizeof remnant, record->lsn + 1);
    (void)buffer_insert(&remains->fetched, index * sizeof remnant, &remnant, sizeof remnant);
}

/* Gives damaged blocks a record of their own, so that the others can be moved. */
static int part_with_damage(struct remains *remains, const struct log_record *record)
{
    int result = buffer_reserve(&remains->fetched, sizeof(struct remnant));
    struct copy *copy = &find(remains, record)->copy;
    struct log_record sound = *record;
    if (result == 0)
        result = copy_read(copy, remains->log, remains->scratch, &sound);
    if (result != -EBADMSG)
        return result;
    result = copy_gather(copy, remains->log, remains->scratch, copy->live, &sound);
    if (result < 0 || sound.mask == 0 || sound.mask == copy->live)
        return result;
    struct log_record lost = value_lost(record, copy->live & ~sound.mask);
    result = log_append_moved(remains->log, &lost);
    if (result < 0)
        return result;
    release(remains, copy);
    copy->live = sound.mask;
    hold(remains, copy);
    enlist(remains, &lost, lost.mask);
    return 0;
}

static int move(void *context, const struct log_record *record)
{
    struct remains *remains = context;
    if (!find(remains, record))
        return is_of_ledger(record) ? ledger_move(&remains->ledger, remains->log, record) : 0;
    int result = part_with_damage(remains, record);
    struct copy *copy = &find(remains, record)->copy;
    struct log_record moved = *record;
    if (result == 0)
        result = copy_move(copy, remains->log, remains->scratch, &moved);
    if (result < 0)
        return result;
    release(remains, copy);
    copy_describe(copy, &moved);
    hold(remains, copy);
    return 0;
}

static bool is_vital(void *context, const struct log_record *record)
{
    const struct remains *remains = context;
    return record->mask == remains->all_blocks && find(remains, record);
}

static enum remnant_kind kind_of(const struct log_record *record)
{
    struct fact fact;
    if (is_of_ledger(record))
        return REMNANT_OF_LEDGER;
    if (record->container != FACTS_CONTAINER || record->owner >= STORE_CONTAINERS_MAX ||
        (record->flags & KIND_MASK) != KIND_TOMBSTONE ||
        !fact_decode(record->name, record->name_length, &fact))
        return REMNANT_PLAIN;
    return fact.type == FACT_COMMIT || fact.type == FACT_ABORT ? REMNANT_ENDS_OUTCOME
           : fact.type == FACT_ROLLBACK                        ? REMNANT_ENDS_ROLLBACK
                                                               : REMNANT_PLAIN;
}

static int replay(void *context, const struct log_record *record)
{
    struct remains *remains = context;
    int result = is_of_ledger(record) ? ledger_replay(&remains->ledger, record)
                 : record_is_sound(record, remains->all_blocks) ? 0
                                                                : -EBADMSG;
    struct remnant remnant = {.turn = remains->found.length,
                              .kind = kind_of(record),
                              .closes_group = record->closes_group};
    copy_describe(&remnant.copy, record);
    return result < 0 ? result : buffer_append(&remains->found, &remnant, sizeof remnant);
}

static int compare_remnants(const void *left, const void *right)
{
    const struct remnant *a = left;
    const struct remnant *b = right;
    return a->copy.lsn != b->copy.lsn ? compare_u64(a->copy.lsn, b->copy.lsn)
                                      : compare_u64(a->turn, b->turn);
}

int remains_open(struct remains *remains, struct backing *backing, const struct env *env,
                 enum log_mode mode, struct error *error)
{
    *remains = (struct remains){0};
    struct log_client client = {
        .context = remains, .replay = replay, .move = move, .is_vital = is_vital};
    int result = flash_open(backing, env, mode == LOG_READ, &remains->flash, error);
    if (result == 0 && mode == LOG_REPAIR)
        result = flash_set_under_refill(remains->flash);
    if (result == 0)
        result = log_open(remains->flash, env, mode, &client, &remains->log);
    if (result != 0)
        return result;
    remains->lacks_label = log_usage(remains->log, false).losses > 0;
    remains->all_blocks = bit_run(0, log_payload_max(remains->log) / STORE_BLOCK_BYTES);
    remains->scratch = malloc((size_t)2 * log_payload_max(remains->log));
    result = remains->scratch ? log_replay(remains->log) : -ENOMEM;
    if (remains->found.length > 0)
        qsort(remains->found.data, remains->found.length / sizeof(struct remnant),
              sizeof(struct remnant), compare_remnants);
    remains->identity = ledger_recall(&remains->ledger, remains->log);
    remains->roster_start = remains->ledger.roster_start;
    ledger_free(&remains->ledger);
    remains->ledger = (struct ledger){0};
    return result;
}

void remains_free(struct remains *remains)
{
    if (remains->log)
        log_free(remains->log);
    if (remains->flash)
        flash_close(remains->flash);
    ledger_free(&remains->ledger);
    buffer_free(&remains->found);
    buffer_free(&remains->fetched);
    free(remains->scratch);
    *remains = (struct remains){0};
}

/* The ledger's records have no blocks, so they stand for all. */
int remains_keep(struct remains *remains, lsn_t lsn, uint32_t *blocks, bool replaces)
{
    struct remnant *all = remains->found.data;
    size_t count = remains->found.length / sizeof *all;
    for (size_t i = buffer_search(&remains->found, sizeof *all, lsn);
         i < count && all[i].copy.lsn == lsn; i++) {
        struct copy *copy = &all[i].copy;
        int result =
            replaces ? copy_read(copy, remains->log, remains->scratch, &(struct log_record){0}) : 0;
        if (result == -EBADMSG) {
            log_condemn(remains->log, copy->address); /* or the store would prefer this one */
            continue;
        }
        if (result < 0)
            return result;
        copy->live = all[i].kind == REMNANT_OF_LEDGER ? *blocks : *blocks & copy->mask;
        *blocks &= ~copy->live;
        hold(remains, copy);
    }
    return 0;
}

/* With no segment open for new records, making room for one leaves the groomer its reserve. */
int remains_add(struct remains *remains, const struct log_record *record, uint32_t blocks)
{
    struct log_record own = *record;
    int result = log_make_room(remains->log, &own, 1, NEED_GROWTH);
    if (result == 0)
        result = buffer_reserve(&remains->fetched, sizeof(struct remnant));
    if (result == 0)
        result = log_append_moved(remains->log, &own);
    flash_push(remains->flash);
    if (result == 0)
        enlist(remains, &own, blocks);
    return result;
}
