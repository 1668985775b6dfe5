/* Saving the read sets of transactions when the store is closed, and loading them when it is
 * opened. */
#include "base/buffer.h"
#include "base/bytes.h"
#include "base/set.h"
#include "store/format/fact.h"
#include "store/lifecycle/lifecycle.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/read.h"
#include "store/public/write.h"
#include "store/versions/read_set.h"
#include "store/versions/versions.h"

#include <stdlib.h>

enum {
    PIECE_NAME_BYTES = 8 + 4
};

static struct store_key piece_key(const struct view *view, uint32_t index,
                                  uint8_t name[PIECE_NAME_BYTES])
{
    uint8_t *at = name;
    put_u64(&at, view->info.id.number);
    put_u32(&at, index);
    return (struct store_key){FIRST_READ_SET_OWNER + view->container->id, name, PIECE_NAME_BYTES};
}

/* The set is saved in pieces, of which the last is the first that is not full. */
void read_set_save(const struct view *view)
{
    struct store *store = view->container->store;
    if (!view->read_set || view->read_set->is_incomplete ||
        (view->read_set->hashes.count == 0 && !view_is_serializable(view)))
        return;
    const struct set *hashes = &view->read_set->hashes;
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
    (void)store_apply(store, &batch, view_is_serializable(view) ? CLAIM_ADJUST : CLAIM_SPARE);
}

void read_set_load(const struct view *view)
{
    struct store *store = view->container->store;
    struct buffer piece = {0};
    int result = 0;
    for (uint32_t index = 0; view->read_set && result >= 0; index++) {
        uint8_t name[PIECE_NAME_BYTES];
        struct store_key key = piece_key(view, index, name);
        piece.length = 0;
        result = store_get_all(facts_view(store), &key, &piece);
        const uint8_t *at = piece.data;
        for (size_t i = 0; i < piece.length / sizeof(uint64_t) && result >= 0; i++)
            result = set_add(&view->read_set->hashes, get_u64(&at));
        view->read_set->is_incomplete = result < 0 && view_is_serializable(view);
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

int read_sets_erase(const struct container *container)
{
    struct erasure erasure = {.store = container->store};
    store_scan(facts_view(erasure.store),
               &(struct store_key){.owner = FIRST_READ_SET_OWNER + container->id}, erase_piece,
               &erasure);
    return store_apply(erasure.store, &erasure.batch, CLAIM_CONTROL);
}
