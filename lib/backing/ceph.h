/* What the files of the RBD backing share: librbd, a session with a cluster, and the locks. */
#ifndef VOFS_BACKING_CEPH_H
#define VOFS_BACKING_CEPH_H

#include "backing/backing.h"

#include <rbd/librbd.h>

#define CEPH_CALLS(CALL)                                                                           \
    CALL(rados_aio_create_completion2)                                                             \
    CALL(rados_aio_flush)                                                                          \
    CALL(rados_aio_release)                                                                        \
    CALL(rados_aio_setxattr)                                                                       \
    CALL(rados_blocklist_add)                                                                      \
    CALL(rados_break_lock)                                                                         \
    CALL(rados_buffer_free)                                                                        \
    CALL(rados_conf_get)                                                                           \
    CALL(rados_conf_parse_env)                                                                     \
    CALL(rados_conf_read_file)                                                                     \
    CALL(rados_conf_set)                                                                           \
    CALL(rados_connect)                                                                            \
    CALL(rados_create)                                                                             \
    CALL(rados_decode_notify_response)                                                             \
    CALL(rados_free_notify_response)                                                               \
    CALL(rados_get_instance_id)                                                                    \
    CALL(rados_getxattr)                                                                           \
    CALL(rados_ioctx_create)                                                                       \
    CALL(rados_ioctx_destroy)                                                                      \
    CALL(rados_list_lockers)                                                                       \
    CALL(rados_lock_exclusive)                                                                     \
    CALL(rados_lock_shared)                                                                        \
    CALL(rados_notify2)                                                                            \
    CALL(rados_shutdown)                                                                           \
    CALL(rados_unlock)                                                                             \
    CALL(rados_wait_for_latest_osdmap)                                                             \
    CALL(rbd_close)                                                                                \
    CALL(rbd_create4)                                                                              \
    CALL(rbd_discard)                                                                              \
    CALL(rbd_flush)                                                                                \
    CALL(rbd_get_features)                                                                         \
    CALL(rbd_get_id)                                                                               \
    CALL(rbd_get_size)                                                                             \
    CALL(rbd_image_options_create)                                                                 \
    CALL(rbd_image_options_destroy)                                                                \
    CALL(rbd_image_options_set_uint64)                                                             \
    CALL(rbd_lock_acquire)                                                                         \
    CALL(rbd_lock_release)                                                                         \
    CALL(rbd_open)                                                                                 \
    CALL(rbd_read)                                                                                 \
    CALL(rbd_remove)                                                                               \
    CALL(rbd_resize)                                                                               \
    CALL(rbd_write2)

/* Pointers to the library's functions, which the first ceph_connect() fills in. No program links
 * with librbd, because loading it takes longer than most commands do. */
extern struct ceph_calls {
#define CEPH_MEMBER(name) __typeof__(name) *(name);
    CEPH_CALLS(CEPH_MEMBER)
} ceph;

struct ceph_session {
    char *words; /* a copy of the backing's name; the next four fields point into it */
    const char *pool_name;
    const char *image_name;
    const char *user;      /* or NULL */
    const char *conf_file; /* or NULL */
    rados_t cluster;
    rados_ioctx_t pool;
    rbd_image_t image;
    char header[64]; /* the name of the RADOS object that carries the image's locks */
    bool is_locked;
    bool owns_rbd_lock;
};

/* Parses `name`, loads librbd, and connects to the pool. Call ceph_end() whatever the result.
 * Until ceph_disable_timeouts(), a request that takes seconds fails with -ETIMEDOUT. */
int ceph_connect(struct ceph_session *session, const char *name, struct error *error);

/* Makes requests wait for as long as it takes. A write that timed out could still land later,
 * and an outage that Ceph recovers from should not end a mount. Returns 0 or librados's error. */
int ceph_disable_timeouts(const struct ceph_session *session);

/* Disconnects and frees the session. Its image must be closed. */
void ceph_end(struct ceph_session *session);

/* Locks the open image, shared for BACKING_READ and otherwise exclusively. A dead holder is
 * fenced first, and a live one gives -EBUSY. Whatever the result, call ceph_unlock() before
 * closing the image. */
int ceph_lock(struct ceph_session *session, enum backing_mode mode, struct error *error);
/* Releases whichever locks the session holds. If that fails, the next client fences this one as
 * dead. */
void ceph_unlock(struct ceph_session *session);

/* Implements backing_path_closing(), without waiting for the cluster. */
void ceph_announce_closing(const struct ceph_session *session);

#endif
