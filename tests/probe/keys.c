/* Keys and values in an image, through the library. */
#include "api/vofs.h"
#include "base/crc.h"
#include "tests/probe/probe.h"

enum {
    LONG_KEY_BYTES = 700,
    LONG_VALUE_BYTES = 300000,
};

static void call(int result)
{
    expect(result == 0, "a call of the library failed: %s", strerror(-result));
}

static struct vofs_bytes text(const char *text)
{
    return (struct vofs_bytes){text, strlen(text)};
}

static struct vofs_store *open_store(char **words, unsigned flags)
{
    struct vofs_store *store = NULL;
    call(words[1] ? vofs_store_unlock(words[0], flags, text(words[1]), &store)
                  : vofs_store_open(words[0], flags, &store));
    return store;
}

/* put-keys IMAGE [PASSPHRASE] */
void probe_put_keys(char **words)
{
    static char letters[LONG_VALUE_BYTES];
    for (size_t i = 0; i < sizeof letters; i++)
        letters[i] = (char)('a' + i % 23);
    struct vofs_store *store = open_store(words, 0);
    struct vofs_container *keys = NULL;
    uint64_t version = 0;
    call(vofs_container_open(store, "keys", VOFS_CREATE, &keys));
    call(vofs_put(keys, VOFS_LIVE, text("changed"), text("before")));
    call(vofs_put(keys, VOFS_LIVE, text("deleted"), text("")));
    call(vofs_put(keys, VOFS_LIVE, (struct vofs_bytes){letters, LONG_KEY_BYTES},
                  (struct vofs_bytes){letters, sizeof letters}));
    call(vofs_version_keep(keys, "kept", &version));
    call(vofs_begin(keys, VOFS_SERIALIZABLE, &version));
    call(vofs_put(keys, version, text("changed"), text("after")));
    call(vofs_delete(keys, version, text("deleted")));
    call(vofs_commit(keys, version));
    call(vofs_store_close(store));
}

static int print_pair(void *context, struct vofs_bytes key, struct vofs_bytes value)
{
    printf("%s: %.*s, a key of %zu bytes %08x, a value of %zu bytes %08x\n", (const char *)context,
           (int)min_u64(key.length, 8), (const char *)key.data, key.length,
           crc32c(0, key.data, (uint32_t)key.length), value.length,
           crc32c(0, value.data, (uint32_t)value.length));
    return 0;
}

/* list-keys IMAGE [PASSPHRASE] */
void probe_list_keys(char **words)
{
    struct vofs_store *store = open_store(words, VOFS_READ_ONLY);
    struct vofs_container *keys = NULL;
    uint64_t kept = 0;
    call(vofs_container_open(store, "keys", 0, &keys));
    call(vofs_version_find(keys, "kept", &kept));
    call(vofs_iterate(keys, kept, text(""), print_pair, (char[]){"kept"}));
    call(vofs_iterate(keys, VOFS_LIVE, text(""), print_pair, (char[]){"live"}));
    call(vofs_store_close(store));
}
