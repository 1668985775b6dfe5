/* Encoding an identity, and keeping its list of sessions. */
#include "store/public/identity.h"
#include "base/arith.h"
#include "base/bytes.h"
#include "store/public/types.h"

#include <string.h>

enum {
    IDENTITY_FIXED_BYTES = IDENTITY_BYTES_MAX - SESSION_BYTES * SESSIONS_MAX
};

void session_encode(uint8_t **at, struct session session)
{
    put_u64(at, session.id);
    put_u64(at, session.end);
}

void session_decode(const uint8_t **at, struct session *session)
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
    session_encode(&at, identity->copied);
    put_u64(&at, identity->confirmed_lsn);
    for (uint32_t i = 0; i < identity->session_count; i++)
        session_encode(&at, identity->sessions[i]);
    return (size_t)(at - bytes);
}

bool identity_decode(const uint8_t *bytes, size_t length, struct identity *identity)
{
    if (length < IDENTITY_FIXED_BYTES || bytes[0] == ROLE_NONE || bytes[0] > ROLE_UNFILLED ||
        bytes[1] > SESSIONS_MAX ||
        length != IDENTITY_FIXED_BYTES + (size_t)SESSION_BYTES * bytes[1])
        return false;
    *identity = (struct identity){.role = bytes[0], .session_count = bytes[1]};
    const uint8_t *at = bytes + 2;
    get_bytes(&at, identity->store_id, sizeof identity->store_id);
    get_bytes(&at, identity->secret, sizeof identity->secret);
    identity->value_max = get_u32(&at);
    identity->epoch = get_u64(&at);
    session_decode(&at, &identity->copied);
    identity->confirmed_lsn = get_u64(&at);
    for (uint32_t i = 0; i < identity->session_count; i++)
        session_decode(&at, &identity->sessions[i]);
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
