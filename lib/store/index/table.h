/* The object table. A hash table finds the head of a family, and the head has a search tree of the
 * members. Owners are numbers that the store gives out, so no name has a say in any bucket. */
#ifndef VOFS_STORE_INDEX_TABLE_H
#define VOFS_STORE_INDEX_TABLE_H

#include "base/hash.h"
#include "store/store.h"

/* There are three for a small file, so every byte counts. */
struct object {
    struct chain_entry *chain;
    uint64_t owner;
    uint32_t values_on_flash;
    unsigned container : 11;
    unsigned name_length : 12;
    unsigned has_tree : 1; /* a head of more than one member */
    uint8_t name[];
};

/* What a head has in place of a name. */
struct family_root {
    pool_ref next_in_bucket;
    pool_ref members; /* none, the only one, or the top of a tree */
};

enum {
    RECENT_HEADS = 64,
    LEADS = 256,
};

/* It must not move. */
struct table {
    struct pool objects;
    struct pool trees;
    struct hash heads;
    struct object *recent[RECENT_HEADS]; /* by owner; writes come in runs to few families */
    /* Leaves that scouts have reached, by prefix. They hold until a member is removed. */
    struct lead {
        const struct object *head;
        struct tier *leaf;
    } leads[LEADS];
    bool has_leads;
};

typedef int object_visitor(void *context, struct object *object);

static inline struct store_key object_key(const struct object *object)
{
    return (struct store_key){object->owner, object->name, object->name_length};
}

static inline struct family_root *family_root(struct object *head)
{
    return (struct family_root *)(head + 1);
}

void table_init(struct table *table, const struct env *env);
/* Frees the objects, but not their entries. */
void table_free(struct table *table);

struct object *table_find(const struct table *table, uint32_t container,
                          const struct store_key *key);
/* Finds the object or adds it, and its family's head too. NULL without memory. */
struct object *table_get(struct table *table, uint32_t container, const struct store_key *key);
/* The head, if it was got a moment ago. */
struct object *table_recent(const struct table *table, uint32_t container, uint64_t owner);
/* Frees the object if it has no entries, no values on flash and no members; likewise its head. */
void table_prune(struct table *table, struct object *object);

/* Steps through the objects as they lie in memory, from a cursor of 0 until it gives NULL. The
 * table may change in between: an object that is there all along comes once. */
struct object *table_next(const struct table *table, pool_ref *cursor);
/* Visits them all in that way. Nonzero stops. */
int table_walk(const struct table *table, object_visitor *visit, void *context);

/* family.c. Of a key, only the name counts here. */
struct family_gap {
    struct tier *leaf;
    uint32_t index;
};
/* If there is no such member, `*gap` is where it belongs until the family changes. */
struct object *family_find(const struct table *table, struct object *head,
                           const struct store_key *key, struct family_gap *gap);
/* Returns 0 or -ENOMEM. */
int family_add(struct table *table, struct object *head, const struct object *member,
               struct family_gap gap);
void family_remove(struct table *table, struct object *head, const struct object *member);
/* Visits the members in order, from the name in `from`. Nonzero stops. */
int family_walk(const struct table *table, struct object *head, const struct store_key *from,
                object_visitor *visit, void *context);

/* These two only make it faster to find some names next, by going down to them all at the same
 * time. The first returns whether the family is large enough for that to pay. */
struct family_scout {
    const struct object *head;
    struct tier *tier;
    uint64_t prefix;
};
bool family_scout(const struct table *table, struct object *head, const struct store_key *key,
                  struct family_scout *scout);
void family_prefetch(struct table *table, struct family_scout *scouts, size_t count);

#endif
