#include "fuse/nodes/inode_numbers.h"

#include "base/timespec.h"
#include "fs/fs.h"
#include "fuse/nodes/likenesses.h"
#include "fuse/nodes/node.h"

#include <pthread.h>
#include <stdlib.h>

enum {
    CANDIDATES = 64,
    CANDIDATE_STRIDE = 2719, /* far apart, as views with neighbouring ids have neighbouring tags */
    LARGE_TAGS = (1 << (64 - FS_INO_BITS)) - 1 - CONTROL_TAG,
};

/* Sets the host's numbers apart from the store's, which would take a store ages to reach. */
#define HOST_NUMBER (UINT64_C(1) << (FS_INO_BITS - 1))

struct view_tags {
    struct nodes *nodes;
    struct likenesses *likenesses;
    pthread_mutex_t mutex;                 /* for changes */
    _Atomic version_t owners[CONTROL_TAG]; /* the view that has each tag, or 0 */
};

struct view_tags *view_tags_new(struct nodes *nodes)
{
    struct view_tags *tags = calloc(1, sizeof *tags);
    if (!tags || !(tags->likenesses = likenesses_new(CONTROL_TAG))) {
        free(tags);
        return NULL;
    }
    tags->nodes = nodes;
    pthread_mutex_init(&tags->mutex, NULL);
    return tags;
}

void view_tags_free(struct view_tags *tags)
{
    if (tags)
        likenesses_free(tags->likenesses);
    free(tags);
}

/* Returns one of the tags that a view may get. The first depends on nothing but the view, so the
 * view's numbers usually stay the same across a remount. */
static uint32_t candidate(struct view_id view, uint32_t attempt)
{
    return (uint32_t)((view.number + (uint64_t)attempt * CANDIDATE_STRIDE) % CONTROL_TAG);
}

/* Returns the view's tag, or 0 if it has none. */
static uint32_t tag_of(const struct view_tags *tags, struct view_id view)
{
    for (uint32_t attempt = 0; attempt < CANDIDATES; attempt++)
        if (tags->owners[candidate(view, attempt)] == view.number)
            return candidate(view, attempt);
    return 0;
}

/* One tag in four is kept for transactions, so that a listing of thousands of snapshots cannot use
 * them all up. */
static bool is_available(const struct view_tags *tags, struct fs *fs, uint32_t tag,
                         enum view_kind kind)
{
    struct view_id owner = {tags->owners[tag]};
    return tag != 0 && (kind == VIEW_TRANSACTION || tag % 4 != 0) &&
           (owner.number == 0 || fs_describe_view(fs, owner, &(struct view_info){0}) < 0);
}

void view_tags_assign(struct view_tags *tags, struct fs *fs, const struct view_info *view)
{
    pthread_mutex_lock(&tags->mutex);
    bool has_tag = tag_of(tags, view->id) != 0;
    for (uint32_t attempt = 0; attempt < CANDIDATES && !has_tag; attempt++) {
        uint32_t tag = candidate(view->id, attempt);
        has_tag = is_available(tags, fs, tag, view->kind);
        if (has_tag) {
            likenesses_assign(tags->likenesses, tag, view->kind == VIEW_TRANSACTION);
            tags->owners[tag] = view->id.number;
        }
    }
    pthread_mutex_unlock(&tags->mutex);
}

/* Lists are large, so those of views that have gone are freed without waiting for their tags'
 * reuse. */
void view_tags_follow_host(struct view_tags *tags, struct fs *fs, struct buffer *likenesses)
{
    likenesses_publish(tags->likenesses, likenesses);
    pthread_mutex_lock(&tags->mutex);
    for (uint32_t tag = 1; tag < CONTROL_TAG; tag++)
        if (likenesses_are_assigned(tags->likenesses, tag) &&
            fs_describe_view(fs, (struct view_id){tags->owners[tag]}, &(struct view_info){0}) < 0)
            likenesses_assign(tags->likenesses, tag, false);
    pthread_mutex_unlock(&tags->mutex);
}

uint64_t inode_number(const struct view_tags *tags, struct view_id view, uint64_t ino)
{
    if (view.number == LIVE_VIEW.number)
        return ino;
    uint32_t tag = tag_of(tags, view);
    struct track_likeness likeness;
    ino = nodes_first_ino(tags->nodes, (struct fs_ref){view, ino});
    if (likenesses_find(tags->likenesses, tag, ino, &likeness) && likeness.host_ino < HOST_NUMBER)
        ino = HOST_NUMBER | likeness.host_ino;
    return (tag != 0 ? tag : CONTROL_TAG + 1 + view.number % LARGE_TAGS) << FS_INO_BITS | ino;
}

struct timespec inode_ctime(const struct view_tags *tags, struct view_id view,
                            const struct fs_attr *attr)
{
    struct track_likeness likeness;
    bool is_as_on_host =
        view.number != LIVE_VIEW.number &&
        likenesses_find(tags->likenesses, tag_of(tags, view), attr->ino, &likeness) &&
        likeness.changed_ns == ns_of(attr->changed);
    return is_as_on_host ? time_of(likeness.host_changed_ns) : attr->changed;
}
