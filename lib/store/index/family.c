/* The members of a family, in order of name: a B+ tree.
 *
 * 1. A slot leads to a member, or above the leaves to a subtree. It has a prefix: the first 8
 *    bytes of the name of that member, or of the subtree's first. So a search seldom looks at
 *    any other member.
 * 2. No node is empty. Only the top node can be smaller than NODE_BYTES_MAX.
 * 3. A family with one member has no tree at all, as most files have one chunk. */
#include "base/arith.h"
#include "store/index/table.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

struct slot {
    uint64_t prefix;
    pool_ref ref;
} __attribute__((packed, aligned(4)));

struct tree_node {
    uint8_t height; /* 0 for a leaf */
    uint8_t count;
    uint16_t bytes;
    struct slot slots[];
};

enum {
    NODE_BYTES_MIN = 32,
    NODE_BYTES_MAX = 512,
    SLOTS_MAX = (NODE_BYTES_MAX - sizeof(struct tree_node)) / sizeof(struct slot),
    PREFETCHED_HEIGHT = 3,                /* a lower tree stays in the CPU's cache */
    MERGED_SLOTS_MAX = SLOTS_MAX * 3 / 4, /* so that the next addition does not undo a merge */
};

/* A name that is being looked up, with its prefix. */
struct probe {
    const struct table *table;
    const uint8_t *name;
    uint32_t length;
    uint64_t prefix;
};

static struct probe probe_for(const struct table *table, const uint8_t *name, uint32_t length)
{
    uint64_t start = 0;
    if (length >= sizeof start) {
        memcpy(&start, name, sizeof start);
        start = be64toh(start);
    } else {
        for (uint32_t i = 0; i < length; i++)
            start |= (uint64_t)name[i] << (56 - 8 * i);
    }
    return (struct probe){table, name, length, start};
}

static int compare(const struct object *member, const struct probe *probe)
{
    uint32_t shared = min_u32(member->name_length, probe->length);
    int order = shared > 0 ? memcmp(member->name, probe->name, shared) : 0;
    return order != 0 ? order : compare_u64(member->name_length, probe->length);
}

static struct tree_node *child_of(const struct table *table, const struct tree_node *node,
                                  uint32_t index)
{
    return pool_at(&table->trees, node->slots[index].ref);
}

static struct object *first_under(const struct table *table, const struct tree_node *node,
                                  uint32_t index)
{
    for (; node->height > 0; index = 0)
        node = child_of(table, node, index);
    return pool_at(&table->objects, node->slots[index].ref);
}

static void prefetch(const struct tree_node *node)
{
#pragma GCC unroll 8
    for (size_t at = 0; at < NODE_BYTES_MAX; at += CACHE_LINE_BYTES)
        __builtin_prefetch((const void *)((uintptr_t)node + at));
}

/* The number of slots whose prefix is at most `prefix`. The search has no conditional branch on the
 * names, since the CPU would mispredict it half the time. */
static uint32_t count_up_to(const struct tree_node *node, uint64_t prefix)
{
    size_t low = 0;
    for (size_t span = node->count; span > 1; span -= span / 2)
        low += node->slots[low + span / 2].prefix <= prefix ? span / 2 : 0;
    return (uint32_t)low + (node->slots[low].prefix <= prefix);
}

/* The number of slots whose first name is not after the probe's. */
static uint32_t rank_in(const struct tree_node *node, const struct probe *probe)
{
    prefetch(node);
    uint32_t high = count_up_to(node, probe->prefix);
    uint32_t low = high;
    while (low > 0 && node->slots[low - 1].prefix == probe->prefix)
        low--;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (compare(first_under(probe->table, node, middle), probe) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The slot that leads to the name, if the name is in the tree. */
static uint32_t index_in(const struct tree_node *node, const struct probe *probe)
{
    return max_u32(rank_in(node, probe), 1) - 1;
}

static size_t hint_index(uint64_t prefix)
{
    return quick_hash(prefix) % LEAF_HINTS;
}

/* The leaf for the name, if a hint identifies it for certain; or else NULL. */
static struct tree_node *hinted_leaf(const struct object *head, const struct probe *probe)
{
    const struct leaf_hint *hint = &probe->table->leaf_hints[hint_index(probe->prefix)];
    struct tree_node *leaf = hint->head == head ? hint->leaf : NULL;
    return leaf && leaf->slots[0].prefix < probe->prefix &&
                   probe->prefix < leaf->slots[leaf->count - 1].prefix
               ? leaf
               : NULL;
}

struct object *family_find(const struct table *table, struct object *head,
                           const struct store_key *key, struct family_gap *gap)
{
    struct probe probe = probe_for(table, key->name, key->name_length);
    pool_ref ref = family_root(head)->members;
    *gap = (struct family_gap){0};
    if (head->has_tree) {
        struct tree_node *node = table->has_leaf_hints ? hinted_leaf(head, &probe) : NULL;
        if (!node)
            node = pool_at(&table->trees, ref);
        while (node->height > 0)
            node = child_of(table, node, index_in(node, &probe));
        uint32_t rank = rank_in(node, &probe);
        *gap = (struct family_gap){node, rank};
        if (rank == 0 || node->slots[rank - 1].prefix != probe.prefix)
            return NULL;
        ref = node->slots[rank - 1].ref;
    }
    struct object *member = pool_at(&table->objects, ref);
    return member && compare(member, &probe) == 0 ? member : NULL;
}

bool family_begin_descent(const struct table *table, struct object *head,
                          const struct store_key *key, struct family_descent *descent)
{
    if (!head->has_tree)
        return false;
    *descent = (struct family_descent){head, pool_at(&table->trees, family_root(head)->members),
                                       probe_for(table, key->name, key->name_length).prefix};
    return descent->node->height >= PREFETCHED_HEIGHT;
}

void family_prefetch(struct table *table, struct family_descent *descents, size_t count)
{
    table->has_leaf_hints |= count > 0;
    while (count > 0) {
        size_t left = 0;
        for (size_t i = 0; i < count; i++) {
            struct family_descent descent = descents[i];
            bool ends = descent.node->height == 1;
            uint32_t rank = count_up_to(descent.node, descent.prefix);
            descent.node = child_of(table, descent.node, max_u32(rank, 1) - 1);
            prefetch(descent.node);
            if (ends)
                table->leaf_hints[hint_index(descent.prefix)] =
                    (struct leaf_hint){descent.head, descent.node};
            else
                descents[left++] = descent;
        }
        count = left;
    }
}

static struct tree_node *node_new(struct table *table, uint32_t height, uint32_t bytes)
{
    struct tree_node *node = pool_take(&table->trees, bytes);
    if (node)
        *node = (struct tree_node){.height = (uint8_t)height, .bytes = (uint16_t)bytes};
    return node;
}

static bool is_full(const struct tree_node *node)
{
    return sizeof *node + (node->count + 1U) * sizeof(struct slot) > node->bytes;
}

static struct slot slot_for(const struct tree_node *node)
{
    return (struct slot){node->slots[0].prefix, pool_ref_of(node)};
}

static void insert_slot(struct tree_node *node, uint32_t index, struct slot slot)
{
    memmove(&node->slots[index + 1], &node->slots[index], (node->count++ - index) * sizeof slot);
    node->slots[index] = slot;
}

static void remove_slot(struct tree_node *node, uint32_t index)
{
    memmove(&node->slots[index], &node->slots[index + 1],
            (--node->count - index) * sizeof(struct slot));
}

/* Moves all slots but the first `kept` to the end of another node. */
static void move_slots(struct tree_node *from, uint32_t kept, struct tree_node *to)
{
    uint32_t count = from->count - kept;
    memcpy(&to->slots[to->count], &from->slots[kept], count * sizeof(struct slot));
    to->count = (uint8_t)(to->count + count);
    from->count = (uint8_t)kept;
}

/* Makes room for one more slot in the top node, and returns that node. Returns NULL without
 * memory. */
static struct tree_node *widen_top(struct table *table, struct object *head)
{
    pool_ref ref = family_root(head)->members;
    struct tree_node *old = head->has_tree ? pool_at(&table->trees, ref) : NULL;
    if (old && !is_full(old))
        return old;
    bool is_larger = old && old->bytes < NODE_BYTES_MAX;
    struct tree_node *top = is_larger ? node_new(table, old->height, 2U * old->bytes)
                                      : node_new(table, old ? old->height + 1U : 0, NODE_BYTES_MIN);
    if (!top)
        return NULL;
    if (is_larger) {
        move_slots(old, 0, top);
        pool_give(&table->trees, old);
    } else if (old) {
        insert_slot(top, 0, slot_for(old));
    } else {
        const struct object *only = pool_at(&table->objects, ref);
        struct probe probe = probe_for(table, only->name, only->name_length);
        insert_slot(top, 0, (struct slot){probe.prefix, ref});
    }
    head->has_tree = true;
    family_root(head)->members = pool_ref_of(top);
    return top;
}

/* Removes top nodes for as long as the top has only one slot. */
static void lower_top(struct table *table, struct object *head)
{
    while (head->has_tree) {
        struct tree_node *top = pool_at(&table->trees, family_root(head)->members);
        if (top->count > 1)
            return;
        head->has_tree = top->height > 0;
        family_root(head)->members = top->slots[0].ref;
        pool_give(&table->trees, top);
    }
}

/* Splits a full child. If the family is growing at its end, as a file does, the old node stays
 * nearly full instead of half full. */
static int split(struct table *table, struct tree_node *parent, uint32_t index, bool is_last,
                 const struct probe *probe)
{
    struct tree_node *full = child_of(table, parent, index);
    struct tree_node *added = node_new(table, full->height, NODE_BYTES_MAX);
    if (!added)
        return -ENOMEM;
    bool appends = is_last && rank_in(full, probe) == SLOTS_MAX;
    move_slots(full, appends ? SLOTS_MAX - 1 : SLOTS_MAX / 2, added);
    insert_slot(parent, index + 1, slot_for(added));
    return 0;
}

/* Full nodes are split on the way down, so a failure leaves a sound tree. */
static int add_under(struct table *table, struct tree_node *node, bool is_last,
                     const struct probe *probe, pool_ref member)
{
    if (node->height == 0) {
        insert_slot(node, rank_in(node, probe), (struct slot){probe->prefix, member});
        return 0;
    }
    uint32_t index = index_in(node, probe);
    if (is_full(child_of(table, node, index))) {
        if (split(table, node, index, is_last && index + 1 == node->count, probe) < 0)
            return -ENOMEM;
        index = index_in(node, probe);
    }
    struct tree_node *child = child_of(table, node, index);
    int result = add_under(table, child, is_last && index + 1 == node->count, probe, member);
    node->slots[index].prefix = child->slots[0].prefix;
    return result;
}

int family_add(struct table *table, struct object *head, const struct object *member,
               struct family_gap gap)
{
    if (family_root(head)->members == 0) {
        family_root(head)->members = pool_ref_of(member);
        return 0;
    }
    struct probe probe = probe_for(table, member->name, member->name_length);
    if (gap.index > 0 && !is_full(gap.leaf)) { /* no node above the leaf changes */
        insert_slot(gap.leaf, gap.index, (struct slot){probe.prefix, pool_ref_of(member)});
        return 0;
    }
    struct tree_node *top = widen_top(table, head);
    int result = top ? add_under(table, top, true, &probe, pool_ref_of(member)) : -ENOMEM;
    if (result < 0)
        lower_top(table, head);
    return result;
}

/* Joins a child with the next one, if both are small. */
static void merge(struct table *table, struct tree_node *parent, uint32_t index)
{
    struct tree_node *left = child_of(table, parent, index);
    struct tree_node *right = child_of(table, parent, index + 1);
    if (left->count + right->count > MERGED_SLOTS_MAX)
        return;
    move_slots(right, 0, left);
    remove_slot(parent, index + 1);
    pool_give(&table->trees, right);
}

static void remove_under(struct table *table, struct tree_node *node, const struct probe *probe)
{
    uint32_t index = index_in(node, probe);
    struct tree_node *child = node->height > 0 ? child_of(table, node, index) : NULL;
    if (child)
        remove_under(table, child, probe);
    if (!child || child->count == 0) {
        remove_slot(node, index);
        pool_give(&table->trees, child);
        return;
    }
    node->slots[index].prefix = child->slots[0].prefix;
    if (child->count > SLOTS_MAX / 2)
        return;
    if (index + 1 < node->count)
        merge(table, node, index);
    if (index > 0)
        merge(table, node, index - 1);
}

void family_remove(struct table *table, struct object *head, const struct object *member)
{
    if (!head->has_tree) {
        family_root(head)->members = 0;
        return;
    }
    if (table->has_leaf_hints)
        memset(table->leaf_hints, 0, sizeof table->leaf_hints);
    table->has_leaf_hints = false;
    struct probe probe = probe_for(table, member->name, member->name_length);
    remove_under(table, pool_at(&table->trees, family_root(head)->members), &probe);
    lower_top(table, head);
}

/* `from` is NULL for a subtree that lies wholly after the start of the walk. */
static int walk_under(const struct table *table, const struct tree_node *node,
                      const struct probe *from, object_visitor *visit, void *context)
{
    int result = 0;
    for (uint32_t i = from ? index_in(node, from) : 0; i < node->count && result == 0; i++) {
        if (node->height > 0)
            result = walk_under(table, child_of(table, node, i), from, visit, context);
        else if (!from || compare(first_under(table, node, i), from) >= 0)
            result = visit(context, first_under(table, node, i));
        from = NULL;
    }
    return result;
}

int family_walk(const struct table *table, struct object *head, const struct store_key *from,
                object_visitor *visit, void *context)
{
    struct probe probe = probe_for(table, from->name, from->name_length);
    pool_ref ref = family_root(head)->members;
    if (head->has_tree)
        return walk_under(table, pool_at(&table->trees, ref), &probe, visit, context);
    struct object *only = pool_at(&table->objects, ref);
    return only && compare(only, &probe) >= 0 ? visit(context, only) : 0;
}
