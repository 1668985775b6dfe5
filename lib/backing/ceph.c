/* Loading librbd, and reaching a pool. */
#include "backing/ceph.h"

#include "base/arith.h"
#include "base/loader.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define LIBRARY "librbd.so.1"

struct ceph_calls ceph;
static struct error load_failure;

static void load(void)
{
    static const struct loader_entry calls[] = {
#define CEPH_ENTRY(name) {#name, &ceph.name},
        CEPH_CALLS(CEPH_ENTRY)};
    /* Loading librbd loads librados too. */
    if (!loader_load(LIBRARY, RTLD_NOW, calls, COUNT_OF(calls)))
        error_format(&load_failure,
                     "Ceph's library cannot be loaded (%s); install librbd 16 or later (Debian's "
                     "librbd1)",
                     dlerror());
}

static int load_once(struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    return load_failure.text[0] ? error_set(error, -ELIBACC, "%s", load_failure.text) : 0;
}

static bool take_option(const char *word, const char *key, const char **value)
{
    size_t length = strlen(key);
    if (*value || strncmp(word, key, length) != 0 || !word[length])
        return false;
    *value = word + length;
    return true;
}

static bool parse(struct ceph_session *session)
{
    char *rest = session->words;
    char *image = strsep(&rest, ":");
    session->pool_name = strsep(&image, "/");
    session->image_name = image;
    /* Ceph's tools would take a second / for a namespace, and an @ for a snapshot. */
    if (!session->pool_name[0] || !image || !image[0] || strpbrk(image, "/@"))
        return false;
    while (rest) {
        const char *word = strsep(&rest, ":");
        if (!take_option(word, "id=", &session->user) &&
            !take_option(word, "conf=", &session->conf_file))
            return false;
    }
    return true;
}

/* A value set here would override the user's configuration, so only Ceph's defaults are
 * replaced. */
static int shorten_timeouts(rados_t cluster)
{
    static const struct {
        const char *option;
        long default_s;
        const char *ours_s;
    } timeouts[] = {
        {"client_mount_timeout", 300, "5"},
        {"rados_mon_op_timeout", 0, "10"},
        {"rados_osd_op_timeout", 0, "10"},
    };
    int result = 0;
    for (size_t i = 0; i < COUNT_OF(timeouts) && result == 0; i++) {
        char value[64];
        result = ceph.rados_conf_get(cluster, timeouts[i].option, value, sizeof value);
        if (result == 0 && strtol(value, NULL, 10) == timeouts[i].default_s)
            result = ceph.rados_conf_set(cluster, timeouts[i].option, timeouts[i].ours_s);
    }
    return result;
}

static bool knows_monitors(rados_t cluster)
{
    char first[1]; /* only an empty value fits */
    return ceph.rados_conf_get(cluster, "mon_host", first, sizeof first) == -ENAMETOOLONG;
}

static int configure(const struct ceph_session *session, struct error *error)
{
    int from_file = ceph.rados_conf_read_file(session->cluster, session->conf_file);
    int result = ceph.rados_conf_parse_env(session->cluster, NULL);
    if (result < 0)
        return error_set(error, result, "Ceph does not accept what is in CEPH_ARGS");
    if (from_file < 0 &&
        (from_file != -ENOENT || session->conf_file || !knows_monitors(session->cluster)))
        return error_set(error, -EDESTADDRREQ,
                         "Ceph's configuration cannot be read (%s); put it in /etc/ceph/ceph.conf, "
                         "or name it in CEPH_CONF or with :conf=FILE",
                         strerror(-from_file));
    /* A cache would report a failed write to the next flush. That might be librbd's own, and the
     * error would be lost. */
    result = ceph.rados_conf_set(session->cluster, "rbd_cache", "false");
    return result < 0 ? result : shorten_timeouts(session->cluster);
}

static int explain_connect(const struct ceph_session *session, int result, struct error *error)
{
    if (result == -ETIMEDOUT)
        return error_set(
            error, result,
            "no monitor of the Ceph cluster answers; check that it is up, and mon_host "
            "in its configuration");
    return error_set(error, -ECONNREFUSED,
                     "cannot connect to the Ceph cluster as client.%s (%s); check the keyring and "
                     "mon_host in its configuration, or choose a user with :id=USER",
                     session->user ? session->user : "admin", strerror(-result));
}

int ceph_connect(struct ceph_session *session, const char *name, struct error *error)
{
    *session = (struct ceph_session){.words = strdup(name + strlen(BACKING_RBD_PREFIX))};
    if (!session->words)
        return -ENOMEM;
    if (!parse(session))
        return error_set(error, -EINVAL,
                         "not of the form rbd:POOL/NAME[:id=USER][:conf=FILE]; for a file of that "
                         "name, put ./ in front");
    int result = load_once(error);
    if (result == 0)
        result = ceph.rados_create(&session->cluster, session->user);
    if (result == 0)
        result = configure(session, error);
    if (result < 0)
        return result;
    result = ceph.rados_connect(session->cluster);
    if (result < 0)
        return explain_connect(session, result, error);
    result = ceph.rados_ioctx_create(session->cluster, session->pool_name, &session->pool);
    if (result == -ENOENT)
        error_format(error, "the Ceph cluster has no such pool; 'ceph osd pool ls' lists them");
    return result;
}

int ceph_disable_timeouts(const struct ceph_session *session)
{
    int result = ceph.rados_conf_set(session->cluster, "rados_mon_op_timeout", "0");
    return result < 0 ? result : ceph.rados_conf_set(session->cluster, "rados_osd_op_timeout", "0");
}

void ceph_end(struct ceph_session *session)
{
    if (session->pool) {
        (void)ceph.rados_aio_flush(session->pool); /* for ceph_announce_closing() */
        ceph.rados_ioctx_destroy(session->pool);
    }
    if (session->cluster)
        ceph.rados_shutdown(session->cluster);
    free(session->words);
}
