/* Facts: what the store must know about a container to make sense of its records.
 *
 * A fact is an object with no value, all of it in the name. It is thus in its segment's checkpoint
 * as well as in its record, survives damage to either, and costs a mount no extra read. */
#ifndef VOFS_STORE_FORMAT_FACT_H
#define VOFS_STORE_FORMAT_FACT_H

#include "store/store.h"

enum fact_type {
    FACT_CONTAINER = 1,
    FACT_SNAPSHOT,
    FACT_TRANSACTION,
    FACT_POINT,
    FACT_COMMIT,
    FACT_ABORT,
    FACT_ROLLBACK,
    FACT_LAPSE,
    FACT_TRACE, /* its LSN is that of the last change that may leave no other record */
    FACT_SHELVED,
};

enum {
    FACTS_CONTAINER = 0, /* holds those about the others */
    /* In that container, a container's ctime floors have this owner plus its id. */
    FIRST_FLOOR_OWNER = 2 * STORE_CONTAINERS_MAX,
    FACT_FIELDS = 5,
    FACT_FIXED_BYTES = 1 + 8 * FACT_FIELDS,
    FACT_BYTES_MAX = FACT_FIXED_BYTES + STORE_NAME_MAX + 1 + STORE_NOTE_MAX
};

/* A container's flags. */
enum {
    CONTAINER_AT_RISK = 1,      /* transactions are open and the store is in use */
    CONTAINER_LOST_RECORDS = 2, /* a repair accepted the loss of records with unknown keys */
    CONTAINER_OF_OBJECTS = 4,
};

struct fact {
    enum fact_type type;
    union {
        uint64_t fields[FACT_FIELDS];
        struct {
            version_t current;
            version_t next;
            uint64_t owner_limit;        /* no owner from here up has been given out */
            version_t interrupted_below; /* older transactions have been through a crash */
            uint64_t flags;
        } container;
        struct {
            version_t id;
            union {
                version_t base; /* of a transaction */
                uint64_t cause; /* of a point or a lapse */
            };
            int64_t created_ns;
            uint64_t flags;
            int64_t since_ns; /* of a lapse: when its point went; of shelved work: since when */
        } view;
        struct {
            version_t stamp;
            version_t committed_as;
            int64_t committed_ns; /* or 0 */
        } outcome;
        struct {
            version_t start;
            version_t parent;
        } rollback;
    };
    char name[STORE_NAME_MAX + 1];
    char note[STORE_NOTE_MAX + 1];
};

/* A fact with every field zero. The name must fit. */
struct fact fact_new(enum fact_type type, const char *name);

/* Returns the length. */
uint16_t fact_encode(const struct fact *fact, uint8_t bytes[FACT_BYTES_MAX]);

/* Returns false unless the bytes are a fact that makes sense by itself. */
bool fact_decode(const uint8_t *bytes, uint16_t length, struct fact *fact);

/* The FLASH_FEATURE bits that an image must have before it takes this record. */
uint64_t record_features(const struct log_record *record);

#endif
