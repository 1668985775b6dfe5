#include "fuse/ops/staged_write.h"

#include "api/wire.h"
#include "base/arith.h"
#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/events/events.h"
#include "fuse/nodes/node.h"
#include "fuse/ops/privileges.h"
#include "fuse/switch/switch.h"

#include <errno.h>
#include <stdlib.h>

#define STAGED_BYTES_MAX GIB

struct stage {
    LIST_ENTRY(stage) in_list;
    uint64_t batch;
    uint64_t handle;
    struct view_id view;
    struct buffer extents; /* until apply(), their `bytes` only tell a write from a hole */
    struct buffer bytes;
};

struct staged_writes {
    pthread_mutex_t mutex;
    LIST_HEAD(, stage) list;
    _Atomic uint64_t bytes; /* of memory, for all of them */
};

struct staged_writes *staged_writes_new(void)
{
    struct staged_writes *writes = calloc(1, sizeof *writes);
    if (writes)
        pthread_mutex_init(&writes->mutex, NULL);
    return writes;
}

static void stage_free(struct daemon *daemon, struct stage *stage)
{
    daemon->staged_writes->bytes -= sizeof *stage + stage->extents.length + stage->bytes.length;
    buffer_free(&stage->extents);
    buffer_free(&stage->bytes);
    free(stage);
}

/* Finds a write by its handle or by its batch number, and takes it off the list, so that the caller
 * has it to itself. The handle 0 matches any. */
static struct stage *take(struct daemon *daemon, bool by_handle, uint64_t number)
{
    struct stage *stage;
    pthread_mutex_lock(&daemon->staged_writes->mutex);
    LIST_FOREACH (stage, &daemon->staged_writes->list, in_list)
        if (number == 0 ? by_handle : (by_handle ? stage->handle : stage->batch) == number)
            break;
    if (stage)
        LIST_REMOVE(stage, in_list);
    pthread_mutex_unlock(&daemon->staged_writes->mutex);
    return stage;
}

void staged_writes_drop(struct daemon *daemon, uint64_t handle)
{
    for (struct stage *stage;
         daemon->staged_writes->bytes > 0 && (stage = take(daemon, true, handle));)
        stage_free(daemon, stage);
}

void staged_writes_free(struct daemon *daemon)
{
    if (daemon->staged_writes)
        staged_writes_drop(daemon, 0);
    free(daemon->staged_writes);
}

static int add(struct daemon *daemon, struct stage *stage, uint64_t ino,
               const struct wire_message *piece)
{
    bool writes = piece->verb == WIRE_WRITE;
    size_t length = writes ? piece->length : 0;
    if (length > WIRE_BYTES || piece->offset > FS_SIZE_MAX)
        return length > WIRE_BYTES ? -EINVAL : -EFBIG;
    struct fs_extent extent = {ino, piece->offset, piece->length, writes ? stage : NULL};
    if (daemon->staged_writes->bytes + sizeof extent + length > STAGED_BYTES_MAX)
        return -E2BIG;
    if (buffer_reserve(&stage->extents, sizeof extent) < 0 ||
        buffer_append(&stage->bytes, piece->bytes, length) < 0)
        return -ENOMEM;
    daemon->staged_writes->bytes += length;
    size_t count = stage->extents.length / sizeof extent;
    struct fs_extent *last = count > 0 ? (struct fs_extent *)stage->extents.data + count - 1 : NULL;
    if (writes && last && last->bytes && last->ino == ino &&
        last->offset + last->length == extent.offset) {
        last->length += extent.length;
        return 0;
    }
    daemon->staged_writes->bytes += sizeof extent;
    return buffer_append(&stage->extents, &extent, sizeof extent);
}

static int apply(fuse_req_t req, const struct stage *stage)
{
    struct daemon *daemon = daemon_of(req);
    struct switch_plan plan = {.kind = SWITCH_WRITE,
                               .subject.id = stage->view,
                               .extents = stage->extents.data,
                               .extent_count = stage->extents.length / sizeof *plan.extents};
    size_t at = 0;
    int result = 0;
    for (size_t i = 0; i < plan.extent_count && result == 0; i++) {
        struct fs_extent *extent = &plan.extents[i];
        if (extent->bytes) {
            extent->bytes = extent->length > 0 ? (const uint8_t *)stage->bytes.data + at : NULL;
            at += extent->length;
        }
        if (i == 0 || extent[-1].ino != extent->ino)
            result = privileges_drop(req, (struct fs_ref){stage->view, extent->ino},
                                     fuse_req_ctx(req)->uid != 0);
    }
    if (result == 0)
        result = switch_run(daemon, &plan);
    if (result == 0)
        result = fs_sync(daemon->fs);
    events_await(daemon);
    return result;
}

int staged_write_receive(fuse_req_t req, const struct node *file, uint64_t handle,
                         const struct wire_message *message)
{
    struct daemon *daemon = daemon_of(req);
    struct stage *stage =
        message->is_first ? malloc(sizeof *stage) : take(daemon, false, message->batch);
    if (!stage)
        return message->is_first ? -ENOMEM : -EXDEV; /* it began on another mount */
    if (message->is_first) {
        *stage = (struct stage){.batch = message->batch, .handle = handle, .view = file->ref.view};
        daemon->staged_writes->bytes += sizeof *stage;
    }
    bool adds = message->verb == WIRE_WRITE || message->verb == WIRE_TRIM;
    int result = stage->view.number != file->ref.view.number ? -EXDEV
                 : adds                        ? add(daemon, stage, file->ref.ino, message)
                 : message->verb == WIRE_APPLY ? apply(req, stage)
                                               : 0;
    if (result < 0 || !adds) {
        stage_free(daemon, stage);
        return result;
    }
    pthread_mutex_lock(&daemon->staged_writes->mutex);
    LIST_INSERT_HEAD(&daemon->staged_writes->list, stage, in_list);
    pthread_mutex_unlock(&daemon->staged_writes->mutex);
    return 0;
}
