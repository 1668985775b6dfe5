/* An append-only log of records in atomic groups, with a groomer that wins space back.
 *
 * After a crash the log holds a prefix of its groups, at least up to the last sync that ended.
 * The log does not know which records matter: its client says so through log_hold() and
 * log_release(), and moves them when the groomer asks.
 *
 * Calls that take a const log may run together. Any other needs the log to itself, except
 * log_sync_wait(), which may run beside anything. */
#ifndef VOFS_LOG_LOG_H
#define VOFS_LOG_LOG_H

#include "log/record.h"
#include "media/media.h"

#include <stddef.h>

struct log;

enum log_mode {
    LOG_WRITE,  /* refuses a log that has lost records */
    LOG_READ,   /* writes nothing, and makes do with what is left */
    LOG_REPAIR, /* writes, and accepts any loss: see log_end_repair() */
};

enum {
    LOG_FORESEEN_MAX = 64,
    LOG_BADGE_BYTES = 24,
};

struct log_client {
    void *context;
    /* At open: every record on flash, in no useful order. Of two with one LSN, which are an
     * original and the groomer's copy, the original comes first. -EBADMSG counts it as lost. */
    int (*replay)(void *context, const struct log_record *record);
    /* The record's segment is being emptied: if it is held, copy it with log_append_moved(). */
    int (*move)(void *context, const struct log_record *record);
    /* Whether the record is needed, and so small and telling that its payload should be kept twice.
     */
    bool (*is_vital)(void *context, const struct log_record *record);
    /* The rest may be NULL. */
    /* The record is durably gone, and will never be replayed. */
    void (*erased)(void *context, const struct log_record *record);
    /* From any reader: it has met damage, so the patrol and the groomer should run. */
    void (*alert)(void *context);
    /* These are about to be replayed, so it can fetch what they will need. */
    void (*foresee)(void *context, const struct log_record *records, size_t count);
};

/* Recovers the log. Nothing can be appended or read before log_replay() has been called. */
int log_open(struct flash *flash, const struct env *env, enum log_mode mode,
             const struct log_client *client, struct log **log);
/* The size of all checkpoints, which tells how much there is to replay. */
uint64_t log_checkpoint_bytes(const struct log *log);
/* MEDIA_WORN_OUT if it can be opened only for reading. */
int log_replay(struct log *log);
/* Closes the open segments, echoes them, and syncs until nothing is pending. */
int log_finish(struct log *log);
void log_free(struct log *log);

/* For testing it, and for its health. Its segments are the log's. */
struct media *log_media(const struct log *log);

/* The most payload that a record may have: a power of two, from 8 to 128 KiB. */
uint32_t log_payload_max(const struct log *log);

/* How far a group may reach into the host space that is kept for when the host is full. */
enum log_need {
    NEED_GROWTH,
    NEED_RELIEF, /* deletes, and if it can leaves the groomer enough to free that */
    NEED_LAST,   /* is small, and rare */
};

/* Makes sure that the group can be appended, and grooms if need be, which calls the client.
 * Returns 0, -ENOSPC, -ENOMEM or the host's error; -EROFS once the log has failed. */
int log_make_room(struct log *log, const struct log_record *records, size_t count,
                  enum log_need need);

/* Appends the group for which room was just made, and sets each record's address and LSN.
 * Durable only after a sync. On failure the group never counts, and the log has failed. */
int log_append_group(struct log *log, struct log_record *records, size_t count);

/* Appends a copy for the groomer, under the LSN that it has, and sets its address. */
int log_append_moved(struct log *log, struct log_record *record);

/* Whether the record at `address` came through that call. */
bool log_was_moved(const struct log *log, struct log_address address);

/* Reads bytes of the record at `address`, from `offset` within it. -EBADMSG if they are damaged. */
int log_read(const struct log *log, struct log_address address, uint32_t offset, void *bytes,
             uint32_t length);

/* Finds the record at `address` in its segment's checkpoint, which it reads whole. For when the
 * header is damaged. The name is put in `name`. */
int log_look_up(const struct log *log, struct log_address address, struct log_record *record,
                uint8_t name[RECORD_NAME_MAX]);

/* Count so many bytes of the record at `address` as needed, or as no longer needed. */
void log_hold(struct log *log, struct log_address address, uint32_t bytes);
void log_release(struct log *log, struct log_address address, uint32_t bytes);

/* A sync in three steps, so that the slow one needs no lock. Syncs may overlap. */
struct log_sync {
    ticket_t ticket;
    lsn_t next_lsn;
    uint64_t positions[3];
};
int log_sync_begin(struct log *log, struct log_sync *sync);
int log_sync_wait(struct log *log);
int log_sync_end(struct log *log, const struct log_sync *sync, int wait_result);
/* All three at once. */
int log_sync(struct log *log);

/* Turns the log read-only and gives -EIO if another program has deleted or overwritten the image.
 * Every write and every sync checks that too. */
int log_check_image(struct log *log);
bool log_is_writable(const struct log *log);
/* As flash_add_features(), but a failure turns the log read-only, as that of any write does. */
int log_add_features(struct log *log, uint64_t features);
lsn_t log_next_lsn(const struct log *log);
/* Every group with a lower LSN is durable. */
lsn_t log_durable_lsn(const struct log *log);
/* Whether a sync has work to do besides making groups durable. */
bool log_is_settling(const struct log *log);
/* Whether that work should not wait, because free segments depend on it. */
bool log_needs_sync(const struct log *log);
/* Whether the groomer has fallen behind, so that writers may soon have to wait for a segment. */
bool log_is_running_short(const struct log *log);

/* Only later pages and notes tell that a sync ended. Until one does, damage to what it covered
 * would pass for a torn write. Witnessing writes a note, for the next sync to save. */
bool log_lacks_witness(const struct log *log);
void log_witness(struct log *log);

/* A few bytes of the client's, which every note repeats once the record at `lsn` is durable. So
 * they outlast the loss of that record. The one with the highest LSN counts; at first it is zeros.
 */
struct log_badge {
    lsn_t lsn;
    uint8_t bytes[LOG_BADGE_BYTES];
};
void log_set_badge(struct log *log, const struct log_badge *badge);
const struct log_badge *log_badge(const struct log *log);

/* Has the record's segment count as one that has lost records. */
void log_condemn(struct log *log, struct log_address address);
/* For records that were given out before and come back through log_append_moved(). */
void log_skip_to(struct log *log, lsn_t next_lsn);
/* Grooms until no segment that has lost records is left. */
int log_erase_losses(struct log *log);
/* A repair wipes out the signs of a loss. So until this call every open finds one regardless, and
 * the client must first have made up for it, or taken note of it, durably. */
int log_end_repair(struct log *log);

/* Has later reads go to the flash. */
void log_forget_pages(struct log *log);

/* A request to groom beyond what the background finds worthwhile. */
struct log_sweep {
    uint64_t last_sequence; /* later segments are left alone, so that a sweep ends */
    lsn_t exact_from;       /* a segment with records this new is groomed for any waste at all */
};
/* Closes the open segments, so that they can be swept too, unless the host is full. */
int log_sweep_begin(struct log *log, lsn_t exact_from, struct log_sweep *sweep);

/* Has the record's segment groomed soon. */
void log_have_groomed(struct log *log, struct log_address address);
/* Whether more segments are free than the groomer must have. */
bool log_is_above_reserve(const struct log *log);

/* Does a bounded piece of grooming, for the background if `sweep` is NULL.
 * Returns 1 if it did some, 0 if it can do none before the next sync, or an error. */
int log_groom_step(struct log *log, const struct log_sweep *sweep);

/* Copies some keys and vital payloads of a sealed segment to another, if there is space to spare.
 * Returns 1 if it did, 0 if it can do nothing now, or an error. */
int log_echo_step(struct log *log);

bool log_can_trim(const struct log *log);
/* Gives a free segment back to the host. Returns whether it did. */
bool log_trim_step(struct log *log);
/* The same in two steps, of which the slow one may run beside readers. It returns false if the
 * segment may be wanted as a spare, which is left to log_trim_step(). */
struct log_trim {
    uint32_t segment;
    uint64_t sequence;
};
bool log_trim_begin(const struct log *log, struct log_trim *trim);
void log_trim_end(struct log *log, const struct log_trim *trim);

struct log_usage {
    uint64_t capacity_bytes;     /* while held bytes and a group fit in this, so does the group */
    uint64_t new_capacity_bytes; /* before any block was retired */
    uint64_t held_bytes;
    uint64_t echo_bytes;      /* not counted as held: they yield their space */
    uint64_t segment_bytes;   /* what a segment with all its blocks adds to the capacity */
    uint64_t opened_segments; /* ever */
    uint32_t free_segments;
    uint32_t unechoed_segments; /* sealed ones that one run of damage could make lose keys */
    uint32_t wear_min, wear_max;
    double wear_mean;
    uint32_t losses;   /* places where records of unknown keys were lost */
    bool is_worn_out;  /* and so read-only */
    bool host_is_full; /* new data was refused for lack of host space, and not accepted since */
    int failure; /* the host's error or the loss of the image that made the log read-only, or 0 */
};
/* Leaves wear and unechoed segments at 0 unless `in_full`, which looks at every segment. */
struct log_usage log_usage(const struct log *log, bool in_full);

/* Either of two things lets new data in again on a full host. */
struct log_shortage {
    uint64_t host_bytes;     /* so much more is free on the host, or */
    uint64_t excess_bytes;   /* so much less is held, no matter which records; 0 is at once */
    bool is_beyond_deleting; /* the second way is not sure to work, whatever goes */
};
/* Asks the host again. Returns false if it is not full, or the log cannot be written anyway. */
bool log_measure_shortage(struct log *log, struct log_shortage *shortage);

struct log_findings {
    struct page_findings pages;
    uint32_t bad_checkpoints;
};
/* Reads every sealed page, and compares checkpoints with records. A segment in which anything is
 * wrong is groomed by the next sweep. */
int log_verify(struct log *log, struct log_findings *findings);

#endif
