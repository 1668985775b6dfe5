/* A family's members in order of name: a B+ tree.
 *
 * 1. A slot leads to a member, or above the leaves to a subtree. It has the first bytes of that
 *    member's name, or of the subtree's first, so a search seldom looks at any other member.
 * 2. No tier is empty. Only the top can be smaller than TIER_BYTES_MAX.
 * 3. A family of one has no tree at all, as most files have one chunk. */
#include "base/arith.h"
#include "store/index/table.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

struct slot {
    uint64_t prefix;
    pool_ref ref;
} __attribute__((packed, aligned(4)));

/* A node of the tree. */
struct tier {
    uint8_t height; /* 0 for a leaf */
    uint8_t count;
    uint16_t bytes;
    struct slot slots[];
};

enum {
    TIER_BYTES_MIN = 32,
    TIER_BYTES_MAX = 512,
    SLOTS_MAX = (TIER_BYTES_MAX - sizeof(struct tier)) / sizeof(struct slot),
    SCOUTED_HEIGHT = 3,                   /* a lower tree stays in the cache by itself */
    MERGED_SLOTS_MAX = SLOTS_MAX * 3 / 4, /* so that the next addition does not undo a merge */
};

/* A name that is looked for. */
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

static struct tier *child_of(const struct table *table, const struct tier *tier, uint32_t index)
{
    return pool_at(&table->trees, tier->slots[index].ref);
}

static struct object *first_under(const struct table *table, const struct tier *tier,
                                  uint32_t index)
{
    for (; tier->height > 0; index = 0)
        tier = child_of(table, tier, index);
    return pool_at(&table->objects, tier->slots[index].ref);
}

static void prefetch(const struct tier *tier)
{
#pragma GCC unroll 8
    for (size_t at = 0; at < TIER_BYTES_MAX; at += CACHE_LINE_BYTES)
        __builtin_prefetch((const void *)((uintptr_t)tier + at));
}

/* How many slots have a prefix up to this. It has no branch on names, which would be guessed wrong
 * half the time. */
static uint32_t count_up_to(const struct tier *tier, uint64_t prefix)
{
    size_t low = 0;
    for (size_t span = tier->count; span > 1; span -= span / 2)
        low += tier->slots[low + span / 2].prefix <= prefix ? span / 2 : 0;
    return (uint32_t)low + (tier->slots[low].prefix <= prefix);
}

/* How many slots start at or before the name. */
static uint32_t rank_in(const struct tier *tier, const struct probe *probe)
{
    prefetch(tier);
    uint32_t high = count_up_to(tier, probe->prefix);
    uint32_t low = high;
    while (low > 0 && tier->slots[low - 1].prefix == probe->prefix)
        low--;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (compare(first_under(probe->table, tier, middle), probe) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The slot that has the name, if any has. */
static uint32_t index_in(const struct tier *tier, const struct probe *probe)
{
    return max_u32(rank_in(tier, probe), 1) - 1;
}

static size_t lead_index(uint64_t prefix)
{
    return scatter(prefix) % LEADS;
}

/* The leaf for a name, if a lead tells it for sure. */
static struct tier *follow_lead(const struct object *head, const struct probe *probe)
{
    const struct lead *lead = &probe->table->leads[lead_index(probe->prefix)];
    struct tier *leaf = lead->head == head ? lead->leaf : NULL;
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
        struct tier *tier = table->has_leads ? follow_lead(head, &probe) : NULL;
        if (!tier)
            tier = pool_at(&table->trees, ref);
        while (tier->height > 0)
            tier = child_of(table, tier, index_in(tier, &probe));
        uint32_t rank = rank_in(tier, &probe);
        *gap = (struct family_gap){tier, rank};
        if (rank == 0 || tier->slots[rank - 1].prefix != probe.prefix)
            return NULL;
        ref = tier->slots[rank - 1].ref;
    }
    struct object *member = pool_at(&table->objects, ref);
    return member && compare(member, &probe) == 0 ? member : NULL;
}

bool family_scout(const struct table *table, struct object *head, const struct store_key *key,
                  struct family_scout *scout)
{
    if (!head->has_tree)
        return false;
    *scout = (struct family_scout){head, pool_at(&table->trees, family_root(head)->members),
                                   probe_for(table, key->name, key->name_length).prefix};
    return scout->tier->height >= SCOUTED_HEIGHT;
}

void family_prefetch(struct table *table, struct family_scout *scouts, size_t count)
{
    table->has_leads |= count > 0;
    while (count > 0) {
        size_t left = 0;
        for (size_t i = 0; i < count; i++) {
            struct family_scout scout = scouts[i];
            bool ends = scout.tier->height == 1;
            uint32_t rank = count_up_to(scout.tier, scout.prefix);
            scout.tier = child_of(table, scout.tier, max_u32(rank, 1) - 1);
            prefetch(scout.tier);
            if (ends)
                table->leads[lead_index(scout.prefix)] = (struct lead){scout.head, scout.tier};
            else
                scouts[left++] = scout;
        }
        count = left;
    }
}

static struct tier *tier_new(struct table *table, uint32_t height, uint32_t bytes)
{
    struct tier *tier = pool_take(&table->trees, bytes);
    if (tier)
        *tier = (struct tier){.height = (uint8_t)height, .bytes = (uint16_t)bytes};
    return tier;
}

static bool is_full(const struct tier *tier)
{
    return sizeof *tier + (tier->count + 1U) * sizeof(struct slot) > tier->bytes;
}

static struct slot slot_for(const struct tier *tier)
{
    return (struct slot){tier->slots[0].prefix, pool_ref_of(tier)};
}

static void insert_slot(struct tier *tier, uint32_t index, struct slot slot)
{
    memmove(&tier->slots[index + 1], &tier->slots[index], (tier->count++ - index) * sizeof slot);
    tier->slots[index] = slot;
}

static void remove_slot(struct tier *tier, uint32_t index)
{
    memmove(&tier->slots[index], &tier->slots[index + 1],
            (--tier->count - index) * sizeof(struct slot));
}

/* Appends all but the first `kept` to another tier. */
static void move_slots(struct tier *from, uint32_t kept, struct tier *to)
{
    uint32_t count = from->count - kept;
    memcpy(&to->slots[to->count], &from->slots[kept], count * sizeof(struct slot));
    to->count = (uint8_t)(to->count + count);
    from->count = (uint8_t)kept;
}

/* Returns the top of the tree, with room for one more slot; or NULL. */
static struct tier *widen_top(struct table *table, struct object *head)
{
    pool_ref ref = family_root(head)->members;
    struct tier *old = head->has_tree ? pool_at(&table->trees, ref) : NULL;
    if (old && !is_full(old))
        return old;
    bool is_larger = old && old->bytes < TIER_BYTES_MAX;
    struct tier *top = is_larger ? tier_new(table, old->height, 2U * old->bytes)
                                 : tier_new(table, old ? old->height + 1U : 0, TIER_BYTES_MIN);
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

/* Takes away tops that have one slot. */
static void lower_top(struct table *table, struct object *head)
{
    while (head->has_tree) {
        struct tier *top = pool_at(&table->trees, family_root(head)->members);
        if (top->count > 1)
            return;
        head->has_tree = top->height > 0;
        family_root(head)->members = top->slots[0].ref;
        pool_give(&table->trees, top);
    }
}

/* A family that grows at its end, as a file does, leaves its tiers full and not half so. */
static int split(struct table *table, struct tier *parent, uint32_t index, bool is_last,
                 const struct probe *probe)
{
    struct tier *full = child_of(table, parent, index);
    struct tier *added = tier_new(table, full->height, TIER_BYTES_MAX);
    if (!added)
        return -ENOMEM;
    bool appends = is_last && rank_in(full, probe) == SLOTS_MAX;
    move_slots(full, appends ? SLOTS_MAX - 1 : SLOTS_MAX / 2, added);
    insert_slot(parent, index + 1, slot_for(added));
    return 0;
}

/* Full tiers are split on the way down, so a failure leaves a sound tree. */
static int add_under(struct table *table, struct tier *tier, bool is_last,
                     const struct probe *probe, pool_ref member)
{
    if (tier->height == 0) {
        insert_slot(tier, rank_in(tier, probe), (struct slot){probe->prefix, member});
        return 0;
    }
    uint32_t index = index_in(tier, probe);
    if (is_full(child_of(table, tier, index))) {
        if (split(table, tier, index, is_last && index + 1 == tier->count, probe) < 0)
            return -ENOMEM;
        index = index_in(tier, probe);
    }
    struct tier *child = child_of(table, tier, index);
    int result = add_under(table, child, is_last && index + 1 == tier->count, probe, member);
    tier->slots[index].prefix = child->slots[0].prefix;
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
    if (gap.index > 0 && !is_full(gap.leaf)) { /* so no tier above it changes */
        insert_slot(gap.leaf, gap.index, (struct slot){probe.prefix, pool_ref_of(member)});
        return 0;
    }
    struct tier *top = widen_top(table, head);
    int result = top ? add_under(table, top, true, &probe, pool_ref_of(member)) : -ENOMEM;
    if (result < 0)
        lower_top(table, head);
    return result;
}

/* Joins a child and the next one, if they are small. */
static void merge(struct table *table, struct tier *parent, uint32_t index)
{
    struct tier *left = child_of(table, parent, index);
    struct tier *right = child_of(table, parent, index + 1);
    if (left->count + right->count > MERGED_SLOTS_MAX)
        return;
    move_slots(right, 0, left);
    remove_slot(parent, index + 1);
    pool_give(&table->trees, right);
}

static void remove_under(struct table *table, struct tier *tier, const struct probe *probe)
{
    uint32_t index = index_in(tier, probe);
    struct tier *child = tier->height > 0 ? child_of(table, tier, index) : NULL;
    if (child)
        remove_under(table, child, probe);
    if (!child || child->count == 0) {
        remove_slot(tier, index);
        pool_give(&table->trees, child);
        return;
    }
    tier->slots[index].prefix = child->slots[0].prefix;
    if (child->count > SLOTS_MAX / 2)
        return;
    if (index + 1 < tier->count)
        merge(table, tier, index);
    if (index > 0)
        merge(table, tier, index - 1);
}

void family_remove(struct table *table, struct object *head, const struct object *member)
{
    if (!head->has_tree) {
        family_root(head)->members = 0;
        return;
    }
    if (table->has_leads)
        memset(table->leads, 0, sizeof table->leads);
    table->has_leads = false;
    struct probe probe = probe_for(table, member->name, member->name_length);
    remove_under(table, pool_at(&table->trees, family_root(head)->members), &probe);
    lower_top(table, head);
}

/* `from` is NULL where all that follows comes after it. */
static int walk_under(const struct table *table, const struct tier *tier, const struct probe *from,
                      object_visitor *visit, void *context)
{
    int result = 0;
    for (uint32_t i = from ? index_in(tier, from) : 0; i < tier->count && result == 0; i++) {
        if (tier->height > 0)
            result = walk_under(table, child_of(table, tier, i), from, visit, context);
        else if (!from || compare(first_under(table, tier, i), from) >= 0)
            result = visit(context, first_under(table, tier, i));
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
