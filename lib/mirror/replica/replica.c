#include "mirror/replica/replica.h"

#include "media/test.h"
#include "store/fact.h"
#include "store/value.h"

#include <stdlib.h>

enum {
    CHANGES_DUE = 16384,
    /* A roster is written anew once its amendments are about as long as it is. */
    PIECES_SLACK = 32,
    COPIES_PER_PIECE = 32,
};

static void charge(struct replica *replica, const struct copy *copy)
{
    log_hold(replica->log, copy->address, copy_cost(copy, copy->live | copy->listed));
    replica->held_count += (copy->live | copy->listed) != 0;
    replica->held_bytes += copy_cost(copy, copy->live | copy->listed);
}

static void refund(struct replica *replica, const struct copy *copy)
{
    log_release(replica->log, copy->address, copy_cost(copy, copy->live | copy->listed));
    replica->held_count -= (copy->live | copy->listed) != 0;
    replica->held_bytes -= copy_cost(copy, copy->live | copy->listed);
}

static void set_blocks(struct replica *replica, struct copy *copy, uint32_t live, uint32_t listed)
{
    refund(replica, copy);
    copy->live = live;
    copy->listed = listed;
    charge(replica, copy);
}

static uint32_t all_blocks(const struct replica *replica)
{
    uint32_t bytes = replica->ledger.identity.value_max;
    return bit_run(0, (bytes > 0 ? bytes : log_payload_max(replica->log)) / STORE_BLOCK_BYTES);
}

static struct copy *copy_at(const struct replica *replica, const struct log_record *record)
{
    struct copy *copy = is_of_ledger(record) ? NULL : copies_find(&replica->copies, record->lsn);
    return copy && copy_is_held_at(copy, record->address) ? copy : NULL;
}

static int move(void *context, const struct log_record *record)
{
    struct replica *replica = context;
    struct copy *copy = copy_at(replica, record);
    if (!copy)
        return is_of_ledger(record) ? ledger_move(&replica->ledger, replica->log, record) : 0;
    struct log_record moved = *record;
    int result = copy_move(copy, replica->log, replica->scratch, &moved);
    if (result < 0)
        return result;
    replica->has_new_loss |= (moved.flags & KIND_MASK) != (record->flags & KIND_MASK);
    refund(replica, copy);
    copy_describe(copy, &moved);
    charge(replica, copy);
    return 0;
}

static bool is_vital(void *context, const struct log_record *record)
{
    return record->mask == all_blocks(context) && copy_at(context, record);
}

static int replay(void *context, const struct log_record *record)
{
    struct replica *replica = context;
    if (is_of_ledger(record))
        return ledger_replay(&replica->ledger, record);
    if (!record_is_sound(record, bit_run(0, log_payload_max(replica->log) / STORE_BLOCK_BYTES)))
        return -EBADMSG;
    struct copy copy = {0};
    copy_describe(&copy, record);
    return buffer_append(&replica->found, &copy, sizeof copy);
}

/* Of the records with one LSN, the first that has all that is listed counts. */
static int take_roll(struct replica *replica, const struct buffer *roster)
{
    const struct listing *listings = roster->data;
    for (size_t i = 0; i < roster->length / sizeof *listings; i++) {
        if (copies_reserve(&replica->copies) < 0)
            return -ENOMEM;
        copies_add(&replica->copies, &(struct copy){.lsn = listings[i].lsn,
                                                    .origin = listings[i].origin,
                                                    .listed = listings[i].mask});
    }
    const struct copy *found = replica->found.data;
    size_t missing = copies_count(&replica->copies);
    for (size_t i = 0; i < replica->found.length / sizeof *found; i++) {
        struct copy *copy = copies_find(&replica->copies, found[i].lsn);
        if (!copy || copy->live != 0 || (copy->listed & ~found[i].mask) != 0)
            continue;
        struct copy listed = *copy;
        *copy = found[i];
        copy->origin = listed.origin;
        copy->next_in_bucket = listed.next_in_bucket;
        copy->live = copy->listed = listed.listed;
        charge(replica, copy);
        missing--;
    }
    return missing > 0 ? -EBADMSG : 0;
}

static int load(struct replica *replica, enum log_mode mode, const struct buffer *own)
{
    struct log_client client = {
        .context = replica, .replay = replay, .move = move, .is_vital = is_vital};
    struct buffer roster = {0};
    int result = log_open(replica->flash, replica->env, mode, &client, &replica->log);
    if (result == 0)
        result = log_replay(replica->log);
    if (result == 0)
        result = ledger_load(&replica->ledger, replica->log, &roster);
    if (result == 0 && (own || replica->ledger.identity.role > ROLE_ACTIVE))
        result = take_roll(replica, own ? own : &roster);
    if (result == 0 && !(replica->scratch = malloc((size_t)2 * log_payload_max(replica->log))))
        result = -ENOMEM;
    buffer_free(&roster);
    buffer_free(&replica->found);
    return result;
}

int replica_open(struct backing *backing, const struct env *env, enum log_mode mode,
                 const struct buffer *own, struct replica **replica, struct error *error)
{
    struct replica *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->env = env;
    int result = flash_open(backing, env, mode == LOG_READ, &self->flash, error);
    if (result == 0)
        result = load(self, mode, own);
    if (result == -EBADMSG && own)
        error_format(error,
                     "the mirror's image is or was damaged, and cannot rejoin as it is; "
                     "'vofs export' saves what it has, and 'vofs mkfs --force' makes it anew");
    else if (result == -EBADMSG)
        error_format(error,
                     "is damaged, and has lost records. As a mirror, make it anew with 'vofs "
                     "mkfs --force'; or see what 'vofs export' can save");
    if (result == MEDIA_WORN_OUT)
        error_format(error, "its flash is worn out; make a new mirror");
    if (result != 0)
        replica_abandon(self);
    else
        *replica = self;
    return result;
}

void replica_abandon(struct replica *replica)
{
    if (replica->log)
        log_free(replica->log);
    if (replica->flash)
        flash_close(replica->flash);
    ledger_free(&replica->ledger);
    copies_free(&replica->copies);
    buffer_free(&replica->changed);
    free(replica->scratch);
    free(replica);
}

int replica_close(struct replica *replica)
{
    int result = log_finish(replica->log);
    replica_abandon(replica);
    return result;
}

static int stage(struct replica *replica, struct copy *copy, uint32_t live)
{
    if (live == copy->live)
        return 0;
    if (!copy->has_changed && buffer_append(&replica->changed, &copy->lsn, sizeof copy->lsn) < 0)
        return -ENOMEM;
    copy->has_changed = true;
    replica->dead_bytes += excess_u64(copy_cost(copy, copy->live), copy_cost(copy, live));
    set_blocks(replica, copy, live, copy->listed);
    return 0;
}

int replica_kill(struct replica *replica, lsn_t origin, uint32_t blocks)
{
    int result = 0;
    for (struct copy *copy = NULL;
         result == 0 && (copy = copies_of_origin(&replica->copies, origin, copy));)
        result = stage(replica, copy, copy->live & ~blocks);
    return result;
}

int replica_cut(struct replica *replica, lsn_t end)
{
    int result = 0;
    for (size_t i = 0; i < copies_count(&replica->copies) && result == 0; i++) {
        struct copy *copy = copies_at(&replica->copies, i);
        if (copy->origin == 0 || copy->origin >= end)
            result = stage(replica, copy, 0);
    }
    return result;
}

static bool is_sound(const struct copy *copy)
{
    return copy->live != 0 && (copy->flags & KIND_MASK) != KIND_LOST;
}

static uint32_t sound_blocks(const struct replica *replica, lsn_t origin)
{
    uint32_t blocks = 0;
    for (const struct copy *copy = NULL; (copy = copies_of_origin(&replica->copies, origin, copy));)
        blocks |= is_sound(copy) ? copy->live : 0;
    return blocks;
}

/* The active side's budget fits in a log of its size. A little more does too, for what has died
 * since the last roster. */
int replica_put(struct replica *replica, const struct log_record *record)
{
    struct log_usage usage = log_usage(replica->log, false);
    struct log_record own = *record;
    if (!record_is_sound(record, all_blocks(replica)))
        return -EPROTO;
    if ((own.flags & KIND_MASK) == KIND_LOST && (own.mask &= ~sound_blocks(replica, own.lsn)) == 0)
        return 0;
    if (replica->held_bytes + record_cost(own.name_length, own.payload_length) >
        usage.capacity_bytes + usage.segment_bytes / 2)
        return -ENOSPC;
    int result = log_add_features(replica->log, record_features(record));
    if (result == 0)
        result = replica_kill(replica, record->lsn, own.mask);
    if (result == 0)
        result = copies_reserve(&replica->copies);
    if (result == 0)
        result = log_make_room(replica->log, &own, 1, NEED_GROWTH);
    if (result == 0)
        result = log_append_group(replica->log, &own, 1);
    flash_push(replica->flash);
    if (result < 0)
        return result;
    struct copy copy = {.origin = record->lsn};
    copy_describe(&copy, &own);
    return stage(replica, copies_add(&replica->copies, &copy), own.mask);
}

static void settle_changes(struct replica *replica, bool keeps)
{
    const lsn_t *changed = replica->changed.data;
    for (size_t i = 0; i < replica->changed.length / sizeof *changed; i++) {
        struct copy *copy = copies_find(&replica->copies, changed[i]);
        uint32_t blocks = keeps ? copy->live : copy->listed;
        set_blocks(replica, copy, blocks, blocks);
        copy->has_changed = false;
    }
    replica->changed.length = 0;
    replica->dead_bytes = 0;
}

void replica_revert(struct replica *replica)
{
    settle_changes(replica, false);
    copies_tidy(&replica->copies);
}

bool replica_is_due(const struct replica *replica)
{
    return replica->changed.length / sizeof(lsn_t) >= CHANGES_DUE ||
           replica->dead_bytes >= log_usage(replica->log, false).segment_bytes / 4;
}

static int list(struct buffer *listings, const struct copy *copy)
{
    struct listing listing = {copy->lsn, copy->origin, copy->live};
    return buffer_append(listings, &listing, sizeof listing);
}

int replica_commit(struct replica *replica, const struct identity *identity)
{
    const lsn_t *changed = replica->changed.data;
    size_t changes = replica->changed.length / sizeof *changed;
    size_t count = copies_count(&replica->copies);
    size_t held = replica->held_count;
    bool replaces = replica->ledger.identity.role < ROLE_MIRROR || changes > count / 2 ||
                    count > 2 * held ||
                    replica->ledger.piece_count > PIECES_SLACK + held / COPIES_PER_PIECE;
    struct buffer listings = {0};
    int result = 0;
    for (size_t i = 0; i < (replaces ? count : changes) && result == 0; i++) {
        const struct copy *copy =
            replaces ? copies_at(&replica->copies, i) : copies_find(&replica->copies, changed[i]);
        if (copy->live != (replaces ? 0 : copy->listed))
            result = list(&listings, copy);
    }
    if (result == 0)
        result = ledger_write(&replica->ledger, replica->log, identity,
                              replaces ? ROSTER_REPLACE : ROSTER_AMEND, &listings);
    buffer_free(&listings);
    if (result == 0)
        settle_changes(replica, true);
    if (result == 0 && replaces)
        copies_tidy(&replica->copies);
    return result;
}

/* A catch-up of many rounds would otherwise remember all that has come and gone. */
static void forget_the_dead(struct replica *replica)
{
    lsn_t *changed = replica->changed.data;
    size_t kept = 0;
    copies_tidy(&replica->copies);
    for (size_t i = 0; i < replica->changed.length / sizeof *changed; i++)
        if (copies_find(&replica->copies, changed[i]))
            changed[kept++] = changed[i];
    replica->changed.length = kept * sizeof *changed;
}

int replica_holdings(struct replica *replica, struct buffer *listings)
{
    int result = 0;
    forget_the_dead(replica);
    for (size_t i = 0; i < copies_count(&replica->copies) && result == 0; i++) {
        struct copy *copy = copies_at(&replica->copies, i);
        struct listing listing = {.lsn = copy->origin, .mask = copy->live};
        result = is_sound(copy) ? buffer_append(listings, &listing, sizeof listing)
                                : stage(replica, copy, 0);
    }
    buffer_sort(listings, sizeof(struct listing));
    return result;
}

int replica_fetch(struct replica *replica, lsn_t origin, uint32_t blocks, struct log_record *record)
{
    struct copy *copy = NULL;
    do
        copy = copies_of_origin(&replica->copies, origin, copy);
    while (copy && (!is_sound(copy) || (blocks & ~copy->live) != 0));
    int result = copy ? copy_read(copy, replica->log, replica->scratch, record) : -ENOENT;
    return result < 0 ||
                   value_pick(record, blocks, replica->scratch + log_payload_max(replica->log))
               ? result
               : -EBADMSG;
}

int replica_inventory(const struct replica *replica, struct buffer *listings)
{
    int result = 0;
    for (size_t i = 0; i < copies_count(&replica->copies) && result == 0; i++) {
        const struct copy *copy = copies_at(&replica->copies, i);
        struct listing listing = {.lsn = copy->origin, .mask = copy->live};
        if (copy->live != 0)
            result =
                copy->origin == 0 ? -ENODATA : buffer_append(listings, &listing, sizeof listing);
    }
    buffer_sort(listings, sizeof(struct listing));
    return result;
}

/* Its name goes to the second half of the scratch. */
static int read_header(struct replica *replica, const struct copy *copy, struct log_record *record)
{
    uint8_t *header = replica->scratch + log_payload_max(replica->log);
    *record = (struct log_record){.name = header + RECORD_HEADER_BYTES};
    int result =
        log_read(replica->log, copy->address, 0, header, record_payload_offset(copy->name_length));
    if (result == -EBADMSG)
        return log_look_up(replica->log, copy->address, record, header);
    if (result == 0 && (!record_decode(header, record) || record->name_length != copy->name_length))
        return -EBADMSG;
    return result;
}

int replica_lend(struct replica *replica, lsn_t origin, uint32_t blocks, struct log_record *record)
{
    struct copy *copy = NULL;
    do
        copy = copies_of_origin(&replica->copies, origin, copy);
    while (copy && (blocks & copy->live) == 0);
    int result = copy ? read_header(replica, copy, record) : -ENOENT;
    if (result < 0)
        return result;
    record->lsn = origin;
    result = copy_read(copy, replica->log, replica->scratch, record);
    if (result == -EBADMSG)
        result = copy_gather(copy, replica->log, replica->scratch, blocks & copy->live, record);
    if (record->mask == 0 || !is_sound(copy))
        *record = value_lost(record, blocks & copy->live);
    return result;
}

static bool test_next(struct replica *replica)
{
    struct media *media = log_media(replica->log);
    struct media_appointment next = media_next_test(media);
    struct media_test *test = next.wait_ns == 0 ? media_test_new(media) : NULL;
    if (!test)
        return false;
    media_test_whole(media, test, next.number, false, &(struct page_findings){0});
    free(test);
    return true;
}

bool replica_maintain(struct replica *replica)
{
    struct log *log = replica->log;
    if (!log_is_writable(log))
        return false;
    bool grooms = log_groom_step(log, NULL) > 0;
    bool echoes = log_echo_step(log) > 0;
    if (log_needs_sync(log))
        return log_sync(log) == 0;
    return grooms || echoes || test_next(replica) || (!log_is_settling(log) && log_trim_step(log));
}
