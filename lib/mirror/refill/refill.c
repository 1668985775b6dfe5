#include "mirror/refill/refill.h"

#include "base/arith.h"
#include "mirror/refill/damaged_log.h"
#include "store/format/value.h"
#include "store/store.h"

#include <errno.h>
#include <string.h>

enum {
    FETCHES_AT_ONCE = 64
};

#define ALL_BLOCKS UINT32_MAX

struct refill {
    const struct refill_transport *transport;
    struct error *error;
    struct damaged_log damaged;
    struct identity mirror;
    /* struct listed_record: at first the mirror's inventory. Blocks are cleared from the masks as
     * they are kept or fetched, and in the end it becomes the image's new record list. */
    struct buffer record_list;
    uint64_t fetched;
};

/* Receives the next answer, and turns any type other than `type` into an error. */
static int expect_answer(struct refill *refill, enum message_type type, struct message *message)
{
    int result = refill->transport->receive(refill->transport->context, message, refill->error);
    if (result < 0 || message->type == type)
        return result;
    if (message->type == MESSAGE_NOT_FOUND)
        return error_set(refill->error, -EBADMSG, "the mirror is damaged too");
    return message->type == MESSAGE_REFUSAL ? message_refusal_to_error(message, refill->error)
                                            : -EPROTO;
}

static int request_inventory(struct refill *refill)
{
    const struct damaged_log *damaged = &refill->damaged;
    struct message message = {
        MESSAGE_REFILL_HELLO,
        .hello = {flash_binding(damaged->flash).keys != NULL, damaged->identity}};
    if (damaged->identity.role != ROLE_ACTIVE || damaged->identity.session_count == 0)
        return error_set(refill->error, -EPERM, "the store is not known to have had a mirror");
    int result = refill->transport->send(refill->transport->context, &message, refill->error);
    if (result == 0)
        result = expect_answer(refill, MESSAGE_HELLO, &message);
    if (result < 0)
        return result;
    refill->mirror = message.hello.identity;
    while ((result = expect_answer(refill, MESSAGE_INVENTORY, &message)) == 0 &&
           message.bytes.length > 0)
        if ((result = record_list_unpack(message.bytes.data, message.bytes.length,
                                         &refill->record_list)) < 0)
            return result == -EBADMSG ? -EPROTO : result;
    record_list_merge(&refill->record_list);
    size_t count = refill->record_list.length / sizeof(struct listed_record);
    lsn_t marker = refill->mirror.copied.end;
    bool is_sound =
        marker <= INT64_MAX && refill->mirror.value_max <= log_payload_max(damaged->log) &&
        count > 0 &&
        buffer_search(&refill->record_list, sizeof(struct listed_record), marker) == count;
    return result == 0 && !is_sound ? -EPROTO : result;
}

static uint32_t all_blocks(const struct refill *refill)
{
    return bit_run(0, refill->mirror.value_max / STORE_BLOCK_BYTES);
}

/* Whether a record of the tail is known to have all the blocks that it was written with. The
 * groomer leaves dead blocks out of a copy without a trace, and the records that replaced those
 * blocks may have been lost in a crash. Copies that an interrupted refill made are safe, since it
 * passed this check before it moved any. */
static bool has_all_its_blocks(const struct refill *refill, const struct found_record *found)
{
    const struct damaged_log *damaged = &refill->damaged;
    return !log_was_moved(damaged->log, found->stored.address) ||
           found->kind == FOUND_REPLICATION_STATE || found->stored.mask == all_blocks(refill) ||
           flash_is_under_refill(damaged->flash);
}

/* Checks that the tail has every LSN from the marker to the end of the log, and ends with a whole
 * group.
 *
 * The mirror's state brings back records that the groomer has erased since. They are harmless
 * unless the tail deletes a fact that governs them. The fact of a commit or an abort can simply
 * stay, so its tombstone is left off the record list. Rollbacks build on each other, so a tombstone
 * of one makes the refill impossible. */
static int check_tail(const struct refill *refill)
{
    const struct damaged_log *damaged = &refill->damaged;
    const struct found_record *all = damaged->found.data;
    lsn_t next = refill->mirror.copied.end;
    bool is_closed = true;
    bool is_whole = true;
    for (size_t i = buffer_search(&damaged->found, sizeof *all, next);
         i < damaged->found.length / sizeof *all; i++) {
        if (all[i].stored.lsn < next)
            continue; /* the groomer's copy of the record before */
        is_whole &= all[i].stored.lsn == next++ && all[i].kind != FOUND_ROLLBACK_TOMBSTONE &&
                    has_all_its_blocks(refill, &all[i]);
        is_closed = all[i].closes_group;
    }
    if (is_whole && is_closed && next >= log_next_lsn(damaged->log))
        return 0;
    return error_set(refill->error, -ENODATA,
                     "the mirror is behind, and the changes since are no longer all in the log");
}

/* Keeps the readable records of the mirror's state, and the whole tail. The old replication state
 * is kept too, until the new one is written. */
static int keep_survivors(struct refill *refill)
{
    struct damaged_log *damaged = &refill->damaged;
    struct listed_record *listed_records = refill->record_list.data;
    int result = 0;
    for (size_t i = 0; i < refill->record_list.length / sizeof *listed_records && result == 0; i++)
        result = damaged_log_keep(damaged, listed_records[i].lsn, &listed_records[i].mask, true);
    const struct found_record *all = damaged->found.data;
    for (size_t i = 0; i < damaged->found.length / sizeof *all && result == 0; i++) {
        lsn_t lsn = all[i].stored.lsn;
        if ((i == 0 || all[i - 1].stored.lsn != lsn) &&
            (lsn >= refill->mirror.copied.end ||
             (all[i].kind == FOUND_REPLICATION_STATE && lsn >= damaged->list_start)))
            result = damaged_log_keep(damaged, lsn, &(uint32_t){ALL_BLOCKS}, false);
    }
    return result;
}

static int receive_record(struct refill *refill, struct listed_record *missing)
{
    struct message message;
    int result = expect_answer(refill, MESSAGE_RECORD, &message);
    /* Writes have begun, so a refusal must not be reported as -EPERM. At this point it is a
     * temporary failure. */
    if (result < 0)
        return result == -EPERM ? -ECONNABORTED : result;
    uint32_t blocks = message.record.mask & missing->mask;
    if (message.record.lsn != missing->lsn || blocks == 0 ||
        !record_is_sound(&message.record, refill->damaged.all_blocks))
        return -EPROTO;
    missing->mask &= ~blocks;
    refill->fetched++;
    return damaged_log_append(&refill->damaged, &message.record, blocks);
}

/* Fetches all blocks that are still missing. The mirror may hold a record in parts and answers with
 * one part at a time, so a record is requested until its mask is empty. */
static int fetch_missing(struct refill *refill)
{
    struct listed_record *next = refill->record_list.data;
    const struct listed_record *end = next + refill->record_list.length / sizeof *next;
    int result = 0;
    while (result == 0 && next < end) {
        struct listed_record *asked[FETCHES_AT_ONCE];
        size_t count = 0;
        for (struct listed_record *one = next; one < end && count < COUNT_OF(asked) && result == 0;
             one++) {
            if (one->mask == 0)
                continue;
            asked[count++] = one;
            struct message request = {MESSAGE_REFILL_FETCH, .blocks = {one->lsn, one->mask}};
            result = refill->transport->send(refill->transport->context, &request, refill->error);
        }
        for (size_t i = 0; i < count && result == 0; i++)
            result = receive_record(refill, asked[i]);
        while (next < end && next->mask == 0)
            next++;
    }
    return result;
}

/* Writes the identity, and a record list of the mirror's state and the tail's ordinary records. */
static int write_replication_state(struct refill *refill)
{
    struct damaged_log *damaged = &refill->damaged;
    const struct found_record *all = damaged->found.data;
    int result = 0;
    for (size_t i = buffer_search(&damaged->found, sizeof *all, refill->mirror.copied.end);
         i < damaged->found.length / sizeof *all && result == 0; i++)
        if (all[i].kind == FOUND_ORDINARY)
            result = buffer_append(&refill->record_list,
                                   &(struct listed_record){.lsn = all[i].stored.lsn},
                                   sizeof(struct listed_record));
    record_list_merge(&refill->record_list);
    struct listed_record *listed_records = refill->record_list.data;
    for (size_t i = 0; i < refill->record_list.length / sizeof *listed_records; i++)
        listed_records[i].mask = ALL_BLOCKS;
    struct identity identity = damaged->identity;
    memcpy(identity.store_id, refill->mirror.store_id, sizeof identity.store_id);
    memcpy(identity.secret, refill->mirror.secret, sizeof identity.secret);
    identity.value_max = refill->mirror.value_max;
    /* The records that the refill writes belong to no session. */
    identity_end_sessions(&identity, log_next_lsn(damaged->log));
    return result < 0 ? result
                      : replication_state_write(&damaged->replication, damaged->log, &identity,
                                                RECORD_LIST_REPLACE, &refill->record_list);
}

static int rebuild(struct refill *refill)
{
    struct log *log = refill->damaged.log;
    int result = check_tail(refill);
    if (result < 0)
        return result;
    refill->damaged.all_blocks = all_blocks(refill);
    log_skip_to(log, refill->mirror.copied.end);
    result = keep_survivors(refill);
    if (result == 0)
        result = fetch_missing(refill);
    if (result == 0)
        result = write_replication_state(refill);
    if (result == 0)
        result = log_erase_losses(log);
    if (result == 0)
        result = log_finish(log);
    if (result == -ENOSPC)
        error_format(refill->error, "there is no room for them in the image, or on its host; 'vofs "
                                    "grow' makes some");
    return result < 0 ? result : log_end_repair(log);
}

int refill(struct backing *backing, const struct env *env, const struct refill_transport *transport,
           struct refill_result *refilled, struct error *error)
{
    struct refill refill = {.transport = transport, .error = error};
    int result = damaged_log_open(&refill.damaged, backing, env, LOG_READ, error);
    if (result == 0)
        result = request_inventory(&refill);
    else if (!refill.damaged.flash)
        result = -EMEDIUMTYPE;
    if (result == 0)
        result = check_tail(&refill);
    refilled->may_lack_end = refill.damaged.lacks_label;
    damaged_log_free(&refill.damaged);
    if (result == 0) {
        env_report(env, SEVERITY_WARNING,
                   "has lost records, and is compared with its mirror; that reads all of it");
        result = damaged_log_open(&refill.damaged, backing, env, LOG_REPAIR, error);
    }
    if (result == 0)
        result = rebuild(&refill);
    if (result == MEDIA_WORN_OUT)
        error_format(error, "the flash is worn out");
    refilled->records = refill.fetched;
    damaged_log_free(&refill.damaged);
    buffer_free(&refill.record_list);
    return result;
}
