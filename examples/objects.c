/* Counts its own runs in an image, with no mount, and prints the count before and after.
 *
 *     cc objects.c $(pkg-config --cflags --libs vofs) -o objects
 *     ./objects IMAGE
 */
#include <vofs.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct vofs_bytes key = {"runs", 4};

static int read_count(struct vofs_container *counters, uint64_t version, long *count)
{
    void *value = NULL;
    size_t length = 0;
    int result = vofs_get(counters, version, key, &value, &length);
    *count = 0;
    if (result == 0 && length == sizeof *count)
        memcpy(count, value, length);
    free(value);
    return result == -ENOENT ? 0 : result;
}

/* With several threads at this, one may be refused, and then tries again. */
static int count_up(struct vofs_container *counters)
{
    int result;
    do {
        uint64_t version;
        long count;
        result = vofs_begin(counters, VOFS_SERIALIZABLE, &version);
        if (result < 0)
            return result;
        result = read_count(counters, version, &count);
        count++;
        if (result == 0)
            result = vofs_put(counters, version, key, (struct vofs_bytes){&count, sizeof count});
        if (result == 0)
            result = vofs_commit(counters, version);
        if (result < 0)
            vofs_abort(counters, version);
    } while (result == -EBUSY);
    return result;
}

static int work(struct vofs_store *store)
{
    struct vofs_container *counters;
    uint64_t pinned;
    long before;
    long after;
    int result = vofs_container_open(store, "counters", VOFS_CREATE, &counters);
    if (result == 0)
        result = vofs_version_pin(counters, &pinned);
    if (result != 0)
        return result;
    result = count_up(counters);
    if (result == 0)
        result = read_count(counters, pinned, &before);
    if (result == 0)
        result = read_count(counters, VOFS_LIVE, &after);
    if (result == 0)
        printf("%ld, then %ld\n", before, after);
    vofs_version_release(counters, pinned);
    return result;
}

int main(int argc, char **argv)
{
    const char *path = argc > 1 ? argv[1] : "objects.img";
    struct vofs_store *store = NULL;
    int result = vofs_store_create(path, 64 << 20);
    if (result == 0 || result == -EEXIST)
        result = vofs_store_open(path, 0, &store);
    if (result == 0)
        result = work(store);
    int closed = vofs_store_close(store);
    if (result < 0 || closed < 0)
        fprintf(stderr, "%s: %s\n", path, strerror(result < 0 ? -result : -closed));
    return result < 0 || closed < 0;
}
