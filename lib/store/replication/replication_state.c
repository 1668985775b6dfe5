/* Loading, moving and writing the records of the replication state. */
#include "store/replication/replication_state.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/bytes.h"
#include "log/log.h"
#include "store/public/identity.h"
#include "store/replication/record_list.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

enum {
    OWNER_IDENTITY,
    OWNER_PIECE,
    PREFIX_BYTES = 24, /* the start of an identity's record, which locates the record list */
};

/* One of the state's records on flash. */
struct kept {
    lsn_t lsn;
    struct log_address address;
    size_t at; /* the offset in `pieces`, or SIZE_MAX for an identity */
    uint16_t length;
};

/* Gives the log its identity hint: the epoch and the last session. An active side needs no more
 * than that to get the rest back from its mirror. */
static void set_identity_hint(const struct replication_state *state, struct log *log)
{
    const struct identity *identity = &state->identity;
    struct log_identity_hint hint = {.lsn = state->identity_lsn};
    uint8_t *at = hint.bytes;
    put_u64(&at, identity->epoch);
    if (identity->session_count > 0)
        session_encode(&at, identity->sessions[identity->session_count - 1]);
    if (identity->role == ROLE_ACTIVE)
        log_set_identity_hint(log, &hint);
}

struct identity replication_state_newest_identity(const struct replication_state *state,
                                                  const struct log *log)
{
    const struct log_identity_hint *hint = log_identity_hint(log);
    struct identity identity = state->identity;
    if (hint->lsn <= state->identity_lsn)
        return identity;
    const uint8_t *at = hint->bytes;
    struct session last;
    identity.role = ROLE_ACTIVE;
    identity.value_max = log_payload_max(log);
    identity.epoch = get_u64(&at);
    session_decode(&at, &last);
    if (last.id == 0) /* a repair has dropped the sessions, or a promotion has had none yet */
        identity.session_count = 0;
    const struct session *older = &identity.sessions[max_u32(identity.session_count, 1) - 1];
    if (identity.session_count > 0 && (older->end == SESSION_OPEN || older->id == last.id))
        identity.session_count--;
    if (last.id != 0)
        identity_add_session(&identity, last);
    return identity;
}

static void hold(struct replication_state *state, struct log *log, const struct kept *kept)
{
    log_hold(log, kept->address, record_cost(kept->length, 0));
    state->held_bytes += record_cost(kept->length, 0);
}

static void release(struct replication_state *state, struct log *log, const struct kept *kept)
{
    log_release(log, kept->address, record_cost(kept->length, 0));
    state->held_bytes -= record_cost(kept->length, 0);
}

static struct kept kept_of(const struct log_record *record, size_t at)
{
    return (struct kept){record->lsn, record->address, at, record->name_length};
}

int replication_state_replay(struct replication_state *state, const struct log_record *record)
{
    struct kept kept = kept_of(record, state->pieces.length);
    struct identity identity;
    if (record->owner > OWNER_PIECE || record->payload_length > 0 || record->lsn == 0)
        return -EBADMSG;
    if (record->owner == OWNER_PIECE) {
        int result = buffer_append(&state->pieces, record->name, record->name_length);
        return result < 0 ? result : buffer_append(&state->records, &kept, sizeof kept);
    }
    if (record->lsn <= state->identity_lsn)
        return 0;
    if (record->name_length < PREFIX_BYTES ||
        !identity_decode(record->name + PREFIX_BYTES, record->name_length - PREFIX_BYTES,
                         &identity))
        return -EBADMSG;
    const uint8_t *at = record->name;
    state->identity = identity;
    state->identity_lsn = record->lsn;
    state->record_list_start = get_u64(&at);
    state->record_list_end = get_u64(&at);
    state->piece_count = get_u64(&at);
    kept.at = SIZE_MAX;
    return buffer_append(&state->records, &kept, sizeof kept);
}

/* Sorts by LSN. An original was replayed before the groomer's copies of it, and is preferred to
 * them. */
static int compare_kept(const void *left, const void *right)
{
    const struct kept *a = left;
    const struct kept *b = right;
    return a->lsn != b->lsn ? compare_u64(a->lsn, b->lsn) : compare_u64(a->at, b->at);
}

int replication_state_load(struct replication_state *state, struct log *log, struct buffer *list)
{
    struct kept *all = state->records.data;
    size_t found = state->records.length / sizeof *all;
    size_t count = 0;
    int result = 0;
    if (found > 1)
        qsort(all, found, sizeof *all, compare_kept);
    for (size_t i = 0; i < found && result == 0; i++) {
        bool is_piece = all[i].at != SIZE_MAX;
        if ((is_piece ? all[i].lsn < state->record_list_start || all[i].lsn >= state->identity_lsn
                      : all[i].lsn != state->identity_lsn) ||
            (count > 0 && all[count - 1].lsn == all[i].lsn))
            continue;
        if (is_piece && all[i].length > 0)
            result =
                record_list_unpack((uint8_t *)state->pieces.data + all[i].at, all[i].length, list);
        hold(state, log, &all[i]);
        all[count++] = all[i];
    }
    state->records.length = count * sizeof *all;
    buffer_free(&state->pieces);
    if (result < 0 || state->identity_lsn == 0)
        return result;
    set_identity_hint(state, log);
    return count != state->piece_count + 1 || state->identity.value_max > log_payload_max(log)
               ? -EBADMSG
               : record_list_keep_latest(list);
}

int replication_state_move(struct replication_state *state, struct log *log,
                           const struct log_record *record)
{
    struct kept *kept = buffer_find(&state->records, sizeof *kept, record->lsn);
    if (!kept || kept->address.segment != record->address.segment ||
        kept->address.offset != record->address.offset)
        return 0;
    struct log_record copy = *record;
    int result = log_append_moved(log, &copy);
    if (result < 0)
        return result;
    release(state, log, kept);
    kept->address = copy.address;
    hold(state, log, kept);
    return 0;
}

void replication_state_free(struct replication_state *state)
{
    buffer_free(&state->records);
    buffer_free(&state->pieces);
}

/* Makes a record for each piece of the list, and a last record with room for the identity. */
static int draft(const struct buffer *list, struct buffer *group, struct buffer *names)
{
    size_t count = list ? list->length / sizeof(struct listed_record) : 0;
    for (size_t next = 0, is_last = false; !is_last;) {
        is_last = next == count;
        struct log_record record = {.container = REPLICATION_CONTAINER,
                                    .owner = is_last ? OWNER_IDENTITY : OWNER_PIECE};
        uint8_t *name = buffer_extend(names, RECORD_NAME_MAX);
        if (name && !is_last)
            record.name_length = (uint16_t)record_list_pack(list, &next, name, RECORD_NAME_MAX);
        if (!name || buffer_append(group, &record, sizeof record) < 0)
            return -ENOMEM;
    }
    for (size_t i = 0; i < group->length / sizeof(struct log_record); i++)
        ((struct log_record *)group->data)[i].name = (uint8_t *)names->data + i * RECORD_NAME_MAX;
    return 0;
}

static void swap_records(struct replication_state *state, struct log *log, size_t staying,
                         const struct log_record *records, size_t count)
{
    const struct kept *all = state->records.data;
    for (size_t i = staying; i < state->records.length / sizeof *all; i++)
        release(state, log, &all[i]);
    state->records.length = staying * sizeof *all;
    for (size_t i = 0; i < count; i++) {
        struct kept kept = kept_of(&records[i], 0);
        hold(state, log, &kept);
        (void)buffer_append(&state->records, &kept, sizeof kept); /* room is reserved */
    }
}

static int append(struct replication_state *state, struct log *log, const struct identity *identity,
                  enum record_list_change change, struct buffer *group, uint8_t *last_name)
{
    static_assert(PREFIX_BYTES + IDENTITY_BYTES_MAX <= RECORD_NAME_MAX, "an identity is a name");
    struct log_record *records = group->data;
    size_t count = group->length / sizeof *records;
    records[count - 1].name_length =
        (uint16_t)(PREFIX_BYTES + identity_encode(identity, last_name + PREFIX_BYTES));
    int result = buffer_reserve(&state->records, count * sizeof(struct kept));
    if (result == 0)
        result = log_make_room(log, records, count, NEED_LAST_RESORT);
    if (result < 0)
        return result;
    bool amends = change == RECORD_LIST_AMEND && state->identity_lsn != 0;
    size_t staying = amends ? state->piece_count : 0;
    lsn_t start = amends ? state->record_list_start : log_next_lsn(log);
    /* On a mirror the list governs every record. After a promotion it governs only the earlier
     * ones. */
    lsn_t end = identity->role != ROLE_ACTIVE ? UINT64_MAX
                : amends                      ? min_u64(state->record_list_end, log_next_lsn(log))
                : count > 1                   ? log_next_lsn(log)
                                              : 0;
    put_u64(&last_name, start);
    put_u64(&last_name, end);
    put_u64(&last_name, staying + count - 1);
    result = log_append_group(log, records, count);
    if (result < 0)
        return result;
    swap_records(state, log, staying, records, count);
    state->identity = *identity;
    state->identity_lsn = records[count - 1].lsn;
    state->record_list_start = start;
    state->record_list_end = end;
    state->piece_count = staying + count - 1;
    set_identity_hint(state, log);
    return 0;
}

int replication_state_write(struct replication_state *state, struct log *log,
                            const struct identity *identity, enum record_list_change change,
                            const struct buffer *list)
{
    struct buffer group = {0};
    struct buffer names = {0};
    int result = draft(list, &group, &names);
    if (result == 0)
        result = append(state, log, identity, change, &group,
                        (uint8_t *)names.data + names.length - RECORD_NAME_MAX);
    buffer_free(&group);
    buffer_free(&names);
    return result;
}
