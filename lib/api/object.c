/* The library's calls on the objects and versions of a container. */
#include "api/store.h"

#include <errno.h>

/* The high bits of a version number identify its container, so that another container rejects the
 * number. */
static uint64_t tag_of(const struct vofs_container *container)
{
    return store_container_id(container->objects.container) *
           (UINT64_MAX / STORE_CONTAINERS_MAX + 1);
}

static struct view_id view_of(const struct vofs_container *container, uint64_t version)
{
    if (version == tag_of(container) && !container->is_read_only)
        /* A pin from a time when the store was read-only is stale now. See make_snapshot(). */
        return (struct view_id){UINT64_MAX};
    return version == VOFS_LIVE ? LIVE_VIEW : (struct view_id){version ^ tag_of(container)};
}

static uint64_t version_of(const struct vofs_container *container, struct view_id view)
{
    return view.number ^ tag_of(container);
}

static struct bytes bytes_of(struct vofs_bytes bytes)
{
    return (struct bytes){bytes.data, bytes.length};
}

static bool is_valid(struct vofs_bytes bytes)
{
    return (bytes.data || bytes.length == 0) && bytes.length <= PTRDIFF_MAX / 2;
}

int vofs_get(struct vofs_container *container, uint64_t version, struct vofs_bytes key,
             void **value, size_t *length)
{
    struct buffer found = {0};
    int result = is_valid(key) ? objects_get(&container->objects, view_of(container, version),
                                             bytes_of(key), &found)
                               : -EINVAL;
    if (result < 0) {
        buffer_free(&found);
        return result;
    }
    *value = found.data;
    *length = found.length;
    return 0;
}

int vofs_batch(struct vofs_container *container, uint64_t version,
               const struct vofs_change *changes, size_t count)
{
    struct buffer list = {0};
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct object_change change = {bytes_of(changes[i].key), bytes_of(changes[i].value),
                                       changes[i].flags == VOFS_CHANGE_DELETE, i};
        result = is_valid(changes[i].key) &&
                         (change.deletes || (changes[i].flags == 0 && is_valid(changes[i].value)))
                     ? buffer_append(&list, &change, sizeof change)
                     : -EINVAL;
    }
    if (result == 0)
        result = objects_apply(&container->objects, view_of(container, version), list.data, count);
    buffer_free(&list);
    return result;
}

int vofs_put(struct vofs_container *container, uint64_t version, struct vofs_bytes key,
             struct vofs_bytes value)
{
    return vofs_batch(container, version, &(struct vofs_change){key, value, 0}, 1);
}

int vofs_delete(struct vofs_container *container, uint64_t version, struct vofs_bytes key)
{
    return vofs_batch(container, version,
                      &(struct vofs_change){.key = key, .flags = VOFS_CHANGE_DELETE}, 1);
}

struct visitor {
    int (*visit)(void *context, struct vofs_bytes key, struct vofs_bytes value);
    void *context;
};

static int call_visitor(void *context, struct bytes key, struct bytes value)
{
    const struct visitor *visitor = context;
    return visitor->visit(visitor->context,
                          (struct vofs_bytes){key.data ? key.data : (const void *)"", key.length},
                          (struct vofs_bytes){value.data, value.length});
}

int vofs_iterate(struct vofs_container *container, uint64_t version, struct vofs_bytes first,
                 int (*visit)(void *context, struct vofs_bytes key, struct vofs_bytes value),
                 void *context)
{
    return is_valid(first)
               ? objects_iterate(&container->objects, view_of(container, version), bytes_of(first),
                                 call_visitor, &(struct visitor){visit, context})
               : -EINVAL;
}

static int sync_on_success(const struct vofs_container *container, int result)
{
    return result < 0 ? result : store_sync(container->objects.store);
}

/* Makes a snapshot, or with a NULL name a temporary one, which the API calls a pin. A read-only
 * store cannot change, so there a pin is just the live view under another number. */
static int make_snapshot(const struct vofs_container *container, const char *name,
                         uint64_t *version)
{
    const struct objects *objects = &container->objects;
    struct view_id id = LIVE_VIEW;
    store_lock_write(objects->store);
    int result =
        !name && container->is_read_only
            ? 0
            : store_create_view(objects->container, &(struct view_request){.name = name}, &id);
    store_unlock_write(objects->store);
    if (result == 0)
        *version = version_of(container, id);
    return result;
}

int vofs_version_keep(struct vofs_container *container, const char *name, uint64_t *version)
{
    return name ? sync_on_success(container, make_snapshot(container, name, version)) : -EINVAL;
}

int vofs_version_pin(struct vofs_container *container, uint64_t *version)
{
    return make_snapshot(container, NULL, version);
}

int vofs_version_find(struct vofs_container *container, const char *name, uint64_t *version)
{
    store_lock_read(container->objects.store);
    const struct view *view = store_view_named(container->objects.container, name);
    if (view)
        *version = version_of(container, store_view_info(view)->id);
    store_unlock_read(container->objects.store);
    return view ? 0 : -ENOENT;
}

int vofs_version_drop(struct vofs_container *container, const char *name)
{
    store_lock_write(container->objects.store);
    struct view *view = store_view_named(container->objects.container, name);
    int result = view ? store_drop(view) : -ENOENT;
    store_unlock_write(container->objects.store);
    return sync_on_success(container, result);
}

int vofs_version_release(struct vofs_container *container, uint64_t version)
{
    store_lock_write(container->objects.store);
    struct view *view = store_view(container->objects.container, view_of(container, version));
    const struct view_info *info = view ? store_view_info(view) : NULL;
    int result = !info                                                  ? -ESTALE
                 : version == version_of(container, LIVE_VIEW)          ? 0
                 : info->kind == VIEW_SNAPSHOT && info->name[0] == '\0' ? store_drop(view)
                                                                        : -EINVAL;
    store_unlock_write(container->objects.store);
    return result;
}

int vofs_begin(struct vofs_container *container, enum vofs_isolation isolation, uint64_t *version)
{
    static const enum isolation levels[] = {[VOFS_READ_UNCOMMITTED] = READ_UNCOMMITTED,
                                            [VOFS_READ_COMMITTED] = READ_COMMITTED,
                                            [VOFS_REPEATABLE_READ] = REPEATABLE_READ,
                                            [VOFS_SERIALIZABLE] = SERIALIZABLE};
    if (isolation < VOFS_READ_UNCOMMITTED || isolation > VOFS_SERIALIZABLE)
        return -EINVAL;
    struct view_id id;
    int result = objects_begin(&container->objects, levels[isolation], &id);
    if (result == 0)
        *version = version_of(container, id);
    return result;
}

int vofs_commit(struct vofs_container *container, uint64_t version)
{
    return sync_on_success(container,
                           objects_commit(&container->objects, view_of(container, version)));
}

int vofs_abort(struct vofs_container *container, uint64_t version)
{
    return objects_abort(&container->objects, view_of(container, version));
}
