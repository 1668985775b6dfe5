/* Opening and closing a replica, the callbacks of its log, and its background work. */
#include "mirror/replica/replica.h"

#include "base/arith.h"
#include "media/test.h"
#include "mirror/replica/accounting.h"
#include "store/format/value.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Returns the index's item for a record in the log, or NULL if the record is not needed or is a
 * stale duplicate. */
static struct opaque_record *find_held(const struct replica *replica,
                                       const struct log_record *record)
{
    struct opaque_record *stored =
        is_replication_record(record) ? NULL : record_index_find(&replica->index, record->lsn);
    return stored && opaque_record_is_held_at(stored, record->address) ? stored : NULL;
}

static int move(void *context, const struct log_record *record)
{
    struct replica *replica = context;
    struct opaque_record *stored = find_held(replica, record);
    if (!stored)
        return is_replication_record(record)
                   ? replication_state_move(&replica->replication, replica->log, record)
                   : 0;
    struct log_record moved = *record;
    int result = opaque_record_move(stored, replica->log, replica->scratch, &moved);
    if (result < 0)
        return result;
    replica->has_new_loss |= (moved.flags & KIND_MASK) != (record->flags & KIND_MASK);
    replica_refund(replica, stored);
    opaque_record_describe(stored, &moved);
    replica_charge(replica, stored);
    return 0;
}

static bool is_metadata(void *context, const struct log_record *record)
{
    return record->mask == replica_all_blocks(context) && find_held(context, record);
}

static int replay(void *context, const struct log_record *record)
{
    struct replica *replica = context;
    if (is_replication_record(record))
        return replication_state_replay(&replica->replication, record);
    if (!record_is_sound(record, bit_run(0, log_payload_max(replica->log) / STORE_BLOCK_BYTES)))
        return -EBADMSG;
    struct opaque_record stored = {0};
    opaque_record_describe(&stored, record);
    return buffer_append(&replica->found, &stored, sizeof stored);
}

/* Fills the index from the record list, and matches each listed record to a record that the replay
 * found. Where the groomer has left several records with one LSN, the first that has all listed
 * blocks counts. Returns -EBADMSG if a listed record has no record. */
static int build_index(struct replica *replica, const struct buffer *record_list)
{
    const struct listed_record *listed_records = record_list->data;
    for (size_t i = 0; i < record_list->length / sizeof *listed_records; i++) {
        if (record_index_reserve(&replica->index) < 0)
            return -ENOMEM;
        record_index_add(&replica->index,
                         &(struct opaque_record){.lsn = listed_records[i].lsn,
                                                 .origin = listed_records[i].origin,
                                                 .listed = listed_records[i].mask});
    }
    const struct opaque_record *found = replica->found.data;
    size_t missing = record_index_count(&replica->index);
    for (size_t i = 0; i < replica->found.length / sizeof *found; i++) {
        struct opaque_record *stored = record_index_find(&replica->index, found[i].lsn);
        if (!stored || stored->live != 0 || (stored->listed & ~found[i].mask) != 0)
            continue;
        struct opaque_record listed = *stored;
        *stored = found[i];
        stored->origin = listed.origin;
        stored->next_in_bucket = listed.next_in_bucket;
        stored->live = stored->listed = listed.listed;
        replica_charge(replica, stored);
        missing--;
    }
    return missing > 0 ? -EBADMSG : 0;
}

static int load(struct replica *replica, enum log_mode mode, const struct buffer *own)
{
    struct log_client client = {
        .context = replica, .replay = replay, .move = move, .is_metadata = is_metadata};
    struct buffer record_list = {0};
    int result = log_open(replica->flash, replica->env, mode, &client, &replica->log);
    if (result == 0)
        result = log_replay(replica->log);
    if (result == 0)
        result = replication_state_load(&replica->replication, replica->log, &record_list);
    if (result == 0 && (own || replica->replication.identity.role > ROLE_ACTIVE))
        result = build_index(replica, own ? own : &record_list);
    if (result == 0 && !(replica->scratch = malloc((size_t)2 * log_payload_max(replica->log))))
        result = -ENOMEM;
    buffer_free(&record_list);
    buffer_free(&replica->found);
    return result;
}

int replica_open(struct backing *backing, const struct env *env, enum log_mode mode,
                 const struct buffer *own, struct replica **replica, struct error *error)
{
    struct replica *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->env = env;
    record_index_init(&self->index);
    int result = flash_open(backing, env, mode == LOG_READ, &self->flash, error);
    if (result == 0)
        result = load(self, mode, own);
    if (result == -EBADMSG && own)
        error_format(error,
                     "the mirror's image is or was damaged, and cannot rejoin as it is; "
                     "'vofs export' saves what it has, and 'vofs mkfs --force' makes it anew");
    else if (result == -EBADMSG)
        error_format(error,
                     "is damaged, and has lost records. As a mirror, make it anew with 'vofs "
                     "mkfs --force'; or see what 'vofs export' can save");
    if (result == MEDIA_WORN_OUT)
        error_format(error, "its flash is worn out; make a new mirror");
    if (result != 0)
        replica_abandon(self);
    else
        *replica = self;
    return result;
}

void replica_abandon(struct replica *replica)
{
    if (replica->log)
        log_free(replica->log);
    if (replica->flash)
        flash_close(replica->flash);
    replication_state_free(&replica->replication);
    record_index_free(&replica->index);
    buffer_free(&replica->changed);
    free(replica->scratch);
    free(replica);
}

int replica_close(struct replica *replica)
{
    int result = log_finish(replica->log);
    replica_abandon(replica);
    return result;
}

static bool test_next_segment(struct replica *replica)
{
    struct media *media = log_media(replica->log);
    struct media_scheduled_test next = media_next_test(media);
    struct media_test *test = next.wait_ns == 0 ? media_test_new(media) : NULL;
    if (!test)
        return false;
    media_test_whole(media, test, next.number, false, &(struct page_findings){0});
    free(test);
    return true;
}

void replica_start_wipe(struct replica *replica)
{
    replica->has_new_wipe_mark = false;
    log_start_wipe(replica->log);
    for (size_t i = 0; i < record_index_count(&replica->index); i++) {
        const struct opaque_record *stored = record_index_at(&replica->index, i);
        if ((stored->live | stored->listed) != 0 && opaque_record_is_partly_dead(stored))
            log_request_grooming(replica->log, stored->address);
    }
}

/* A wipe that began before the latest mark must not end, as that would count for the mark too. */
static bool wipe_step(struct replica *replica)
{
    if (!log_is_wiping(replica->log) || replica->has_new_wipe_mark)
        return false;
    int result = log_wipe_step(replica->log);
    if (result == 0)
        result = log_sync(replica->log);
    if (result < 0)
        env_report(replica->env, SEVERITY_ERROR, "cannot wipe what was purged: %s",
                   strerror(-result));
    return result >= 0;
}

bool replica_maintain(struct replica *replica)
{
    struct log *log = replica->log;
    if (!log_is_writable(log))
        return false;
    bool grooms = wipe_step(replica) || log_groom_step(log, NULL) > 0;
    bool copies_metadata = log_metacopy_step(log) > 0;
    if (log_needs_sync(log))
        return log_sync(log) == 0;
    return grooms || copies_metadata || test_next_segment(replica) ||
           (!log_has_sync_work(log) && log_trim_step(log));
}
