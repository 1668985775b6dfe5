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

/* Loading librbd takes longer than most commands do, so no program is linked with it. The first
 * ceph_connect() fills this in. */
extern struct ceph_calls {
#define CEPH_MEMBER(name) __typeof__(name) *(name);
    CEPH_CALLS(CEPH_MEMBER)
} ceph;

struct ceph_session {
    char *words; /* a copy of the backing's name, which the next four point into */
    const char *pool_name;
    const char *image_name;
    const char *user;      /* or NULL */
    const char *conf_file; /* or NULL */
    rados_t cluster;
    rados_ioctx_t pool;
    rbd_image_t image;
    char header[64]; /* the name of the object that has the image's locks */
    bool is_locked;
    bool owns_rbd_lock;
};

/* Reaches the pool that `name` tells. Whatever the result, the session is to be ended. From here on
 * a request fails with -ETIMEDOUT if the cluster takes seconds over it. */
int ceph_connect(struct ceph_session *session, const char *name, struct error *error);

/* Makes requests wait for as long as it takes. A write that was given up could still land, and an
 * outage that Ceph mends by itself should not end a mount. */
int ceph_be_patient(const struct ceph_session *session);

void ceph_end(struct ceph_session *session);

/* Locks the open image, shared for BACKING_READ, after fencing any dead client in the way. -EBUSY
 * for a live one. Whatever the result, unlock it before it is closed. */
int ceph_lock(struct ceph_session *session, enum backing_mode mode, struct error *error);
void ceph_unlock(struct ceph_session *session);

/* As backing_path_closing(). It does not wait for the cluster. */
void ceph_tell_closing(const struct ceph_session *session);

#endif
