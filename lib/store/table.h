/* The object table: a hash table that finds an object by its key, and a search tree for each
 * family that lists its members in order. */
#ifndef VOFS_STORE_TABLE_H
#define VOFS_STORE_TABLE_H

#include "store/store.h"

#include <sodium.h>

struct object {
    struct object *next_in_bucket;
    struct chain_entry *chain;
    struct object *child[2]; /* in the family's tree, whose root is the head's child[0] */
    uint64_t owner;
    uint32_t syndrome;
    uint32_t values_on_flash;
    uint16_t container;
    uint16_t name_length;
    uint8_t name[];
};

struct table {
    uint8_t secret[crypto_shorthash_KEYBYTES];
    struct buffer slabs; /* pointers to equal runs of buckets */
    size_t round;        /* a power of two; the buckets number round + split */
    size_t split;
    uint64_t count;
};

typedef int object_visitor(void *context, struct object *object);

static inline struct store_key object_key(const struct object *object)
{
    return (struct store_key){object->owner, object->name, object->name_length};
}

int table_init(struct table *table, const struct env *env);
/* Frees the objects, but not their entries. */
void table_free(struct table *table);

struct object *table_find(const struct table *table, uint32_t container,
                          const struct store_key *key);
/* Finds the object or adds it, and its family's head too. NULL without memory. */
struct object *table_get(struct table *table, uint32_t container, const struct store_key *key);
/* Frees the object if it has no entries, no values on flash and no members; likewise its head. */
void table_prune(struct table *table, struct object *object);

/* Visits every object, in no order. Nonzero stops. */
int table_walk(const struct table *table, object_visitor *visit, void *context);
/* As the table grows, an object moves only to a later bucket. */
int table_walk_bucket(const struct table *table, size_t index, object_visitor *visit,
                      void *context);
static inline size_t table_buckets(const struct table *table)
{
    return table->round + table->split;
}
/* Visits the head's members in order, from the name in `from`. Nonzero stops. */
int family_walk(const struct object *head, const struct store_key *from, object_visitor *visit,
                void *context);

void family_add(struct object *head, struct object *member);
void family_remove(struct object *head, const struct object *member);

#endif
