/* Locking an RBD image.
 *
 * RBD's exclusive lock keeps other programs from writing, but it has no shared mode. Also,
 * librbd's own way of taking it would either get it handed over by a live program or wait on a
 * dead one. A second lock, on the image's header object, therefore does what flock does for a
 * file. Neither lock ends when its holder dies.
 *
 * 1. A client holds a lock only while it has the image open, and so it answers a ping.
 * 2. A lock is broken only once its holder is blocklisted.
 * 3. A client does no I/O until its map of the cluster is as new as its lock. An OSD catches up
 *    with a request's map before serving it, and from then on refuses whoever was blocklisted
 *    earlier. */
#include "backing/ceph.h"
#include "base/arith.h"
#include "base/env.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define OWN_LOCK "vofs"
#define OWN_COOKIE "vofs"
#define RBD_LOCK "rbd_lock"
#define RBD_LOCK_TAG "internal" /* without it, the lock is from 'rbd lock add' */
#define CLOSING_XATTR "vofs.closing"

#define LOCK_WAIT_NS NS_PER_S
#define CLOSING_WAIT_NS (60 * NS_PER_S)

enum {
    LOCK_PAUSE_US = 100000,
    /* Ceph's default of an hour is too short, since a machine may be suspended for longer. */
    BLOCKLIST_S = 365 * 86400,
    CLIENT_NAME_BYTES = 32,
    LIST_BYTES_MIN = 256,
    LIST_BYTES_MAX = 1 << 24,
};

/* The holders of a lock. Each of the three lists has `count` strings, back to back. All share
 * one allocation, which starts at `tag`. */
struct holders {
    size_t count;
    char *tag;
    char *clients;
    char *cookies;
    char *addresses;
};

struct ping {
    struct notify_ack_t *answers;
    size_t count;
    struct notify_timeout_t *timeouts;
};

static char *after(char *text)
{
    return text + strlen(text) + 1;
}

static void name_client(char name[CLIENT_NAME_BYTES], uint64_t id)
{
    snprintf(name, CLIENT_NAME_BYTES, "client.%" PRIu64, id);
}

static int list_holders(const struct ceph_session *session, const char *lock,
                        struct holders *holders)
{
    ssize_t count = -ERANGE;
    *holders = (struct holders){0};
    for (size_t each = LIST_BYTES_MIN; count == -ERANGE && each <= LIST_BYTES_MAX; each *= 2) {
        free(holders->tag);
        char *text = holders->tag = calloc(4, each);
        if (!text)
            return -ENOMEM;
        *holders = (struct holders){0, text, text + each, text + 2 * each, text + 3 * each};
        size_t lengths[] = {each, each, each, each};
        int is_exclusive;
        count =
            ceph.rados_list_lockers(session->pool, session->header, lock, &is_exclusive,
                                    holders->tag, &lengths[0], holders->clients, &lengths[1],
                                    holders->cookies, &lengths[2], holders->addresses, &lengths[3]);
    }
    holders->count = count < 0 ? 0 : (size_t)count;
    return count < 0 ? (int)count : 0;
}

static bool is_among(const struct holders *holders, const char *client)
{
    char *name = holders->clients;
    for (size_t i = 0; i < holders->count; i++, name = after(name))
        if (strcmp(name, client) == 0)
            return true;
    return false;
}

static bool has_answered(const struct ping *ping, const char *client)
{
    for (size_t i = 0; i < ping->count; i++) {
        char name[CLIENT_NAME_BYTES];
        name_client(name, ping->answers[i].notifier_id);
        if (strcmp(name, client) == 0)
            return true;
    }
    return false;
}

/* Finds out which clients are alive. Every RBD client acknowledges an empty notification, which
 * only makes it reread the header. Ceph's client_notify_timeout limits the wait for the others. */
static int ping_clients(const struct ceph_session *session, struct ping *ping)
{
    char *reply = NULL;
    size_t length = 0;
    size_t silent;
    int result = ceph.rados_notify2(session->pool, session->header, NULL, 0, 0, &reply, &length);
    if (length > 0 && (result == 0 || result == -ETIMEDOUT))
        result = ceph.rados_decode_notify_response(reply, length, &ping->answers, &ping->count,
                                                   &ping->timeouts, &silent);
    ceph.rados_buffer_free(reply);
    char self[CLIENT_NAME_BYTES];
    name_client(self, ceph.rados_get_instance_id(session->cluster));
    /* If even our own answer is missing, the silence of others proves nothing. */
    return result == 0 && !has_answered(ping, self) ? -ETIMEDOUT : result;
}

static int fence(const struct ceph_session *session, const char *lock, const char *client,
                 const char *cookie, char *address, struct error *error)
{
    int result = ceph.rados_blocklist_add(session->cluster, address, BLOCKLIST_S);
    if (result < 0)
        return error_set(error, -ENOLCK,
                         "is locked by %s at %s, which does not answer and cannot be blocklisted "
                         "(%s); the Ceph user needs mon 'profile rbd'",
                         client, address, strerror(-result));
    result = ceph.rados_break_lock(session->pool, session->header, lock, client, cookie);
    return result == -ENOENT ? 0 : result;
}

/* Fences the lock's holders, if none answered the ping. `before` lists the holders from before
 * the ping. A client that came or went during it may be silent and yet alive. Returns 0 if no
 * holder is left, or -EBUSY. */
static int fence_silent_holders(const struct ceph_session *session, const char *lock,
                                const struct holders *before, const struct ping *ping,
                                struct error *error)
{
    struct holders now;
    int result = list_holders(session, lock, &now);
    char *client = now.clients;
    char *cookie = now.cookies;
    char *address = now.addresses;
    /* If any holder is alive the lock cannot be had anyway, so no slow reader is fenced in vain. */
    for (size_t i = 0; i < now.count && result == 0; i++, client = after(client))
        if (has_answered(ping, client) || !is_among(before, client))
            result = -EBUSY;
    client = now.clients;
    for (size_t i = 0; i < now.count && result == 0; i++) {
        result = fence(session, lock, client, cookie, address, error);
        client = after(client);
        cookie = after(cookie);
        address = after(address);
    }
    free(now.tag);
    return result;
}

/* Returns 0 if the lock's holders have all gone or been fenced, or -EBUSY. */
static int evict_dead_holders(const struct ceph_session *session, const char *lock,
                              struct error *error)
{
    struct holders holders;
    struct ping ping = {0};
    int result = list_holders(session, lock, &holders);
    if (holders.count > 0 && strcmp(lock, RBD_LOCK) == 0 && strcmp(holders.tag, RBD_LOCK_TAG) != 0)
        result = error_set(error, -EBUSY, "in use: it is locked by hand; see 'rbd lock ls'");
    if (holders.count > 0 && result == 0)
        result = ping_clients(session, &ping);
    if (holders.count > 0 && result == 0)
        result = fence_silent_holders(session, lock, &holders, &ping, error);
    if (ping.answers || ping.timeouts)
        ceph.rados_free_notify_response(ping.answers, ping.count, ping.timeouts);
    free(holders.tag);
    return result;
}

static int try_own_lock(struct ceph_session *session, enum backing_mode mode)
{
    int result = mode == BACKING_READ
                     ? ceph.rados_lock_shared(session->pool, session->header, OWN_LOCK, OWN_COOKIE,
                                              "", "", NULL, 0)
                     : ceph.rados_lock_exclusive(session->pool, session->header, OWN_LOCK,
                                                 OWN_COOKIE, "", NULL, 0);
    session->is_locked = result == 0;
    return result;
}

/* Ceph never reuses a client's name, so the attribute need not be removed afterwards. */
void ceph_announce_closing(const struct ceph_session *session)
{
    char self[CLIENT_NAME_BYTES];
    name_client(self, ceph.rados_get_instance_id(session->cluster));
    rados_completion_t completion;
    if (ceph.rados_aio_create_completion2(NULL, NULL, &completion) < 0)
        return;
    (void)ceph.rados_aio_setxattr(session->pool, session->header, completion, CLOSING_XATTR, self,
                                  strlen(self));
    ceph.rados_aio_release(completion);
}

static bool is_closing(const struct ceph_session *session)
{
    char client[CLIENT_NAME_BYTES] = "";
    if (ceph.rados_getxattr(session->pool, session->header, CLOSING_XATTR, client,
                            sizeof client - 1) <= 0)
        return false;
    struct holders holders;
    bool is = list_holders(session, OWN_LOCK, &holders) == 0 && is_among(&holders, client);
    free(holders.tag);
    return is;
}

/* Even a live holder gets a short wait, because it may just have been unmounted and not yet have
 * announced that it is closing. */
static int take_own_lock(struct ceph_session *session, enum backing_mode mode, struct error *error)
{
    struct env env = env_system();
    int64_t start_ns = env.steady_ns(env.context);
    int result = try_own_lock(session, mode);
    for (bool waits = true; result == -EBUSY && waits;) {
        result = evict_dead_holders(session, OWN_LOCK, error);
        if (result == -EBUSY) {
            int64_t limit_ns = is_closing(session) ? CLOSING_WAIT_NS : LOCK_WAIT_NS;
            waits = env.steady_ns(env.context) - start_ns < limit_ns;
            usleep(LOCK_PAUSE_US);
        }
        if (result == 0 || result == -EBUSY)
            result = try_own_lock(session, mode);
    }
    return result;
}

/* When the lock is acquired explicitly, librbd never hands it over to another client. */
static int take_rbd_lock(struct ceph_session *session, struct error *error)
{
    uint64_t features;
    int result = ceph.rbd_get_features(session->image, &features);
    if (result == 0 && !(features & RBD_FEATURE_EXCLUSIVE_LOCK))
        return error_set(error, -ENOLCK,
                         "cannot be locked; run 'rbd feature enable %s/%s exclusive-lock'",
                         session->pool_name, session->image_name);
    if (result == 0)
        result = ceph.rbd_lock_acquire(session->image, RBD_LOCK_MODE_EXCLUSIVE);
    session->owns_rbd_lock = result == 0;
    return result;
}

int ceph_lock(struct ceph_session *session, enum backing_mode mode, struct error *error)
{
    char id[sizeof session->header - sizeof "rbd_header"];
    int result = ceph.rbd_get_id(session->image, id, sizeof id);
    if (result == -EINVAL)
        return error_set(error, -ENOLCK, "has RBD's old format 1, which cannot be locked");
    if (result < 0)
        return result;
    snprintf(session->header, sizeof session->header, "rbd_header.%s", id);
    result = take_own_lock(session, mode, error);
    if (result == -EBUSY)
        return error_set(error, result, BACKING_IN_USE);
    if (result == 0)
        result = evict_dead_holders(session, RBD_LOCK, error);
    if (result == -EBUSY && !error->text[0])
        error_format(error, "in use: another program writes to it; 'rbd status' tells where");
    if (result == 0)
        result = ceph.rados_wait_for_latest_osdmap(session->cluster);
    return result == 0 && mode != BACKING_READ ? take_rbd_lock(session, error) : result;
}

void ceph_unlock(struct ceph_session *session)
{
    if (session->owns_rbd_lock)
        (void)ceph.rbd_lock_release(session->image);
    if (session->is_locked)
        (void)ceph.rados_unlock(session->pool, session->header, OWN_LOCK, OWN_COOKIE);
    session->owns_rbd_lock = session->is_locked = false;
}
