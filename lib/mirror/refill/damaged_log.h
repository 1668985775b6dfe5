/* The log of an active side that has lost records, opened to keep some of what is left and to take
 * the rest back. For one thread. */
#ifndef VOFS_MIRROR_REFILL_DAMAGED_LOG_H
#define VOFS_MIRROR_REFILL_DAMAGED_LOG_H

#include "mirror/replica/opaque_record.h"
#include "store/ledger.h"

/* What a record means for the records before it. */
enum remnant_kind {
    REMNANT_PLAIN,
    REMNANT_OF_LEDGER,
    /* These two delete a fact, as the groomer had erased all that it governed. */
    REMNANT_ENDS_OUTCOME,
    REMNANT_ENDS_ROLLBACK,
};

struct remnant {
    struct copy copy; /* its `live` blocks are kept */
    uint64_t turn;    /* in the replay */
    enum remnant_kind kind;
    bool closes_group;
};

struct remains {
    struct flash *flash;
    struct log *log;
    struct identity identity; /* as ledger_recall() has it */
    lsn_t roster_start;
    bool lacks_label;      /* or may have lacked one */
    struct buffer found;   /* struct remnant, by LSN and turn */
    struct buffer fetched; /* the same, for what is appended besides */
    struct ledger ledger;  /* after the replay, only what is written anew */
    uint32_t all_blocks;
    uint8_t *scratch;
};

/* With LOG_REPAIR, the image has lost records until log_end_repair(), whatever is found. It is to
 * be freed whatever the result. */
int remains_open(struct remains *remains, struct backing *backing, const struct env *env,
                 enum log_mode mode, struct error *error);
void remains_free(struct remains *remains);

/* Keeps these blocks of the records with that LSN, and leaves those that they do not have. With
 * `replaces`, it reads them, and leaves those that are damaged too. Once for each LSN. */
int remains_keep(struct remains *remains, lsn_t lsn, uint32_t *blocks, bool replaces);
/* Appends a record under the LSN that it has, and keeps these of its blocks. */
int remains_add(struct remains *remains, const struct log_record *record, uint32_t blocks);

#endif
