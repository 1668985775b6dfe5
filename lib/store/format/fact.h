/* Facts: what the store must know about a container to make sense of its records, such as which
 * views it has and which transactions were committed.
 *
 * A fact is an object of FACTS_CONTAINER whose owner is the id of the container that it is about.
 * It has no value: all of it is in the name. A fact is thus in its segment's checkpoint as well as
 * in its record, survives damage to either, and costs a mount no extra read.
 *
 * To add a kind of fact:
 *
 * 1. Here, add its type at the end of enum fact_type, and name its fields in struct fact.
 * 2. In fact.c, say when it is valid, which feature bit it needs (an older release takes an unknown
 *    fact for damage), and whether it counts as a change by a user.
 * 3. In load_fact() of lifecycle/load_facts.c, bring it into memory when the store is opened.
 * 4. Define its bit in flash/superblock.h, and add that to FLASH_FEATURES_ADDED. If the mirror's
 *    newest protocol has been released, raise MIRROR_PROTOCOL_NEWEST, and have protocol_supports()
 *    refuse the bit to older mirrors.
 * 5. Decide what deletes it again. background/retire.c does so for facts that no longer matter.
 * 6. Describe the fact and the bit in docs/format.md, and a new protocol in docs/protocol.md.
 *
 * The compiler points out each switch of steps 2 and 3. To write the fact, call
 * replication_add_features() with its bit, and then batch_put_fact(). */
#ifndef VOFS_STORE_FORMAT_FACT_H
#define VOFS_STORE_FORMAT_FACT_H

#include "log/record.h"
#include "store/public/types.h"

enum fact_type {
    FACT_CONTAINER = 1, /* the container's name, counters and flags */
    FACT_SNAPSHOT,
    FACT_TRANSACTION,
    FACT_POINT,
    FACT_COMMIT,
    FACT_ABORT,
    FACT_ROLLBACK,
    FACT_EXPIRED_POINT, /* an undo point was dropped for lack of space */
    FACT_CHANGE_MARK,   /* keeps the LSN of a user's change whose records may be erased */
    FACT_SHELVED,
};

enum {
    FACTS_CONTAINER = 0,
    /* FACTS_CONTAINER also holds each container's saved read sets, its ctime floors and the UUIDs
     * of its received snapshots, under these owners plus the container's id. */
    FIRST_READ_SET_OWNER = STORE_CONTAINERS_MAX,
    FIRST_FLOOR_OWNER = 2 * STORE_CONTAINERS_MAX,
    FIRST_UUID_OWNER = 3 * STORE_CONTAINERS_MAX,
    /* The wipe mark is the head of this family. Whenever it is written, the mirror is to wipe. */
    WIPE_MARK_OWNER = 4 * STORE_CONTAINERS_MAX,
    FACT_FIELDS = 5,
    FACT_FIXED_BYTES = 1 + 8 * FACT_FIELDS,
    FACT_BYTES_MAX = FACT_FIXED_BYTES + STORE_NAME_MAX + 1 + STORE_NOTE_MAX
};

/* A container's flags. */
enum {
    CONTAINER_AT_RISK = 1,      /* the store is in use, and a crash would interrupt transactions */
    CONTAINER_LOST_RECORDS = 2, /* a repair accepted the loss of records with unknown keys */
    CONTAINER_OF_OBJECTS = 4,   /* its use is USE_OBJECTS */
};

struct fact {
    enum fact_type type;
    union {
        uint64_t fields[FACT_FIELDS];
        struct {
            version_t current;           /* the version that the live view writes */
            version_t next;              /* no version from here up has been given out */
            uint64_t owner_limit;        /* no owner from here up has been given out */
            version_t interrupted_below; /* transactions with lower ids have been through a crash */
            uint64_t flags;
        } container;
        struct {
            version_t id;
            union {
                version_t base; /* of a transaction, open or shelved */
                uint64_t cause; /* of a restore point or an expired point */
            };
            int64_t created_ns;
            uint64_t flags;
            int64_t since_ns; /* as in struct view_info; of an expired point, when it was dropped */
        } view;
        struct {
            version_t stamp;        /* the id of the transaction */
            version_t committed_as; /* 0 for an abort */
            int64_t committed_ns;   /* 0 if the time is not recorded */
        } outcome;
        struct {
            version_t start;  /* the first live version after the rollback */
            version_t parent; /* the version that `start` descends from */
        } rollback;
    };
    char name[STORE_NAME_MAX + 1];
    char note[STORE_NOTE_MAX + 1];
};

/* Returns a fact with this type and name, and every field zero. The name must fit. */
struct fact fact_new(enum fact_type type, const char *name);

/* Writes the fact as the name of its object. Returns the length. */
uint16_t fact_encode(const struct fact *fact, uint8_t bytes[FACT_BYTES_MAX]);

/* Parses the name of an object. Returns false unless it is a fact that is valid by itself. */
bool fact_decode(const uint8_t *bytes, uint16_t length, struct fact *fact);

/* Whether store_changes_since() counts the fact as a change by a user. */
bool fact_is_users_change(const struct fact *fact);

/* Whether the record is a write of the wipe mark. */
static inline bool is_wipe_mark(const struct log_record *record)
{
    return record->container == FACTS_CONTAINER && record->owner == WIPE_MARK_OWNER;
}

/* The FLASH_FEATURE bits that an image must have before this record may be written to it. */
uint64_t record_features(const struct log_record *record);

#endif
