#include "store/replication/replication_state.h"

#include "base/bytes.h"
#include "store/store.h"

#include <assert.h>
#include <stdlib.h>

enum {
    OWNER_IDENTITY,
    OWNER_PIECE,
    IDENTITY_FIXED_BYTES = IDENTITY_BYTES_MAX - 16 * SESSIONS_MAX,
    PREFIX_BYTES = 24, /* of an identity's record: where its roster is */
};

struct kept {
    lsn_t lsn;
    struct log_address address;
    size_t at; /* in `pieces`, or SIZE_MAX for an identity */
    uint16_t length;
};

static void put_session(uint8_t **at, struct session session)
{
    put_u64(at, session.id);
    put_u64(at, session.end);
}

static void get_session(const uint8_t **at, struct session *session)
{
    session->id = get_u64(at);
    session->end = get_u64(at);
}

size_t identity_encode(const struct identity *identity, uint8_t bytes[IDENTITY_BYTES_MAX])
{
    uint8_t *at = bytes;
    put_u8(&at, (uint8_t)identity->role);
    put_u8(&at, (uint8_t)identity->session_count);
    put_bytes(&at, identity->store_id, sizeof identity->store_id);
    put_bytes(&at, identity->secret, sizeof identity->secret);
    put_u32(&at, identity->value_max);
    put_u64(&at, identity->epoch);
    put_session(&at, identity->copied);
    put_u64(&at, identity->vouched);
    for (uint32_t i = 0; i < identity->session_count; i++)
        put_session(&at, identity->sessions[i]);
    return (size_t)(at - bytes);
}

bool identity_decode(const uint8_t *bytes, size_t length, struct identity *identity)
{
    if (length < IDENTITY_FIXED_BYTES || bytes[0] == ROLE_NONE || bytes[0] > ROLE_UNFILLED ||
        bytes[1] > SESSIONS_MAX || length != IDENTITY_FIXED_BYTES + (size_t)16 * bytes[1])
        return false;
    *identity = (struct identity){.role = bytes[0], .session_count = bytes[1]};
    const uint8_t *at = bytes + 2;
    get_bytes(&at, identity->store_id, sizeof identity->store_id);
    get_bytes(&at, identity->secret, sizeof identity->secret);
    identity->value_max = get_u32(&at);
    identity->epoch = get_u64(&at);
    get_session(&at, &identity->copied);
    identity->vouched = get_u64(&at);
    for (uint32_t i = 0; i < identity->session_count; i++)
        get_session(&at, &identity->sessions[i]);
    return count_bits(identity->value_max) == 1 && identity->value_max >= 2 * STORE_BLOCK_BYTES &&
           identity->epoch < INT64_MAX;
}

void identity_add_session(struct identity *identity, struct session session)
{
    struct session *sessions = identity->sessions;
    if (identity->session_count == SESSIONS_MAX)
        memmove(sessions, sessions + 1, --identity->session_count * sizeof *sessions);
    sessions[identity->session_count++] = session;
}

bool identity_end_sessions(struct identity *identity, lsn_t end)
{
    bool was_open = false;
    for (uint32_t i = 0; i < identity->session_count; i++) {
        was_open |= identity->sessions[i].end == SESSION_OPEN;
        identity->sessions[i].end = min_u64(identity->sessions[i].end, end);
    }
    return was_open;
}

lsn_t identity_session_end(const struct identity *identity, uint64_t id)
{
    for (uint32_t i = 0; i < identity->session_count; i++)
        if (identity->sessions[i].id == id)
            return identity->sessions[i].end;
    return 0;
}

/* It is what an active side needs to get the rest back from its mirror. */
static void set_badge(const struct ledger *ledger, struct log *log)
{
    const struct identity *identity = &ledger->identity;
    struct log_badge badge = {.lsn = ledger->identity_lsn};
    uint8_t *at = badge.bytes;
    put_u64(&at, identity->epoch);
    if (identity->session_count > 0)
        put_session(&at, identity->sessions[identity->session_count - 1]);
    if (identity->role == ROLE_ACTIVE)
        log_set_badge(log, &badge);
}

struct identity ledger_recall(const struct ledger *ledger, const struct log *log)
{
    const struct log_badge *badge = log_badge(log);
    struct identity identity = ledger->identity;
    if (badge->lsn <= ledger->identity_lsn)
        return identity;
    const uint8_t *at = badge->bytes;
    struct session last;
    identity.role = ROLE_ACTIVE;
    identity.value_max = log_payload_max(log);
    identity.epoch = get_u64(&at);
    get_session(&at, &last);
    if (last.id == 0) /* a repair has made it forget them, or a promotion has none yet */
        identity.session_count = 0;
    const struct session *older = &identity.sessions[max_u32(identity.session_count, 1) - 1];
    if (identity.session_count > 0 && (older->end == SESSION_OPEN || older->id == last.id))
        identity.session_count--;
    if (last.id != 0)
        identity_add_session(&identity, last);
    return identity;
}

static void hold(struct ledger *ledger, struct log *log, const struct kept *kept)
{
    log_hold(log, kept->address, record_cost(kept->length, 0));
    ledger->held_bytes += record_cost(kept->length, 0);
}

static void release(struct ledger *ledger, struct log *log, const struct kept *kept)
{
    log_release(log, kept->address, record_cost(kept->length, 0));
    ledger->held_bytes -= record_cost(kept->length, 0);
}

static struct kept kept_of(const struct log_record *record, size_t at)
{
    return (struct kept){record->lsn, record->address, at, record->name_length};
}

int ledger_replay(struct ledger *ledger, const struct log_record *record)
{
    struct kept kept = kept_of(record, ledger->pieces.length);
    struct identity identity;
    if (record->owner > OWNER_PIECE || record->payload_length > 0 || record->lsn == 0)
        return -EBADMSG;
    if (record->owner == OWNER_PIECE) {
        int result = buffer_append(&ledger->pieces, record->name, record->name_length);
        return result < 0 ? result : buffer_append(&ledger->records, &kept, sizeof kept);
    }
    if (record->lsn <= ledger->identity_lsn)
        return 0;
    if (record->name_length < PREFIX_BYTES ||
        !identity_decode(record->name + PREFIX_BYTES, record->name_length - PREFIX_BYTES,
                         &identity))
        return -EBADMSG;
    const uint8_t *at = record->name;
    ledger->identity = identity;
    ledger->identity_lsn = record->lsn;
    ledger->roster_start = get_u64(&at);
    ledger->roster_end = get_u64(&at);
    ledger->piece_count = get_u64(&at);
    kept.at = SIZE_MAX;
    return buffer_append(&ledger->records, &kept, sizeof kept);
}

/* An original was replayed before its copies, and is preferred. */
static int compare_kept(const void *left, const void *right)
{
    const struct kept *a = left;
    const struct kept *b = right;
    return a->lsn != b->lsn ? compare_u64(a->lsn, b->lsn) : compare_u64(a->at, b->at);
}

int ledger_load(struct ledger *ledger, struct log *log, struct buffer *roster)
{
    struct kept *all = ledger->records.data;
    size_t found = ledger->records.length / sizeof *all;
    size_t count = 0;
    int result = 0;
    if (found > 1)
        qsort(all, found, sizeof *all, compare_kept);
    for (size_t i = 0; i < found && result == 0; i++) {
        bool is_piece = all[i].at != SIZE_MAX;
        if ((is_piece ? all[i].lsn < ledger->roster_start || all[i].lsn >= ledger->identity_lsn
                      : all[i].lsn != ledger->identity_lsn) ||
            (count > 0 && all[count - 1].lsn == all[i].lsn))
            continue;
        if (is_piece && all[i].length > 0)
            result =
                roster_unpack((uint8_t *)ledger->pieces.data + all[i].at, all[i].length, roster);
        hold(ledger, log, &all[i]);
        all[count++] = all[i];
    }
    ledger->records.length = count * sizeof *all;
    buffer_free(&ledger->pieces);
    if (result < 0 || ledger->identity_lsn == 0)
        return result;
    set_badge(ledger, log);
    return count != ledger->piece_count + 1 || ledger->identity.value_max > log_payload_max(log)
               ? -EBADMSG
               : roster_settle(roster);
}

int ledger_move(struct ledger *ledger, struct log *log, const struct log_record *record)
{
    struct kept *kept = buffer_find(&ledger->records, sizeof *kept, record->lsn);
    if (!kept || kept->address.segment != record->address.segment ||
        kept->address.offset != record->address.offset)
        return 0;
    struct log_record copy = *record;
    int result = log_append_moved(log, &copy);
    if (result < 0)
        return result;
    release(ledger, log, kept);
    kept->address = copy.address;
    hold(ledger, log, kept);
    return 0;
}

void ledger_free(struct ledger *ledger)
{
    buffer_free(&ledger->records);
    buffer_free(&ledger->pieces);
}

/* Makes a record for each piece, and a last one with room for the identity. */
static int draft(const struct buffer *listings, struct buffer *group, struct buffer *names)
{
    size_t count = listings ? listings->length / sizeof(struct listing) : 0;
    for (size_t next = 0, is_last = false; !is_last;) {
        is_last = next == count;
        struct log_record record = {.container = LEDGER_CONTAINER,
                                    .owner = is_last ? OWNER_IDENTITY : OWNER_PIECE};
        uint8_t *name = buffer_extend(names, RECORD_NAME_MAX);
        if (name && !is_last)
            record.name_length = (uint16_t)roster_pack(listings, &next, name, RECORD_NAME_MAX);
        if (!name || buffer_append(group, &record, sizeof record) < 0)
            return -ENOMEM;
    }
    for (size_t i = 0; i < group->length / sizeof(struct log_record); i++)
        ((struct log_record *)group->data)[i].name = (uint8_t *)names->data + i * RECORD_NAME_MAX;
    return 0;
}

static void swap_records(struct ledger *ledger, struct log *log, size_t staying,
                         const struct log_record *records, size_t count)
{
    const struct kept *all = ledger->records.data;
    for (size_t i = staying; i < ledger->records.length / sizeof *all; i++)
        release(ledger, log, &all[i]);
    ledger->records.length = staying * sizeof *all;
    for (size_t i = 0; i < count; i++) {
        struct kept kept = kept_of(&records[i], 0);
        hold(ledger, log, &kept);
        (void)buffer_append(&ledger->records, &kept, sizeof kept); /* reserved */
    }
}

static int append(struct ledger *ledger, struct log *log, const struct identity *identity,
                  enum roster_change change, struct buffer *group, uint8_t *last_name)
{
    static_assert(PREFIX_BYTES + IDENTITY_BYTES_MAX <= RECORD_NAME_MAX, "an identity is a name");
    struct log_record *records = group->data;
    size_t count = group->length / sizeof *records;
    records[count - 1].name_length =
        (uint16_t)(PREFIX_BYTES + identity_encode(identity, last_name + PREFIX_BYTES));
    int result = buffer_reserve(&ledger->records, count * sizeof(struct kept));
    if (result == 0)
        result = log_make_room(log, records, count, NEED_LAST);
    if (result < 0)
        return result;
    bool amends = change == ROSTER_AMEND && ledger->identity_lsn != 0;
    size_t staying = amends ? ledger->piece_count : 0;
    lsn_t start = amends ? ledger->roster_start : log_next_lsn(log);
    /* A promotion ends the roster's reach. */
    lsn_t end = identity->role != ROLE_ACTIVE ? UINT64_MAX
                : amends                      ? min_u64(ledger->roster_end, log_next_lsn(log))
                : count > 1                   ? log_next_lsn(log)
                                              : 0;
    put_u64(&last_name, start);
    put_u64(&last_name, end);
    put_u64(&last_name, staying + count - 1);
    result = log_append_group(log, records, count);
    if (result < 0)
        return result;
    swap_records(ledger, log, staying, records, count);
    ledger->identity = *identity;
    ledger->identity_lsn = records[count - 1].lsn;
    ledger->roster_start = start;
    ledger->roster_end = end;
    ledger->piece_count = staying + count - 1;
    set_badge(ledger, log);
    return 0;
}

int ledger_write(struct ledger *ledger, struct log *log, const struct identity *identity,
                 enum roster_change change, const struct buffer *listings)
{
    struct buffer group = {0};
    struct buffer names = {0};
    int result = draft(listings, &group, &names);
    if (result == 0)
        result = append(ledger, log, identity, change, &group,
                        (uint8_t *)names.data + names.length - RECORD_NAME_MAX);
    buffer_free(&group);
    buffer_free(&names);
    return result;
}
