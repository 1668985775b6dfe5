/* Getting, changing and listing keys. */
#include "base/arith.h"
#include "object/object.h"
#include "object/transaction.h"
#include "object/value.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Returns NULL if the view is gone or is a transaction's base, which callers must not use. */
static struct view *find_view(const struct objects *objects, struct view_id id)
{
    struct view *view = store_view(objects->container, id);
    return view && store_view_info(view)->kind != VIEW_BASE ? view : NULL;
}

int objects_get(struct objects *objects, struct view_id view, struct bytes key,
                struct buffer *value)
{
    struct head_key head;
    head_key(&head, key);
    store_lock_read(objects->store);
    const struct view *reader = find_view(objects, view);
    int result = -ESTALE;
    if (reader) {
        store_record_read(reader, &head.key);
        result = value_load(read_view_for(objects, reader, &head.key), &head.key, NULL, value);
    }
    store_unlock_read(objects->store);
    return result;
}

static int compare_bytes(struct bytes a, struct bytes b)
{
    size_t common = min_u64(a.length, b.length);
    int order = common > 0 ? memcmp(a.data, b.data, common) : 0;
    return order != 0 ? order : compare_u64(a.length, b.length);
}

static int compare_changes(const void *left, const void *right)
{
    const struct object_change *a = left;
    const struct object_change *b = right;
    int order = compare_bytes(a->key, b->key);
    return order != 0 ? order : compare_u64(a->sequence, b->sequence);
}

int objects_apply(struct objects *objects, struct view_id view, struct object_change *changes,
                  size_t count)
{
    if (count > 1)
        qsort(changes, count, sizeof *changes, compare_changes);
    store_lock_write(objects->store);
    struct view *writer = find_view(objects, view);
    struct batch batch = {.error = writer ? 0 : -ESTALE};
    /* Only a batch that just deletes existing keys of the live view may use the space that is
     * reserved for deleting. */
    enum store_claim claim = view.number == LIVE_VIEW.number ? CLAIM_DELETE : CLAIM_ADJUST;
    for (size_t i = 0; i < count && batch.error == 0; i++) {
        struct head_key head;
        if ((i + 1 < count && compare_bytes(changes[i].key, changes[i + 1].key) == 0) ||
            (changes[i].deletes && view.number == LIVE_VIEW.number &&
             store_blocks(writer, head_key(&head, changes[i].key)) == 0))
            continue;
        value_put(&batch, writer, store_value_max(objects->store), &changes[i]);
        claim = changes[i].deletes ? claim : CLAIM_GROW;
    }
    int result = store_apply(objects->store, &batch, claim);
    store_unlock_write(objects->store);
    return result;
}

void objects_add_to_batch(const struct objects *objects, const struct object_change *change,
                          struct batch *batch)
{
    value_put(batch, find_view(objects, LIVE_VIEW), store_value_max(objects->store), change);
}

struct cursor {
    struct head_key at;
    bool is_past; /* the key in `at` has been visited */
    struct head_key next;
    bool has_next;
};

static struct bytes name_of(const struct store_key *key)
{
    return (struct bytes){key->name, key->name_length};
}

static void copy_key(struct head_key *copy, const struct store_key *key)
{
    memcpy(copy->name, key->name, key->name_length);
    copy->key = (struct store_key){key->owner, copy->name, key->name_length};
}

/* Takes the first key after the cursor as `next`, unless another view has offered a lower one. */
static int offer_key(void *context, const struct store_key *key)
{
    struct cursor *cursor = context;
    if (cursor->is_past && compare_bytes(name_of(key), name_of(&cursor->at.key)) == 0)
        return 0;
    if (!cursor->has_next || compare_bytes(name_of(key), name_of(&cursor->next.key)) < 0)
        copy_key(&cursor->next, key);
    cursor->has_next = true;
    return 1;
}

static int offer_keys_of_view(void *context, const struct view *read_view)
{
    struct cursor *cursor = context;
    store_scan(read_view, &cursor->at.key, offer_key, cursor);
    return 0;
}

/* Moves the cursor to the next key that exists, and loads it. Returns 1, 0 at the end, or an
 * error. */
static int step(struct objects *objects, struct view_id id, struct cursor *cursor,
                struct buffer *key, struct buffer *value)
{
    store_lock_read(objects->store);
    const struct view *view = find_view(objects, id);
    int result = view ? -ENOENT : -ESTALE;
    if (view)
        store_record_read(view, &(struct store_key){.owner = OWNER_LISTING});
    while (result == -ENOENT) {
        cursor->has_next = false;
        read_views_visit(objects, view, offer_keys_of_view, cursor);
        if (!cursor->has_next)
            break;
        copy_key(&cursor->at, &cursor->next.key);
        cursor->is_past = true;
        key->length = value->length = 0;
        result =
            value_load(read_view_for(objects, view, &cursor->at.key), &cursor->at.key, key, value);
    }
    store_unlock_read(objects->store);
    return result == -ENOENT ? 0 : result < 0 ? result : 1;
}

int objects_iterate(struct objects *objects, struct view_id view, struct bytes first,
                    object_reader *visit, void *context)
{
    struct cursor cursor = {0};
    struct buffer key = {0};
    struct buffer value = {0};
    head_key_before(&cursor.at, first);
    int result;
    while ((result = step(objects, view, &cursor, &key, &value)) > 0) {
        struct bytes found = {key.data, key.length};
        if (compare_bytes(found, first) >= 0 &&
            (result = visit(context, found, (struct bytes){value.data, value.length})) != 0)
            break;
    }
    buffer_free(&key);
    buffer_free(&value);
    return result;
}

struct check_state {
    const struct view *view;
    const struct view *previous; /* values that are the same in this view have been counted */
    uint64_t damaged;
};

static int check_key(void *context, const struct store_key *key)
{
    struct check_state *state = context;
    if (state->previous && store_is_same(state->previous, state->view, key))
        return 0;
    struct buffer value = {0};
    int result = value_load(state->view, key, NULL, &value);
    buffer_free(&value);
    state->damaged += result == -EBADMSG;
    return result == -EBADMSG ? 0 : result;
}

int objects_check(struct store *store, const struct container *container, uint64_t *damaged)
{
    struct check_state state = {0};
    int result = 0;
    store_lock_read(store);
    for (state.view = store_view(container, LIVE_VIEW); state.view && result == 0;
         state.view = store_view_after(container, store_view_info(state.view)->id)) {
        result =
            store_scan(state.view, &(struct store_key){.owner = OWNER_HEADS}, check_key, &state);
        state.previous = state.view;
    }
    store_unlock_read(store);
    *damaged = state.damaged;
    return result;
}
