/* The views are ranked by the `enter` of their versions, so those that see a version have
 * consecutive ranks. An entry is seen by the range of its version, less the ranges of the newer
 * entries for the same block. Such ranges nest, so one sweep over a chain finds them all.
 *
 * The transactions come last, in the same order. Each is alone in seeing its own entries. */
#include "store/public/census.h"
#include "base/arith.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/versions/versions.h"

#include <errno.h>
#include <string.h>

enum {
    STEP_ENTRIES = 16384,
    STEP_ENTRIES_PER_VIEW = 8, /* so that ranking the views takes a small part of a step */
};
#define PRIVATE_ORDER (UINT64_C(1) << 63)

struct rank {
    uint64_t order;
    struct store_holder holder;
    enum holder_kind kind;
    uint32_t before[HOLDER_KINDS]; /* how many views of each kind have lower ranks */
};

/* An entry of the chain that is being swept. */
struct layer {
    uint64_t order;
    const struct chain_entry *entry;
    uint32_t first, end; /* the ranks that see its version */
    struct layer *below; /* in the sweep's stack */
    enum holder_kind kind;
    uint64_t bytes; /* not yet reported */
};

/* A range of ranks that get their blocks from one layer. */
struct stretch {
    struct layer *layer;
    uint32_t first, end;
};

struct counter {
    struct buffer ranks; /* sorted, with one more at the end that stands for no view */
    struct buffer layers, stretches;
    uint32_t listed_at;
    store_share_visitor *visit;
    void *context;
    int64_t work;
};

static uint64_t order_of(const struct version *version)
{
    return version->enter | (version->in_transaction ? PRIVATE_ORDER : 0);
}

static int add_rank(struct counter *counter, const struct view *view, const struct view *owner)
{
    struct rank rank = {
        .order = order_of(view->version),
        .holder = {owner->info.id, {view->info.id.number + (view != owner ? BASE_ALIAS : 0)}},
        .kind = view->is_history                   ? HELD_BY_HISTORY
                : view->info.kind == VIEW_LIVE     ? HELD_BY_LIVE
                : view->info.kind == VIEW_SNAPSHOT ? HELD_BY_SNAPSHOT
                                                   : HELD_BY_TRANSACTION};
    return buffer_append(&counter->ranks, &rank, sizeof rank);
}

static int rank_views(struct counter *counter, const struct container *container)
{
    const struct view *view;
    int result = add_rank(counter, &container->live, &container->live);
    for (size_t i = 0; result == 0 && (view = view_at(&container->views.by_id, i)); i++)
        if ((result = add_rank(counter, view, view)) == 0 && view->base)
            result = add_rank(counter, view->base, view);
    if (result == 0)
        result = buffer_append(&counter->ranks, &(struct rank){.order = UINT64_MAX},
                               sizeof(struct rank));
    buffer_sort(&counter->ranks, sizeof(struct rank));
    struct rank *ranks = counter->ranks.data;
    for (size_t i = 1; i < counter->ranks.length / sizeof *ranks; i++) {
        memcpy(ranks[i].before, ranks[i - 1].before, sizeof ranks[i].before);
        ranks[i].before[ranks[i - 1].kind]++;
    }
    return result;
}

static int list_holders(struct counter *counter, struct store_census *census)
{
    const struct rank *ranks = counter->ranks.data;
    size_t count = counter->ranks.length / sizeof *ranks - 1;
    size_t listed = census->holders.length / sizeof(struct store_holder);
    struct store_holder *list = buffer_extend(&census->holders, count * sizeof *list);
    if (!list)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        list[i] = ranks[i].holder;
    if (listed - census->listed_at == count &&
        memcmp(list - count, list, count * sizeof *list) == 0)
        census->holders.length = listed * sizeof *list;
    else
        census->listed_at = (uint32_t)listed;
    counter->listed_at = census->listed_at;
    return 0;
}

static int add_layer(struct counter *counter, const struct chain_entry *entry, uint32_t blocks)
{
    const struct version *version = entry->version;
    uint64_t order = order_of(version);
    uint64_t last = version->in_transaction ? order : version->leave;
    struct layer layer = {
        .order = order,
        .entry = entry,
        .first = (uint32_t)buffer_search(&counter->ranks, sizeof(struct rank), order),
        .end = (uint32_t)buffer_search(&counter->ranks, sizeof(struct rank), last + 1),
        .kind = HOLDER_KINDS,
        .bytes = (uint64_t)chain_entry_bytes(entry, entry->live) * count_bits(blocks) /
                 count_bits(entry->live)};
    return buffer_append(&counter->layers, &layer, sizeof layer);
}

static int add_stretch(struct counter *counter, struct stretch stretch)
{
    const struct rank *ranks = counter->ranks.data;
    if (!stretch.layer || stretch.first >= stretch.end)
        return 0;
    for (enum holder_kind kind = HELD_BY_LIVE; kind < stretch.layer->kind; kind++)
        if (ranks[stretch.end].before[kind] > ranks[stretch.first].before[kind])
            stretch.layer->kind = kind;
    return buffer_append(&counter->stretches, &stretch, sizeof stretch);
}

/* Finds the stretches of the sorted layers. */
static int sweep(struct counter *counter)
{
    struct layer *layers = counter->layers.data;
    size_t count = counter->layers.length / sizeof *layers;
    struct layer *top = NULL;
    uint32_t at = 0;
    int result = 0;
    for (size_t i = 0; i <= count && result == 0; i++) {
        uint32_t next = i < count ? layers[i].first : UINT32_MAX;
        for (; top && top->end <= next && result == 0; top = top->below) {
            result = add_stretch(counter, (struct stretch){top, at, top->end});
            at = top->end;
        }
        if (i == count || result < 0)
            break;
        result = add_stretch(counter, (struct stretch){top, at, next});
        at = next;
        layers[i].below = top;
        top = &layers[i];
    }
    return result;
}

static int report(const struct counter *counter, const struct store_key *key,
                  struct stretch stretch)
{
    struct layer *layer = stretch.layer;
    struct store_share share = {layer->bytes, counter->listed_at + stretch.first,
                                counter->listed_at + stretch.end, layer->kind,
                                chain_entry_kind(layer->entry) == KIND_TOMBSTONE};
    layer->bytes = 0;
    return counter->visit(counter->context, key, &share);
}

/* Reports blocks of which each entry has either all or none. */
static int count_blocks(struct counter *counter, const struct object *object, uint32_t blocks)
{
    struct store_key key = object_key(object);
    int result = 0;
    counter->layers.length = counter->stretches.length = 0;
    for (const struct chain_entry *entry = object->chain; entry && result == 0;
         entry = entry->older, counter->work++)
        result = entry->live & blocks ? add_layer(counter, entry, blocks) : 0;
    buffer_sort(&counter->layers, sizeof(struct layer));
    if (result == 0)
        result = sweep(counter);
    const struct stretch *stretches = counter->stretches.data;
    for (size_t i = 0; i < counter->stretches.length / sizeof *stretches && result == 0; i++)
        result = report(counter, &key, stretches[i]);
    struct layer *layers = counter->layers.data;
    for (size_t i = 0; i < counter->layers.length / sizeof *layers && result == 0; i++)
        if (layers[i].kind == HOLDER_KINDS)
            result = report(counter, &key, (struct stretch){&layers[i], 0, 0});
    return result;
}

static int count_object(struct counter *counter, const struct object *object)
{
    uint32_t left = 0;
    int result = 0;
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        left |= entry->live;
    for (uint32_t alike; left != 0 && result == 0; left &= ~alike) {
        uint32_t lowest = left & -left;
        alike = left;
        for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
            alike &= entry->live & lowest ? entry->live : ~entry->live;
        result = count_blocks(counter, object, alike);
    }
    return result;
}

int store_census_step(const struct container *container, struct store_census *census,
                      store_share_visitor *visit, void *context)
{
    struct counter counter = {.visit = visit, .context = context};
    int result = rank_views(&counter, container);
    if (result == 0)
        result = list_holders(&counter, census);
    int64_t limit =
        STEP_ENTRIES + STEP_ENTRIES_PER_VIEW * (int64_t)view_count(&container->views.by_id);
    for (const struct object *object;
         result == 0 && counter.work++ < limit &&
         (object = table_next(&container->store->index.table, &census->cursor));)
        result = object->container == container->id ? count_object(&counter, object) : 0;
    buffer_free(&counter.ranks);
    buffer_free(&counter.layers);
    buffer_free(&counter.stretches);
    return result != 0 ? result : counter.work > limit;
}
