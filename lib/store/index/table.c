/* The object table: the hash table of heads, and adding and freeing objects. */
#include "store/index/table.h"

#include <string.h>

_Static_assert(STORE_CONTAINERS_MAX <= 0x7FF && STORE_KEY_MAX <= 0xFFF, "the bit fields fit");

static struct hash_key key_of_head(const void *item)
{
    const struct object *head = item;
    return (struct hash_key){head->container, head->owner};
}

void table_init(struct table *table, const struct env *env)
{
    size_t link_offset = sizeof(struct object) + offsetof(struct family_root, next_in_bucket);
    *table = (struct table){
        .heads = {.pool = &table->objects, .link_offset = link_offset, .key_of = key_of_head}};
    env->random(env->context, table->heads.secret, sizeof table->heads.secret);
}

void table_free(struct table *table)
{
    hash_free(&table->heads);
    pool_free(&table->trees);
    pool_free(&table->objects);
}

static struct object *find_head(const struct table *table, uint32_t container, uint64_t owner)
{
    return hash_find(&table->heads, (struct hash_key){container, owner});
}

struct object *table_find(const struct table *table, uint32_t container,
                          const struct store_key *key)
{
    struct object *head = find_head(table, container, key->owner);
    struct family_gap gap;
    return head && key->name_length > 0 ? family_find(table, head, key, &gap) : head;
}

static struct object *object_new(struct table *table, uint32_t container, uint64_t owner,
                                 size_t bytes)
{
    struct object *object = pool_take(&table->objects, bytes);
    if (object)
        *object = (struct object){.owner = owner, .container = container & 0x7FF};
    return object;
}

static struct object *add_head(struct table *table, uint32_t container, uint64_t owner)
{
    struct object *head =
        object_new(table, container, owner, sizeof *head + sizeof(struct family_root));
    if (head) {
        family_root(head)->members = 0;
        hash_add(&table->heads, head);
    }
    return head;
}

static struct object *add_member(struct table *table, struct object *head,
                                 const struct store_key *key, struct family_gap gap)
{
    struct object *member = object_new(table, head->container, head->owner,
                                       offsetof(struct object, name) + key->name_length);
    if (member) {
        member->name_length = key->name_length & 0xFFFU;
        memcpy(member->name, key->name, key->name_length);
        if (family_add(table, head, member, gap) == 0)
            return member;
    }
    pool_give(&table->objects, member);
    table_prune(table, head);
    return NULL;
}

struct object *table_recent(const struct table *table, uint32_t container, uint64_t owner)
{
    struct object *head = table->recent[owner % RECENT_HEADS];
    return head && head->owner == owner && head->container == container ? head : NULL;
}

static struct object *get_head(struct table *table, uint32_t container, uint64_t owner)
{
    struct object *head = table_recent(table, container, owner);
    if (!head)
        head = find_head(table, container, owner);
    if (!head)
        head = add_head(table, container, owner);
    table->recent[owner % RECENT_HEADS] = head;
    return head;
}

struct object *table_get(struct table *table, uint32_t container, const struct store_key *key)
{
    struct object *head = get_head(table, container, key->owner);
    if (!head || key->name_length == 0)
        return head;
    struct family_gap gap;
    struct object *member = family_find(table, head, key, &gap);
    return member ? member : add_member(table, head, key, gap);
}

void table_prune(struct table *table, struct object *object)
{
    bool is_head = object->name_length == 0;
    if (object->chain || object->values_on_flash > 0 ||
        (is_head && family_root(object)->members != 0))
        return;
    if (is_head) {
        table->recent[object->owner % RECENT_HEADS] = NULL;
        hash_remove(&table->heads, object);
    } else {
        struct object *head = find_head(table, object->container, object->owner);
        family_remove(table, head, object);
        table_prune(table, head);
    }
    pool_give(&table->objects, object);
}

struct object *table_next(const struct table *table, pool_ref *cursor)
{
    pool_ref next = pool_after(&table->objects, *cursor);
    if (next != 0)
        *cursor = next;
    return pool_at(&table->objects, next);
}

int table_walk(const struct table *table, object_visitor *visit, void *context)
{
    int result = 0;
    pool_ref cursor = 0;
    for (struct object *object; result == 0 && (object = table_next(table, &cursor));)
        result = visit(context, object);
    return result;
}
