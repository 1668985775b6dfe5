/* Encoding facts, and the rules for each kind of fact. */
#include "store/format/fact.h"

#include "base/bytes.h"
#include "base/text.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/public/views.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

static_assert((int)FACT_BYTES_MAX <= (int)STORE_KEY_MAX, "a fact is a key");

bool store_name_is_valid(const char *name)
{
    size_t length = strnlen(name, STORE_NAME_MAX + 1);
    return length > 0 && length <= STORE_NAME_MAX && name[0] != '.' && name[0] != '-' &&
           !strchr(name, '/') && text_is_printable(name);
}

struct fact fact_new(enum fact_type type, const char *name)
{
    struct fact fact = {.type = type};
    snprintf(fact.name, sizeof fact.name, "%s", name);
    return fact;
}

uint16_t fact_encode(const struct fact *fact, uint8_t bytes[FACT_BYTES_MAX])
{
    uint8_t *at = bytes;
    put_u8(&at, (uint8_t)fact->type);
    for (size_t i = 0; i < FACT_FIELDS; i++)
        put_u64(&at, fact->fields[i]);
    put_bytes(&at, fact->name, strlen(fact->name));
    if (fact->note[0] != '\0') {
        put_u8(&at, 0);
        put_bytes(&at, fact->note, strlen(fact->note));
    }
    return (uint16_t)(at - bytes);
}

static bool in_order(version_t low, version_t high)
{
    return FIRST_VERSION <= low && low < high && high < VERSION_MAX;
}

static bool has_valid_base(const struct fact *fact)
{
    return in_order(fact->view.base, VERSION_MAX - 1) && fact->view.base != fact->view.id;
}

static bool is_valid(const struct fact *fact)
{
    bool named = store_name_is_valid(fact->name);
    bool unnamed = fact->name[0] == '\0';
    bool describes_view =
        (named || unnamed) && in_order(fact->view.id, VERSION_MAX - 1) &&
        fact->view.flags <= (VIEW_INCOMPLETE | VIEW_SERIALIZABLE | VIEW_AFTER_PART) &&
        text_is_printable(fact->note);
    bool has_note = fact->note[0] != '\0';
    switch (fact->type) {
    case FACT_CONTAINER:
        return named && !has_note && in_order(fact->container.current, fact->container.next) &&
               fact->container.owner_limit >= FIRST_OWNER &&
               fact->container.owner_limit < VERSION_MAX;
    case FACT_SNAPSHOT:
        return describes_view && fact->view.base == 0;
    case FACT_TRANSACTION:
        return describes_view && has_valid_base(fact);
    case FACT_SHELVED:
        return describes_view && named && has_valid_base(fact);
    case FACT_POINT:
    case FACT_EXPIRED_POINT:
        return describes_view && fact->view.cause < CAUSES;
    case FACT_COMMIT:
        return unnamed && !has_note && in_order(fact->outcome.stamp, fact->outcome.committed_as);
    case FACT_ABORT:
        return unnamed && !has_note && in_order(fact->outcome.stamp, VERSION_MAX - 1) &&
               fact->outcome.committed_as == 0;
    case FACT_ROLLBACK:
        return unnamed && !has_note && in_order(fact->rollback.parent, fact->rollback.start);
    case FACT_CHANGE_MARK:
        return unnamed && !has_note &&
               memcmp(fact->fields, (uint64_t[FACT_FIELDS]){0}, sizeof fact->fields) == 0;
    }
    return false;
}

/* Release 1 takes a transaction's base to be the version just before its id. */
static uint64_t features_of_base(const struct fact *fact)
{
    return fact->view.base + 1 != fact->view.id ? FLASH_FEATURE_ANY_BASE : 0;
}

static uint64_t features_of(const struct fact *fact)
{
    switch (fact->type) {
    case FACT_COMMIT:
        return fact->outcome.committed_ns != 0 ? FLASH_FEATURE_COMMIT_TIMES : 0;
    case FACT_SHELVED:
        return FLASH_FEATURE_SHELVING | features_of_base(fact);
    case FACT_TRANSACTION:
        return features_of_base(fact);
    case FACT_CONTAINER:
    case FACT_SNAPSHOT:
    case FACT_POINT:
    case FACT_ABORT:
    case FACT_ROLLBACK:
    case FACT_EXPIRED_POINT:
    case FACT_CHANGE_MARK:
        break;
    }
    return 0;
}

bool fact_is_users_change(const struct fact *fact)
{
    switch (fact->type) {
    case FACT_CHANGE_MARK:
    case FACT_SHELVED:
        return true;
    case FACT_SNAPSHOT:
    case FACT_TRANSACTION:
        return fact->name[0] != '\0'; /* a temporary view does not outlast a mount */
    case FACT_CONTAINER:
    case FACT_POINT:
    case FACT_COMMIT:
    case FACT_ABORT:
    case FACT_ROLLBACK:
    case FACT_EXPIRED_POINT:
        break; /* each comes with a record that is counted, or the store writes it by itself */
    }
    return false;
}

bool fact_decode(const uint8_t *bytes, uint16_t length, struct fact *fact)
{
    if (length < FACT_FIXED_BYTES || length > FACT_BYTES_MAX)
        return false;
    const uint8_t *at = bytes;
    *fact = (struct fact){.type = get_u8(&at)};
    for (size_t i = 0; i < FACT_FIELDS; i++)
        fact->fields[i] = get_u64(&at);
    size_t left = (size_t)length - FACT_FIXED_BYTES;
    size_t name_length = strnlen((const char *)at, left);
    size_t note_length = name_length < left ? left - name_length - 1 : 0;
    if (name_length > STORE_NAME_MAX || note_length > STORE_NOTE_MAX ||
        (name_length < left && note_length == 0))
        return false;
    memcpy(fact->name, at, name_length);
    memcpy(fact->note, at + left - note_length, note_length);
    return strlen(fact->note) == note_length && is_valid(fact);
}

uint64_t record_features(const struct log_record *record)
{
    struct fact fact;
    if (is_wipe_mark(record))
        return FLASH_FEATURE_WIPE_MARK;
    if (record->container == FACTS_CONTAINER && record->owner >= FIRST_FLOOR_OWNER &&
        record->owner < FIRST_FLOOR_OWNER + STORE_CONTAINERS_MAX)
        return FLASH_FEATURE_COMMIT_TIMES;
    if (record->container != FACTS_CONTAINER || record->owner >= STORE_CONTAINERS_MAX ||
        !fact_decode(record->name, record->name_length, &fact))
        return 0;
    return features_of(&fact);
}
