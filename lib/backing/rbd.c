#include "backing/rbd.h"

#include "backing/ceph.h"
#include "base/arith.h"
#include "base/thread.h"

#include <errno.h>
#include <stdlib.h>

#define REQUEST_BYTES_MAX GIB /* librbd counts some results in an int */

struct rbd_backing {
    struct backing backing;
    struct ceph_session session;
    bool is_writable;
    bool removes_at_close;
};

static struct rbd_backing *self_of(struct backing *backing)
{
    return (struct rbd_backing *)backing;
}

static rbd_image_t image_of(struct backing *backing)
{
    return self_of(backing)->session.image;
}

/* Ceph tells a blocklisted client ESHUTDOWN, which the layers above would take for an unmount. */
static ssize_t outcome(ssize_t result)
{
    return result == -ESHUTDOWN ? -EIO : result;
}

static ssize_t image_read(struct backing *backing, uint64_t offset, void *bytes, size_t length)
{
    if (offset >= backing->size_bytes)
        return 0;
    return outcome(
        ceph.rbd_read(image_of(backing), offset, min_u64(length, REQUEST_BYTES_MAX), bytes));
}

/* The settings of the pool or the image can turn librbd's cache on despite ours. FUA bypasses
 * it. */
static ssize_t image_write(struct backing *backing, uint64_t offset, const void *bytes,
                           size_t length)
{
    if (!self_of(backing)->is_writable)
        return -EBADF;
    return outcome(ceph.rbd_write2(image_of(backing), offset, min_u64(length, REQUEST_BYTES_MAX),
                                   bytes, LIBRADOS_OP_FLAG_FADVISE_FUA));
}

static int image_sync(struct backing *backing)
{
    return self_of(backing)->is_writable ? (int)outcome(ceph.rbd_flush(image_of(backing))) : 0;
}

/* Ceph sets nothing aside. A write to a full pool waits. */
static int image_reserve(struct backing *backing, uint64_t offset, uint64_t length)
{
    return 0;
}

static int image_discard(struct backing *backing, uint64_t offset, uint64_t length)
{
    int result = self_of(backing)->is_writable ? 0 : -EBADF;
    for (uint64_t done = 0; done < length && result >= 0; done += REQUEST_BYTES_MAX)
        result = ceph.rbd_discard(image_of(backing), offset + done,
                                  min_u64(length - done, REQUEST_BYTES_MAX));
    return result < 0 ? (int)outcome(result) : 0;
}

static int image_resize(struct backing *backing, uint64_t size_bytes)
{
    if (!self_of(backing)->is_writable)
        return -EBADF;
    int result = ceph.rbd_resize(image_of(backing), size_bytes);
    if (result == 0)
        backing->size_bytes = size_bytes;
    return (int)outcome(result);
}

static void image_closing(struct backing *backing)
{
    ceph_announce_closing(&self_of(backing)->session);
}

/* Ceph cannot remove an open image, so image_close() does it. */
static void image_remove(struct backing *backing, const char *path)
{
    self_of(backing)->removes_at_close = true;
}

static void image_close(struct backing *backing)
{
    struct rbd_backing *self = self_of(backing);
    if (self->session.image) {
        ceph_unlock(&self->session);
        (void)ceph.rbd_close(self->session.image);
    }
    if (self->removes_at_close)
        (void)ceph.rbd_remove(self->session.pool, self->session.image_name);
    ceph_end(&self->session);
    free(self);
}

static const struct backing_ops image_ops = {
    .read = image_read,
    .write = image_write,
    .sync = image_sync,
    .reserve = image_reserve,
    .discard = image_discard,
    .resize = image_resize,
    .close = image_close,
    .closing = image_closing,
    .remove = image_remove,
};

/* Creates an image of size 0 with the exclusive-lock feature. Ceph's configuration decides the
 * rest. */
static int create(const struct ceph_session *session)
{
    rbd_image_options_t options;
    ceph.rbd_image_options_create(&options);
    int result = ceph.rbd_image_options_set_uint64(options, RBD_IMAGE_OPTION_FEATURES_SET,
                                                   RBD_FEATURE_EXCLUSIVE_LOCK);
    if (result == 0)
        result = ceph.rbd_create4(session->pool, session->image_name, 0, options);
    ceph.rbd_image_options_destroy(options);
    return result;
}

/* Even a reader opens the image for writing, because a read-only client would not answer a ping. */
static int find(struct ceph_session *session)
{
    rbd_image_t image;
    int result = ceph.rbd_open(session->pool, session->image_name, &image, NULL);
    if (result == 0)
        session->image = image;
    return result;
}

static int attach(struct rbd_backing *self, enum backing_mode mode, struct error *error)
{
    struct ceph_session *session = &self->session;
    int result = find(session);
    if (result == -ENOENT && mode == BACKING_CREATE) {
        result = create(session);
        self->backing.is_new = result == 0;
        if (result == 0 || result == -EEXIST)
            result = find(session);
    }
    if (result == -ENOENT)
        return error_set(error, result, "the pool has no such image; 'vofs mkfs' makes one");
    if (result == 0)
        result = ceph_lock(session, mode, error);
    if (result == 0)
        result = ceph.rbd_get_size(session->image, &self->backing.size_bytes);
    self->backing.has_own_size = self->backing.size_bytes > 0;
    /* Another mkfs may have been quicker to lock it. */
    self->backing.is_new &= result != -EBUSY && self->backing.size_bytes == 0;
    if (result == -ETIMEDOUT)
        error_format(error, "the pool's OSDs do not answer; 'ceph status' tells more");
    if (result == -EPERM || result == -EACCES)
        error_format(error, "the Ceph user may not lock it, which even reading takes; it needs "
                            "osd 'profile rbd' for this pool");
    return result < 0 ? result : ceph_disable_timeouts(session);
}

struct opening {
    struct rbd_backing *self;
    const char *name;
    enum backing_mode mode;
    struct error *error;
    int result;
};

static void *open_image(void *context)
{
    struct opening *opening = context;
    struct rbd_backing *self = opening->self;
    opening->result = ceph_connect(&self->session, opening->name, opening->error);
    if (opening->result == 0)
        opening->result = attach(self, opening->mode, opening->error);
    self->removes_at_close = opening->result < 0 && self->backing.is_new;
    return NULL;
}

/* Ceph's threads inherit the signal mask of the thread that opens, and must block every signal.
 * A separate thread does the opening, so that a signal can still reach the caller while it
 * waits. */
int backing_open_rbd(const char *name, enum backing_mode mode, struct backing **backing,
                     struct error *error)
{
    struct rbd_backing *self = malloc(sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct rbd_backing){.backing.ops = &image_ops, .is_writable = mode != BACKING_READ};
    struct error cause = {0};
    struct opening opening = {self, name, mode, &cause, 0};
    pthread_t thread;
    int result = thread_start(&thread, open_image, &opening);
    if (result == 0) {
        pthread_join(thread, NULL);
        result = opening.result;
    }
    if (result != 0) {
        *error = cause;
        image_close(&self->backing);
        return result;
    }
    *backing = &self->backing;
    return 0;
}
