/* Linear hashing: the table grows by one bucket at a time, so no call pays for a rehash. */
#include "store/table.h"

#include "base/bytes.h"

#include <errno.h>
#include <stdlib.h>

enum {
    SLAB_BUCKETS = 1024
};

static struct object **bucket_at(const struct table *table, size_t index)
{
    struct object **const *slabs = table->slabs.data;
    return &slabs[index / SLAB_BUCKETS][index % SLAB_BUCKETS];
}

static struct object **bucket_of(const struct table *table, uint32_t syndrome)
{
    size_t index = syndrome & (table->round - 1);
    return bucket_at(table, index < table->split ? syndrome & (2 * table->round - 1) : index);
}

static int add_slab(struct table *table)
{
    struct object **slab = calloc(SLAB_BUCKETS, sizeof(struct object *));
    if (slab && buffer_append(&table->slabs, &slab, sizeof slab) == 0)
        return 0;
    free(slab);
    return -ENOMEM;
}

int table_init(struct table *table, const struct env *env)
{
    *table = (struct table){.round = SLAB_BUCKETS};
    env->random(env->context, table->secret, sizeof table->secret);
    return add_slab(table);
}

static int free_object(void *context, struct object *object)
{
    free(object);
    return 0;
}

void table_free(struct table *table)
{
    struct object ***slabs = table->slabs.data;
    size_t count = table->slabs.length / sizeof *slabs;
    if (count > 0)
        table_walk(table, free_object, NULL);
    for (size_t i = 0; i < count; i++)
        free(slabs[i]);
    buffer_free(&table->slabs);
}

static void link_object(struct table *table, struct object *object)
{
    struct object **bucket = bucket_of(table, object->syndrome);
    object->next_in_bucket = *bucket;
    *bucket = object;
}

/* Without memory the table merely stays fuller. */
static void split_bucket(struct table *table)
{
    if (table->split % SLAB_BUCKETS == 0 && add_slab(table) < 0)
        return;
    struct object *object = *bucket_at(table, table->split);
    *bucket_at(table, table->split) = NULL;
    if (++table->split == table->round) {
        table->round *= 2;
        table->split = 0;
    }
    while (object) {
        struct object *next = object->next_in_bucket;
        link_object(table, object);
        object = next;
    }
}

static uint32_t syndrome_of(const struct table *table, uint32_t container,
                            const struct store_key *key)
{
    uint8_t input[12 + STORE_KEY_MAX];
    uint8_t *at = input;
    put_u32(&at, container);
    put_u64(&at, key->owner);
    put_bytes(&at, key->name, key->name_length);
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, input, (size_t)(at - input), table->secret);
    const uint8_t *first = hash;
    return get_u32(&first);
}

static struct object *search(const struct table *table, uint32_t syndrome, uint32_t container,
                             const struct store_key *key)
{
    for (struct object *object = *bucket_of(table, syndrome); object;
         object = object->next_in_bucket)
        if (object->syndrome == syndrome && object->owner == key->owner &&
            object->container == container && object->name_length == key->name_length &&
            (key->name_length == 0 || memcmp(object->name, key->name, key->name_length) == 0))
            return object;
    return NULL;
}

struct object *table_find(const struct table *table, uint32_t container,
                          const struct store_key *key)
{
    return search(table, syndrome_of(table, container, key), container, key);
}

static struct object *add(struct table *table, uint32_t syndrome, uint32_t container,
                          const struct store_key *key)
{
    struct object *object = malloc(sizeof *object + key->name_length);
    if (!object)
        return NULL;
    *object = (struct object){.owner = key->owner,
                              .syndrome = syndrome,
                              .container = (uint16_t)container,
                              .name_length = key->name_length};
    uint8_t *at = object->name;
    put_bytes(&at, key->name, key->name_length);
    link_object(table, object);
    if (++table->count > table->round + table->split)
        split_bucket(table);
    return object;
}

struct object *table_get(struct table *table, uint32_t container, const struct store_key *key)
{
    uint32_t syndrome = syndrome_of(table, container, key);
    struct object *object = search(table, syndrome, container, key);
    if (object)
        return object;
    if (key->name_length == 0)
        return add(table, syndrome, container, key);

    struct object *head = table_get(table, container, &(struct store_key){.owner = key->owner});
    if (!head)
        return NULL;
    object = add(table, syndrome, container, key);
    if (object)
        family_add(head, object);
    else
        table_prune(table, head);
    return object;
}

void table_prune(struct table *table, struct object *object)
{
    bool is_head = object->name_length == 0;
    if (object->chain || object->values_on_flash > 0 || (is_head && object->child[0]))
        return;
    struct object **link = bucket_of(table, object->syndrome);
    while (*link != object)
        link = &(*link)->next_in_bucket;
    *link = object->next_in_bucket;
    table->count--;
    if (!is_head) {
        struct object *head =
            table_find(table, object->container, &(struct store_key){.owner = object->owner});
        family_remove(head, object);
        table_prune(table, head);
    }
    free(object);
}

int table_walk_bucket(const struct table *table, size_t index, object_visitor *visit, void *context)
{
    int result = 0;
    for (struct object *object = *bucket_at(table, index), *next; object && result == 0;
         object = next) {
        next = object->next_in_bucket;
        result = visit(context, object);
    }
    return result;
}

int table_walk(const struct table *table, object_visitor *visit, void *context)
{
    int result = 0;
    for (size_t index = 0; index < table_buckets(table) && result == 0; index++)
        result = table_walk_bucket(table, index, visit, context);
    return result;
}
