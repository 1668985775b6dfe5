/* What a transaction has read, as a set of hashes of keys. For a serializable one, a collision can
 * only refuse a commit. So can a set that is incomplete, which counts as holding every key.
 *
 * The sets are on flash only while the store is closed, so a crash leaves none to be trusted. */
#include "base/bytes.h"
#include "base/set.h"
#include "store/internal.h"

#include <sodium.h>
#include <stdlib.h>

enum {
    PIECE_NAME_BYTES = 8 + 4
};

struct reads {
    pthread_mutex_t mutex; /* readers share the store's lock */
    struct set hashes;
    bool is_incomplete;
};

struct reads *reads_new(void)
{
    struct reads *reads = calloc(1, sizeof *reads);
    if (reads)
        pthread_mutex_init(&reads->mutex, NULL);
    return reads;
}

void reads_free(struct reads *reads)
{
    if (!reads)
        return;
    pthread_mutex_destroy(&reads->mutex);
    set_free(&reads->hashes);
    free(reads);
}

static uint64_t hash_of(const struct view *view, const struct store_key *key)
{
    uint8_t bytes[sizeof key->owner + STORE_KEY_MAX];
    uint8_t hash[crypto_shorthash_BYTES];
    uint8_t *end = bytes;
    put_u64(&end, key->owner);
    put_bytes(&end, key->name, key->name_length);
    crypto_shorthash(hash, bytes, (size_t)(end - bytes), store_secret(view->container->store));
    const uint8_t *at = hash;
    return get_u64(&at) | 1;
}

static bool is_serializable(const struct view *view)
{
    return view->info.flags & VIEW_SERIALIZABLE;
}

void store_note_read(const struct view *view, const struct store_key *key)
{
    if (is_serializable(view))
        store_note_use(view, key);
}

void store_note_use(const struct view *view, const struct store_key *key)
{
    struct reads *reads = view->reads;
    if (!reads)
        return;
    pthread_mutex_lock(&reads->mutex);
    reads->is_incomplete |=
        set_add(&reads->hashes, hash_of(view, key)) < 0 && is_serializable(view);
    pthread_mutex_unlock(&reads->mutex);
}

bool store_has_read(const struct view *view, const struct store_key *key)
{
    struct reads *reads = view->reads;
    if (!reads)
        return false;
    pthread_mutex_lock(&reads->mutex);
    bool has_read = reads->is_incomplete || set_has(&reads->hashes, hash_of(view, key));
    pthread_mutex_unlock(&reads->mutex);
    return has_read;
}

static struct store_key piece_key(const struct view *view, uint32_t index,
                                  uint8_t name[PIECE_NAME_BYTES])
{
    uint8_t *at = name;
    put_u64(&at, view->info.id.number);
    put_u32(&at, index);
    return (struct store_key){STORE_CONTAINERS_MAX + view->container->id, name, PIECE_NAME_BYTES};
}

/* The last piece is the first that is not full. A set that does not fit is not missed. */
void reads_save(const struct view *view)
{
    struct store *store = view->container->store;
    if (!view->reads || view->reads->is_incomplete ||
        (view->reads->hashes.count == 0 && !is_serializable(view)))
        return;
    const struct set *hashes = &view->reads->hashes;
    uint8_t *piece = malloc(store_value_max(store));
    struct batch batch = {0};
    size_t slot = 0;
    for (uint32_t index = 0, length = store_value_max(store);
         piece && length == store_value_max(store); index++) {
        uint8_t *at = piece;
        for (; slot < hashes->slot_count && at < piece + length; slot++)
            if (hashes->slots[slot] != 0)
                put_u64(&at, hashes->slots[slot]);
        length = (uint32_t)(at - piece);
        uint8_t name[PIECE_NAME_BYTES];
        struct store_key key = piece_key(view, index, name);
        batch_put(&batch, facts_view(store), &key, piece, length);
    }
    free(piece);
    (void)store_apply(store, &batch, is_serializable(view) ? CLAIM_ADJUST : CLAIM_SPARE);
}

void reads_load(const struct view *view)
{
    struct store *store = view->container->store;
    struct buffer piece = {0};
    int result = 0;
    for (uint32_t index = 0; view->reads && result >= 0; index++) {
        uint8_t name[PIECE_NAME_BYTES];
        struct store_key key = piece_key(view, index, name);
        piece.length = 0;
        result = store_get_all(facts_view(store), &key, &piece);
        const uint8_t *at = piece.data;
        for (size_t i = 0; i < piece.length / sizeof(uint64_t) && result >= 0; i++)
            result = set_add(&view->reads->hashes, get_u64(&at));
        view->reads->is_incomplete = result < 0 && is_serializable(view);
        if (piece.length < store_value_max(store))
            break;
    }
    buffer_free(&piece);
}

struct erasure {
    struct store *store;
    struct batch batch;
};

static int erase_piece(void *context, const struct store_key *key)
{
    struct erasure *erasure = context;
    batch_delete(&erasure->batch, facts_view(erasure->store), key);
    return 0;
}

int reads_erase(const struct container *container)
{
    struct erasure erasure = {.store = container->store};
    store_scan(facts_view(erasure.store),
               &(struct store_key){.owner = STORE_CONTAINERS_MAX + container->id}, erase_piece,
               &erasure);
    return store_apply(erasure.store, &erasure.batch, CLAIM_CONTROL);
}
