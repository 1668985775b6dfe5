/* The object table. A hash table finds the head of a family, and the head has a search tree of the
 * members. Only owners are hashed, and the store gives those out, so a user's choice of names
 * cannot crowd a bucket. The table has no lock of its own. */
#ifndef VOFS_STORE_INDEX_TABLE_H
#define VOFS_STORE_INDEX_TABLE_H

#include "base/env.h"
#include "base/hash.h"
#include "base/pool.h"
#include "store/public/types.h"

/* A small file takes three objects, so every byte here counts. */
struct object {
    struct chain_entry *chain;
    uint64_t owner;
    uint32_t values_on_flash; /* its records on flash, dead or live, that are not tombstones */
    unsigned container : 11;
    unsigned name_length : 12;
    unsigned has_tree : 1; /* it is the head of more than one member */
    uint8_t name[];
};

/* What a head has in place of a name. */
struct family_root {
    pool_ref next_in_bucket;
    pool_ref members; /* 0, the only member, or the top node of a tree */
};

enum {
    RECENT_HEADS = 64,
    LEAF_HINTS = 256,
};

/* A table must not move in memory. */
struct table {
    struct pool objects;
    struct pool trees;
    struct hash heads;
    struct object *recent[RECENT_HEADS]; /* a cache by owner, as writes keep to few families */
    /* The leaves that family_prefetch() has reached, by the prefix of the name. They are valid
     * until a member is removed. */
    struct leaf_hint {
        const struct object *head;
        struct tree_node *leaf;
    } leaf_hints[LEAF_HINTS];
    bool has_leaf_hints;
};

/* A nonzero result stops the walk, and becomes the walk's result. */
typedef int object_visitor(void *context, struct object *object);

/* The object's key. It points into the object. */
static inline struct store_key object_key(const struct object *object)
{
    return (struct store_key){object->owner, object->name, object->name_length};
}

/* The links that follow a head in memory. A member has none. */
static inline struct family_root *family_root(struct object *head)
{
    return (struct family_root *)(head + 1);
}

/* Makes an empty table, and takes the secret for its hash from `env`. */
void table_init(struct table *table, const struct env *env);
/* Frees the objects, but not their chain entries. */
void table_free(struct table *table);

/* The object with this key, or NULL. */
struct object *table_find(const struct table *table, uint32_t container,
                          const struct store_key *key);
/* Finds the object, or adds it and if need be its family's head. Returns NULL without memory. */
struct object *table_get(struct table *table, uint32_t container, const struct store_key *key);
/* The head of the family if a recent table_get() has cached it, and otherwise NULL. */
struct object *table_recent(const struct table *table, uint32_t container, uint64_t owner);
/* Frees the object if it has no chain entries, no values on flash and no members. If it was a
 * member, its head is then pruned likewise. */
void table_prune(struct table *table, struct object *object);

/* Steps through the objects in the order of their memory. Start from a cursor of 0; NULL is the
 * end. The table may change between calls: an object that is there all along comes exactly once. */
struct object *table_next(const struct table *table, pool_ref *cursor);
/* Visits all objects in the order of table_next(). */
int table_walk(const struct table *table, object_visitor *visit, void *context);

/* --- The members of one family: family.c. These calls use only the name of a key. --- */

/* The place in a tree at which a new member belongs. It is valid until the family changes. */
struct family_gap {
    struct tree_node *leaf;
    uint32_t index;
};
/* Returns the member with this name. If there is none, returns NULL and sets `*gap`. */
struct object *family_find(const struct table *table, struct object *head,
                           const struct store_key *key, struct family_gap *gap);
/* Adds a member at the gap that family_find() gave for its name. Returns 0 or -ENOMEM. */
int family_add(struct table *table, struct object *head, const struct object *member,
               struct family_gap gap);
/* Takes a member out of the family, without freeing it. The member must be in the family. */
void family_remove(struct table *table, struct object *head, const struct object *member);
/* Visits the members in order of name, from the name in `from` on. */
int family_walk(const struct table *table, struct object *head, const struct store_key *from,
                object_visitor *visit, void *context);

/* The way down a tree to one name that will soon be looked up. */
struct family_descent {
    const struct object *head;
    struct tree_node *node;
    uint64_t prefix;
};
/* Prepares a descent to the name. Returns false if the family is too small to gain from one. */
bool family_begin_descent(const struct table *table, struct object *head,
                          const struct store_key *key, struct family_descent *descent);
/* Runs the descents side by side, so that their waits for memory overlap, and leaves hints for the
 * lookups. It changes only their speed. Overwrites `descents`. */
void family_prefetch(struct table *table, struct family_descent *descents, size_t count);

#endif
