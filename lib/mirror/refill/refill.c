#include "mirror/refill/refill.h"

#include "mirror/refill/damaged_log.h"
#include "store/store.h"
#include "store/value.h"

#include <string.h>

enum {
    WANTS_AT_ONCE = 64
};

#define ALL_BLOCKS UINT32_MAX

struct refill {
    const struct lender *lender;
    struct error *error;
    struct remains remains;
    struct identity mirror;
    /* struct listing: what the mirror has, then what is still missing of it. */
    struct buffer roster;
    uint64_t fetched;
};

static int hear(struct refill *refill, enum message_type type, struct message *message)
{
    int result = refill->lender->hear(refill->lender->context, message, refill->error);
    if (result < 0 || message->type == type)
        return result;
    if (message->type == MESSAGE_LACKING)
        return error_set(refill->error, -EBADMSG, "the mirror is damaged too");
    return message->type == MESSAGE_REFUSAL ? message_tell_refusal(message, refill->error)
                                            : -EPROTO;
}

static int borrow(struct refill *refill)
{
    const struct remains *remains = &refill->remains;
    struct message message = {
        MESSAGE_BORROW, .hello = {flash_binding(remains->flash).keys != NULL, remains->identity}};
    if (remains->identity.role != ROLE_ACTIVE || remains->identity.session_count == 0)
        return error_set(refill->error, -EPERM, "the store is not known to have had a mirror");
    int result = refill->lender->say(refill->lender->context, &message, refill->error);
    if (result == 0)
        result = hear(refill, MESSAGE_HELLO, &message);
    if (result < 0)
        return result;
    refill->mirror = message.hello.identity;
    while ((result = hear(refill, MESSAGE_HOLDINGS, &message)) == 0 && message.bytes.length > 0)
        if ((result = roster_unpack(message.bytes.data, message.bytes.length, &refill->roster)) < 0)
            return result == -EBADMSG ? -EPROTO : result;
    roster_merge(&refill->roster);
    size_t count = refill->roster.length / sizeof(struct listing);
    lsn_t marker = refill->mirror.copied.end;
    bool is_sound = marker <= INT64_MAX &&
                    refill->mirror.value_max <= log_payload_max(remains->log) && count > 0 &&
                    buffer_search(&refill->roster, sizeof(struct listing), marker) == count;
    return result == 0 && !is_sound ? -EPROTO : result;
}

static uint32_t all_blocks(const struct refill *refill)
{
    return bit_run(0, refill->mirror.value_max / STORE_BLOCK_BYTES);
}

/* Nothing tells which blocks the groomer has left out of a copy, and what replaced those may not
 * have outlasted a crash. A refill that was cut short has checked this before it moved any. */
static bool is_entire(const struct refill *refill, const struct remnant *remnant)
{
    const struct remains *remains = &refill->remains;
    return !log_was_moved(remains->log, remnant->copy.address) ||
           remnant->kind == REMNANT_OF_LEDGER || remnant->copy.mask == all_blocks(refill) ||
           flash_is_under_refill(remains->flash);
}

/* The mirror's state brings back what the groomer has erased since. That does no harm unless a fact
 * was deleted for being rid of it. A commit or an abort can simply stay, but rollbacks build on
 * each other. */
static int check_tail(const struct refill *refill)
{
    const struct remains *remains = &refill->remains;
    const struct remnant *all = remains->found.data;
    lsn_t next = refill->mirror.copied.end;
    bool is_closed = true;
    bool is_whole = true;
    for (size_t i = buffer_search(&remains->found, sizeof *all, next);
         i < remains->found.length / sizeof *all; i++) {
        if (all[i].copy.lsn < next)
            continue; /* the groomer's copy */
        is_whole &= all[i].copy.lsn == next++ && all[i].kind != REMNANT_ENDS_ROLLBACK &&
                    is_entire(refill, &all[i]);
        is_closed = all[i].closes_group;
    }
    if (is_whole && is_closed && next >= log_next_lsn(remains->log))
        return 0;
    return error_set(refill->error, -ENODATA,
                     "the mirror is behind, and the changes since are no longer all in the log");
}

/* The old ledger stays until there is a new one. */
static int keep(struct refill *refill)
{
    struct remains *remains = &refill->remains;
    struct listing *listings = refill->roster.data;
    int result = 0;
    for (size_t i = 0; i < refill->roster.length / sizeof *listings && result == 0; i++)
        result = remains_keep(remains, listings[i].lsn, &listings[i].mask, true);
    const struct remnant *all = remains->found.data;
    for (size_t i = 0; i < remains->found.length / sizeof *all && result == 0; i++) {
        lsn_t lsn = all[i].copy.lsn;
        if ((i == 0 || all[i - 1].copy.lsn != lsn) &&
            (lsn >= refill->mirror.copied.end ||
             (all[i].kind == REMNANT_OF_LEDGER && lsn >= remains->roster_start)))
            result = remains_keep(remains, lsn, &(uint32_t){ALL_BLOCKS}, false);
    }
    return result;
}

static int take_record(struct refill *refill, struct listing *missing)
{
    struct message message;
    int result = hear(refill, MESSAGE_RECORD, &message);
    if (result < 0) /* a refusal by now is trouble that passes, and comes after writes */
        return result == -EPERM ? -ECONNABORTED : result;
    uint32_t blocks = message.record.mask & missing->mask;
    if (message.record.lsn != missing->lsn || blocks == 0 ||
        !record_is_sound(&message.record, refill->remains.all_blocks))
        return -EPROTO;
    missing->mask &= ~blocks;
    refill->fetched++;
    return remains_add(&refill->remains, &message.record, blocks);
}

/* The mirror may have a record in parts, and gives one at a time. */
static int fetch(struct refill *refill)
{
    struct listing *next = refill->roster.data;
    const struct listing *end = next + refill->roster.length / sizeof *next;
    int result = 0;
    while (result == 0 && next < end) {
        struct listing *asked[WANTS_AT_ONCE];
        size_t count = 0;
        for (struct listing *one = next; one < end && count < COUNT_OF(asked) && result == 0;
             one++) {
            if (one->mask == 0)
                continue;
            asked[count++] = one;
            struct message want = {MESSAGE_WANT, .blocks = {one->lsn, one->mask}};
            result = refill->lender->say(refill->lender->context, &want, refill->error);
        }
        for (size_t i = 0; i < count && result == 0; i++)
            result = take_record(refill, asked[i]);
        while (next < end && next->mask == 0)
            next++;
    }
    return result;
}

static int write_ledger(struct refill *refill)
{
    struct remains *remains = &refill->remains;
    const struct remnant *all = remains->found.data;
    int result = 0;
    for (size_t i = buffer_search(&remains->found, sizeof *all, refill->mirror.copied.end);
         i < remains->found.length / sizeof *all && result == 0; i++)
        if (all[i].kind == REMNANT_PLAIN)
            result = buffer_append(&refill->roster, &(struct listing){.lsn = all[i].copy.lsn},
                                   sizeof(struct listing));
    roster_merge(&refill->roster);
    struct listing *listings = refill->roster.data;
    for (size_t i = 0; i < refill->roster.length / sizeof *listings; i++)
        listings[i].mask = ALL_BLOCKS;
    struct identity identity = remains->identity;
    memcpy(identity.store_id, refill->mirror.store_id, sizeof identity.store_id);
    memcpy(identity.secret, refill->mirror.secret, sizeof identity.secret);
    identity.value_max = refill->mirror.value_max;
    identity_end_sessions(&identity, log_next_lsn(remains->log)); /* the ledger is not of them */
    return result < 0 ? result
                      : ledger_write(&remains->ledger, remains->log, &identity, ROSTER_REPLACE,
                                     &refill->roster);
}

static int rebuild(struct refill *refill)
{
    struct log *log = refill->remains.log;
    int result = check_tail(refill);
    if (result < 0)
        return result;
    refill->remains.all_blocks = all_blocks(refill);
    log_skip_to(log, refill->mirror.copied.end);
    result = keep(refill);
    if (result == 0)
        result = fetch(refill);
    if (result == 0)
        result = write_ledger(refill);
    if (result == 0)
        result = log_erase_losses(log);
    if (result == 0)
        result = log_finish(log);
    if (result == -ENOSPC)
        error_format(refill->error, "there is no room for them in the image, or on its host; 'vofs "
                                    "grow' makes some");
    return result < 0 ? result : log_end_repair(log);
}

int refill(struct backing *backing, const struct env *env, const struct lender *lender,
           struct refilled *refilled, struct error *error)
{
    struct refill refill = {.lender = lender, .error = error};
    int result = remains_open(&refill.remains, backing, env, LOG_READ, error);
    if (result == 0)
        result = borrow(&refill);
    else if (!refill.remains.flash)
        result = -EMEDIUMTYPE;
    if (result == 0)
        result = check_tail(&refill);
    refilled->may_lack_end = refill.remains.lacks_label;
    remains_free(&refill.remains);
    if (result == 0) {
        env_report(env, SEVERITY_WARNING,
                   "has lost records, and is compared with its mirror; that reads all of it");
        result = remains_open(&refill.remains, backing, env, LOG_REPAIR, error);
    }
    if (result == 0)
        result = rebuild(&refill);
    if (result == MEDIA_WORN_OUT)
        error_format(error, "the flash is worn out");
    refilled->records = refill.fetched;
    remains_free(&refill.remains);
    buffer_free(&refill.roster);
    return result;
}
