/* The library's calls on an image and its containers. */
#include "api/store.h"
#include "fs/format.h"
#include "store/public/image.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

struct vofs_store {
    struct image image;
    struct vofs_container *containers; /* under the store's lock */
    bool is_read_only;
};

static void keep_quiet(void *context, enum severity severity, const char *message)
{
}

/* Returns an environment that drops all messages, since a library must not write to its program's
 * standard error. */
static struct env quiet_env(void)
{
    struct env env = env_system();
    env.report = keep_quiet;
    return env;
}

int vofs_store_create(const char *path, uint64_t bytes)
{
    struct env env = quiet_env();
    struct error error = {0};
    struct backing *backing;
    int result = backing_open_path(path, BACKING_CREATE, &backing, &error);
    if (result != 0)
        return result;
    struct flash_params params = {
        .image_bytes = bytes, .parity_dies = 1, .options = FLASH_OPTION_COMPRESS};
    result = fs_format_path(backing, path, &params, false, &env, &error);
    if (result < 0 && backing->is_new)
        backing_path_remove(backing, path);
    backing->ops->close(backing);
    return result;
}

static int open_store(const char *path, unsigned flags, struct secret *passphrase,
                      struct vofs_store **store)
{
    if (flags & ~(unsigned)VOFS_READ_ONLY)
        return -EINVAL;
    struct vofs_store *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->is_read_only = flags != 0;
    struct env env = quiet_env();
    env.passphrase = passphrase;
    int result =
        image_open(&self->image, path, env, flags ? LOG_READ : LOG_WRITE, &(struct error){0});
    self->image.env.passphrase = NULL;
    if (result == 0) {
        /* With records lost, an old value could pass for the latest. */
        result = store_status(self->image.store, false).log.losses > 0 ? -EBADMSG
                 : flags                                               ? 0
                         : store_start_worker(self->image.store);
        if (result < 0)
            image_close(&self->image, result);
    }
    if (result != 0)
        free(self);
    else
        *store = self;
    return result;
}

int vofs_store_open(const char *path, unsigned flags, struct vofs_store **store)
{
    return open_store(path, flags, NULL, store);
}

int vofs_store_unlock(const char *path, unsigned flags, struct vofs_bytes passphrase,
                      struct vofs_store **store)
{
    struct secret secret = {0};
    int result = secret_set(&secret, passphrase.data, passphrase.length, &(struct error){0});
    if (result == 0)
        result = open_store(path, flags, &secret, store);
    secret_wipe(&secret);
    return result;
}

int vofs_store_sync(struct vofs_store *store)
{
    return store_sync(store->image.store);
}

int vofs_store_close(struct vofs_store *store)
{
    if (!store)
        return 0;
    int result = image_close(&store->image, 0);
    for (struct vofs_container *container = store->containers, *next; container; container = next) {
        next = container->next;
        buffer_free(&container->objects.transactions);
        free(container);
    }
    free(store);
    return result;
}

static int open_container(struct vofs_store *store, const char *name, bool creates,
                          struct vofs_container **container)
{
    struct container *found = store_find_container(store->image.store, name);
    int result = found     ? 0
                 : creates ? store_create_container(store->image.store, name, USE_OBJECTS, &found)
                           : -ENOENT;
    if (result < 0 || store_container_use(found) != USE_OBJECTS)
        return result < 0 ? result : -EMEDIUMTYPE;
    struct vofs_container *handle = store->containers;
    while (handle && handle->objects.container != found)
        handle = handle->next;
    if (!handle) {
        if (!(handle = malloc(sizeof *handle)))
            return -ENOMEM;
        *handle = (struct vofs_container){{.store = store->image.store, .container = found},
                                          store->containers,
                                          store->is_read_only};
        store->containers = handle;
    }
    *container = handle;
    return 0;
}

int vofs_container_open(struct vofs_store *store, const char *name, unsigned flags,
                        struct vofs_container **container)
{
    if (flags & ~(unsigned)VOFS_CREATE)
        return -EINVAL;
    store_lock_write(store->image.store);
    int result = open_container(store, name, flags != 0, container);
    store_unlock_write(store->image.store);
    return result;
}
