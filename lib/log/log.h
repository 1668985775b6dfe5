/* An append-only log of records in atomic groups, with a groomer that reclaims dead space.
 *
 * After a crash the log holds a prefix of its groups, which reaches at least to the last
 * completed sync. The log does not know which records are still needed. Its client says so with
 * log_hold() and log_release(), and moves records when the groomer asks.
 *
 * The log has no lock of its own. Calls that take a const log may run concurrently. Any other
 * call needs exclusive access, except log_sync_wait(), which may run beside anything.
 *
 * Errors are negative errno values. A failed write makes the log read-only: that call returns
 * -EIO, or -ENOSPC if the host was full, and later writes return -EROFS. log/state.h describes
 * the inside. */
#ifndef VOFS_LOG_LOG_H
#define VOFS_LOG_LOG_H

#include "log/record.h"
#include "media/media.h"

#include <stddef.h>

struct log;

enum log_mode {
    LOG_WRITE,  /* refuses to open a log that has lost records */
    LOG_READ,   /* writes nothing, and accepts any loss */
    LOG_REPAIR, /* writes, and accepts any loss: see log_end_repair() */
};

enum {
    LOG_PREFETCH_MAX = 64,
    LOG_IDENTITY_HINT_BYTES = 24,
};

struct log_client {
    void *context;
    /* Called by log_replay() for every record on flash, in no useful order. An original and the
     * groomer's copy have the same LSN, and the original comes first. Returning -EBADMSG counts
     * the record as lost, and any other error ends the replay. */
    int (*replay)(void *context, const struct log_record *record);
    /* Called for the records of a segment that is being groomed. If the record is held, the
     * client must copy it with log_append_moved() and release the original. */
    int (*move)(void *context, const struct log_record *record);
    /* Returns whether the record is needed, and is metadata whose payload should be kept twice. */
    bool (*is_metadata)(void *context, const struct log_record *record);
    /* The remaining callbacks may be NULL. */
    /* Called when a record is durably gone, so that it will never be replayed. */
    void (*erased)(void *context, const struct log_record *record);
    /* Called by any reader that meets damage. The client should run the patrol and the groomer. */
    void (*alert)(void *context);
    /* Announces up to LOG_PREFETCH_MAX records that are replayed next, so that the client can
     * prefetch the memory that they will touch. */
    void (*prefetch)(void *context, const struct log_record *records, size_t count);
};

/* --- Opening and closing --- */

/* Opens the log and recovers it from any crash. The flash and the env must outlive it. Nothing
 * can be appended or read until log_replay() has succeeded. Returns 0, -EBADMSG if records are
 * lost and the mode is LOG_WRITE, -ENOMEM, MEDIA_WORN_OUT or the host's error. */
int log_open(struct flash *flash, const struct env *env, enum log_mode mode,
             const struct log_client *client, struct log **log);
/* Returns the total size of the checkpoints, as an estimate of how much there is to replay. */
uint64_t log_checkpoint_bytes(const struct log *log);
/* Hands every record to the client. Fails as log_open() does, or with the client's error.
 * MEDIA_WORN_OUT means that the log can be opened only with LOG_READ. */
int log_replay(struct log *log);
/* Prepares for a clean close: seals the open segments, writes the missing metadata copies, and
 * trims the free segments. Does nothing under LOG_READ. Returns 0 once everything is durable. */
int log_finish(struct log *log);
/* Frees the log without writing anything. Without log_finish(), the effect is that of a crash. */
void log_free(struct log *log);

/* Returns the media, for read tests and health reports. Only the log may write or release its
 * segments. */
struct media *log_media(const struct log *log);

/* --- Growth, and sharing the host --- */

/* Durably enlarges the image, and adds the segments that fit. A crash leaves the old size or the
 * new. Returns -EINVAL for a smaller size and -EFBIG for one beyond the format or the host, which
 * `error` explains. Else it returns 0, -EROFS, -ENOMEM, -ENOSPC or the host's error. Only a failed
 * write makes the log read-only. */
int log_grow(struct log *log, uint64_t image_bytes, struct error *error);

/* From now on, new data leaves the last of the host's space to other programs, and the background
 * grooms to keep the image small. log/segment/host_share.h has the rules. */
void log_share_host(struct log *log);
/* Returns how much of a host of that size is left to other programs. */
uint64_t log_host_margin(uint64_t total_bytes);
/* How much of the host the image may take. */
struct log_host_share {
    uint64_t taken_bytes;
    uint64_t room_bytes;    /* what new data may add to that */
    uint64_t missing_bytes; /* what the host lacks of the space that is left to others */
    bool has_holes; /* if not, as on exFAT, growing takes the host's space and writing takes none */
};
/* Asks the host. Returns false before log_share_host(), or if the host does not tell. */
bool log_measure_host_share(const struct log *log, struct log_host_share *share);

/* --- Appending and reading --- */

/* Returns the longest payload that a record may have: a power of two from 8 to 128 KiB. */
uint32_t log_payload_max(const struct log *log);

/* How far a group may reach into the host space that is kept back for a full host. */
enum log_need {
    NEED_GROWTH,
    NEED_DELETE,      /* deletes; if possible, it leaves the groomer one spare segment */
    NEED_LAST_RESORT, /* is small and rare; it may use everything */
};

/* Makes sure that the group can be appended. It may groom and sync, which calls the client.
 * Returns 0, -ENOSPC, -ENOMEM or the host's error, or -EROFS once the log has failed. */
int log_make_room(struct log *log, const struct log_record *records, size_t count,
                  enum log_need need);

/* Appends the group for which log_make_room() has just succeeded, and sets each record's address
 * and LSN. The group is durable only after a sync. On failure none of it counts, and the log is
 * read-only. */
int log_append_group(struct log *log, struct log_record *records, size_t count);

/* Does log_append_group() for just the record at `index`, so that only its payload need be in
 * memory. The caller appends each record in order, or else calls log_abandon_group(). In between it
 * may only read. */
int log_append_member(struct log *log, struct log_record *records, size_t count, size_t index);
/* Gives up a group of which a payload could not be had, for the reason `error`. A later record
 * would close the group, so the log turns read-only. Returns -EIO. */
int log_abandon_group(struct log *log, int error);

/* Appends a copy of a record for the groomer, under the LSN that it already has, and sets its
 * new address. Returns 0, -ENOSPC if there is no segment for it, or the error of a failed write. */
int log_append_moved(struct log *log, struct log_record *record);

/* Returns whether the record at `address` was written by log_append_moved(). */
bool log_was_moved(const struct log *log, struct log_address address);

/* Reads `length` bytes of the record at `address`, starting `offset` bytes into the record.
 * Damaged bytes are taken from the metadata copy if it has them. Returns 0, -EBADMSG for other
 * damage, or -EIO if the host fails. */
int log_read(const struct log *log, struct log_address address, uint32_t offset, void *bytes,
             uint32_t length);

/* Gets the header and name of the record at `address` from its segment's checkpoint, for when
 * the record itself is damaged. It reads the whole checkpoint. record->name will point to
 * `name`. Returns 0, -EBADMSG, -EIO or -ENOMEM. */
int log_look_up(const struct log *log, struct log_address address, struct log_record *record,
                uint8_t name[RECORD_NAME_MAX]);

/* Counts `bytes` of the record at `address` as needed, so that the groomer will not erase them. */
void log_hold(struct log *log, struct log_address address, uint32_t bytes);
/* Undoes log_hold() for `bytes`, which must be held. */
void log_release(struct log *log, struct log_address address, uint32_t bytes);

/* --- Syncing --- */

/* A sync has three steps, so that the slow one needs no lock. Syncs may overlap. This struct
 * records what one sync covers. */
struct log_sync {
    ticket_t ticket;
    lsn_t next_lsn;
    uint64_t positions[3];
};
/* Hands the host everything that was appended so far. After an error, skip the other two steps. */
int log_sync_begin(struct log *log, struct log_sync *sync);
/* Waits until the host has made that durable. Pass the result to log_sync_end(). */
int log_sync_wait(struct log *log);
/* Advances the durable LSN, and seals or frees the segments that waited for this sync, which may
 * call the client's `erased`. If the wait failed, the log turns read-only and an error is
 * returned. */
int log_sync_end(struct log *log, const struct log_sync *sync, int wait_result);
/* Does all three steps, and returns the first error. */
int log_sync(struct log *log);

/* Returns 0, unless another program has deleted or overwritten the image. In that case the log
 * turns read-only and the result is -EIO. Every write and every sync makes the same check. */
int log_check_image(struct log *log);
/* Returns false under LOG_READ, after a failure, and once the flash has worn out. */
bool log_is_writable(const struct log *log);
/* Calls flash_add_features(). A failure makes the log read-only, as any failed write does. */
int log_add_features(struct log *log, uint64_t features);
/* Returns the LSN that the next appended record will get. */
lsn_t log_next_lsn(const struct log *log);
/* Returns the LSN below which every group is durable. */
lsn_t log_durable_lsn(const struct log *log);
/* Returns whether a sync has work besides making groups durable: segments to seal or free, or
 * labels or metadata copies to write. */
bool log_has_sync_work(const struct log *log);
/* Returns whether that work is urgent, because free segments or much unsealed data depend on it. */
bool log_needs_sync(const struct log *log);
/* Returns whether the groomer has fallen behind, so that writers may soon wait for a segment. */
bool log_is_running_short(const struct log *log);

/* Returns whether nothing on flash records that the last sync completed. Only a later page or
 * segment state records that. Until then, damage to what the sync covered would be taken for a
 * torn write. */
bool log_lacks_sync_marker(const struct log *log);
/* Writes a sync marker if one is lacking, by saving the state of the open hot segment again. The
 * next sync makes it durable. */
void log_write_sync_marker(struct log *log);

/* The identity hint: a few bytes of the client's that summarise the record at `lsn`. Once that
 * record is durable, every saved segment state repeats the hint, so it survives the loss of the
 * record. The hint with the highest LSN counts. */
struct log_identity_hint {
    lsn_t lsn;
    uint8_t bytes[LOG_IDENTITY_HINT_BYTES];
};
/* Sets the hint. It takes effect once its record is durable, and only if its LSN is the highest. */
void log_set_identity_hint(struct log *log, const struct log_identity_hint *hint);
/* Returns the hint in effect, which is all zeros if there has never been one. */
const struct log_identity_hint *log_identity_hint(const struct log *log);

/* --- Repair --- */

/* Marks the record's segment as one that has lost records, so that log_erase_losses() grooms it. */
void log_mark_damaged(struct log *log, struct log_address address);
/* Raises the next LSN to at least `next_lsn`. A refill needs this for lost records that return
 * through log_append_moved(), so that their LSNs are not given out again. */
void log_skip_to(struct log *log, lsn_t next_lsn);
/* Grooms until no segment that has lost records is left. Returns 0, or an error such as -ENOSPC. */
int log_erase_losses(struct log *log);
/* Durably clears the image's mark of being under repair. A repair destroys the evidence of a
 * loss, so until this call every open reports one regardless. The client must first have durably
 * made up for the loss, or recorded it. Returns 0 or the host's error. */
int log_end_repair(struct log *log);

/* Empties the page cache, so that later reads go to the flash. */
void log_drop_page_cache(struct log *log);

/* --- Grooming and other background work --- */

/* A groom pass is a request to groom more than the background would find worthwhile. */
struct log_groom_pass {
    uint64_t last_sequence; /* later segments are left alone, so that the pass ends */
    lsn_t exact_from;       /* a segment with a record this new is groomed for any waste */
};
/* Starts a pass over all that has been written so far; call log_groom_step() to carry it out.
 * Closes the open segments so that they are included, unless the host is full. */
int log_groom_pass_begin(struct log *log, lsn_t exact_from, struct log_groom_pass *pass);

/* Asks for the record's segment to be groomed soon, however little that gains. */
void log_request_grooming(struct log *log, struct log_address address);
/* Returns whether more segments are free than the groomer's reserve. */
bool log_is_above_reserve(const struct log *log);

/* Does a bounded piece of grooming, for `pass` or, if that is NULL, for the background. Returns
 * 1 if it did some, 0 if it can do none before the next sync, or an error. */
int log_groom_step(struct log *log, const struct log_groom_pass *pass);

/* Writes part of a sealed segment's metadata copy, if there is space to spare. Returns 1 if it
 * did, 0 if it can do nothing now, or an error. */
int log_metacopy_step(struct log *log);

/* Returns whether log_trim_step() has work to do. */
bool log_can_trim(const struct log *log);
/* Gives the space of one free segment back to the host, or keeps it as a spare if one is
 * missing. Returns false if there was no such segment. */
bool log_trim_step(struct log *log);
/* A trim in two steps, so that the slow one can run beside readers. */
struct log_trim {
    uint32_t segment;
    uint64_t sequence;
};
/* Discards one free segment. Returns false if there is none, or if it may be wanted as a spare,
 * which only log_trim_step() can decide. */
bool log_trim_begin(const struct log *log, struct log_trim *trim);
/* Records a successful log_trim_begin(), unless a writer has taken the segment in between. */
void log_trim_end(struct log *log, const struct log_trim *trim);

/* --- Wiping --- */

/* A wipe leaves no byte in the image of what had been released when it began. It grooms every
 * segment that has any such byte, and then overwrites all pages that are not in use. */

/* Durably marks the image as under a wipe, without starting it. Returns 0, -EROFS or the error of a
 * failed write. */
int log_require_wipe(struct log *log);
/* Returns whether the image has that mark, which only the end of a wipe clears. */
bool log_requires_wipe(const struct log *log);
/* Starts a required wipe, or starts it over. The log cannot see the dead part of a compressed
 * record. So the client calls log_request_grooming() for each such record now, and must leave that
 * part out of what it moves for as long as log_is_wiping(). */
void log_start_wipe(struct log *log);
/* Returns whether a wipe has been started, and has neither ended nor failed. */
bool log_is_wiping(const struct log *log);
/* Does a bounded piece of the wipe. Returns 1 if it did some, and 0 if there is none to do, at
 * least before the next sync. An error stops the wipe, which stays required: -ENOSPC if live
 * records have nowhere to go, -EBADMSG if damage keeps them from being moved, or that of the host.
 */
int log_wipe_step(struct log *log);

struct log_wipe_status {
    int failure;            /* the error that has stopped the wipe, or 0 */
    uint64_t groomed_bytes; /* of the segments that it has emptied */
    uint64_t swept_bytes;   /* of the image, where it has overwritten what is not in use */
};
/* Tells of the latest wipe since the open. */
struct log_wipe_status log_wipe_status(const struct log *log);

/* --- Figures and checks --- */

struct log_usage {
    uint64_t capacity_bytes;     /* a group fits if it and the held bytes fit in this */
    uint64_t new_capacity_bytes; /* the capacity before any block was retired */
    uint64_t held_bytes;
    uint64_t metacopy_bytes;  /* in metadata copies; not held, as they give way to data */
    uint64_t segment_bytes;   /* what a segment with all its blocks adds to the capacity */
    uint64_t opened_segments; /* since mkfs */
    uint32_t free_segments;
    uint32_t segments_without_metacopy; /* sealed segments without a complete metadata copy */
    uint32_t wear_min, wear_max;
    double wear_mean;
    uint32_t losses;   /* places where records with unknown keys were lost */
    bool is_worn_out;  /* the flash is worn out, so the log is read-only */
    bool host_is_full; /* new data was refused for lack of host space, and not accepted since */
    int failure; /* the host's error or the loss of the image that made the log read-only, or 0 */
};
/* Returns the log's figures. The wear and the segments without a metadata copy stay 0 unless
 * `in_full`, which looks at every segment. */
struct log_usage log_usage(const struct log *log, bool in_full);

/* What it takes for a full host to accept new data again. Either of the first two is enough. */
struct log_shortage {
    uint64_t host_bytes;     /* this much more free space on the host */
    uint64_t excess_bytes;   /* this much less held, whichever records go; 0 if none need to */
    bool is_beyond_deleting; /* deleting may not be enough, however much goes */
};
/* Asks the host for space again, and fills in `shortage` if it refuses. Returns false if the
 * host is not full, or if the log is read-only anyway. */
bool log_measure_shortage(struct log *log, struct log_shortage *shortage);

struct log_findings {
    struct page_findings pages;
    uint32_t bad_checkpoints;
};
/* Reads every sealed page and compares each checkpoint with its records. The next groom pass
 * rewrites any segment in which something is wrong. Damage goes into `findings` and is no error.
 * Returns 0, -ENOMEM or the host's error. */
int log_verify(struct log *log, struct log_findings *findings);

#endif
