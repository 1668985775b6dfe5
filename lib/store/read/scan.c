/* Listing the objects of a view, and the objects in which two views differ. */
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/read.h"
#include "store/read/read.h"
#include "store/versions/versions.h"

enum {
    STRETCH_BYTES = 2048,
    STRETCHES = 4096,
};

struct scan {
    const struct view *view;
    store_visitor *visit;
    void *context;
};

static int exists(void *context, struct object *object)
{
    const struct scan *scan = context;
    return chain_blocks(object, scan->view->version) != 0;
}

static int visit_member(void *context, struct object *object)
{
    const struct scan *scan = context;
    struct store_key key = object_key(object);
    return exists(context, object) ? scan->visit(scan->context, &key) : 0;
}

int store_scan(const struct view *view, const struct store_key *from, store_visitor *visit,
               void *context)
{
    struct object *head = view_find_object(view, &(struct store_key){.owner = from->owner});
    struct scan scan = {view, visit, context};
    return head ? family_walk(&view->container->store->index.table, head, from, visit_member, &scan)
                : 0;
}

static int is_any(void *context, struct object *object)
{
    return 1;
}

bool store_may_have_members(const struct view *view, const struct store_key *from)
{
    struct object *head = view_find_object(view, &(struct store_key){.owner = from->owner});
    return head && family_walk(&view->container->store->index.table, head, from, is_any, NULL) != 0;
}

static int visit_family(void *context, struct object *object)
{
    const struct scan *scan = context;
    if (object->container != scan->view->container->id || object->name_length > 0)
        return 0;
    struct store_key key = object_key(object);
    if (!exists(context, object) &&
        !family_walk(&scan->view->container->store->index.table, object, &key, exists, context))
        return 0;
    return scan->visit(scan->context, &key);
}

int store_scan_families(const struct view *view, store_visitor *visit, void *context)
{
    struct scan scan = {view, visit, context};
    return table_walk(&view->container->store->index.table, visit_family, &scan);
}

static int scan_side(const struct version *side, const struct version *other, store_visitor *visit,
                     void *context)
{
    for (const struct version *version = side; !version_sees(other, version);
         version = version->parent) {
        for (const struct chain_entry *entry = version_first_entry(version); entry;
             entry = version_next_entry(entry)) {
            struct store_key key = object_key(chain_entry_object(entry));
            int result =
                chain_newest(chain_entry_object(entry), side) == entry ? visit(context, &key) : 0;
            if (result != 0)
                return result;
        }
    }
    return 0;
}

int store_scan_changes(const struct view *a, const struct view *b, store_visitor *visit,
                       void *context)
{
    int result = scan_side(a->version, b->version, visit, context);
    return result != 0 ? result : scan_side(b->version, a->version, visit, context);
}

/* The entries of a version tend to lie together in memory, but a mount lists them in another order.
 * Following that list would wait for memory at each entry, so the first entry that is met in a
 * stretch of memory prefetches the others. */
static void prefetch_neighbours(const struct chain_entry *entry, uint16_t seen[STRETCHES])
{
    uintptr_t stretch = (uintptr_t)entry / STRETCH_BYTES;
    uint16_t tag = (uint16_t)(stretch / STRETCHES);
    if (seen[stretch % STRETCHES] == tag)
        return;
    seen[stretch % STRETCHES] = tag;
    for (size_t offset = 0; offset < STRETCH_BYTES; offset += sizeof *entry)
        __builtin_prefetch((const void *)(stretch * STRETCH_BYTES + offset));
}

int store_scan_some_changes(const struct view *old, const struct view *new, size_t writes_max,
                            bool (*is_wanted)(void *context, struct store_change change),
                            store_visitor *visit, void *context)
{
    const struct version *sides[] = {old->version, new->version};
    uint16_t seen[STRETCHES] = {0};
    for (int is_new = 0; is_new <= 1; is_new++) {
        for (const struct version *version = sides[is_new]; !version_sees(sides[!is_new], version);
             version = version->parent) {
            size_t writes = 0;
            for (const struct chain_entry *entry = version_first_entry(version); entry;
                 entry = version_next_entry(entry)) {
                prefetch_neighbours(entry, seen);
                bool is_deletion = chain_entry_kind(entry) == KIND_TOMBSTONE;
                if (is_new && !is_deletion && writes++ == writes_max)
                    break;
                if (!is_wanted(context, (struct store_change){entry->name_length, is_new,
                                                              is_deletion, entry->older != NULL}))
                    continue;
                struct store_key key = object_key(chain_entry_object(entry));
                int result = visit(context, &key);
                if (result != 0)
                    return result;
            }
        }
    }
    return 0;
}

static uint64_t count_side(const struct version *side, const struct version *other)
{
    uint64_t count = 0;
    for (const struct version *version = side; !version_sees(other, version);
         version = version->parent)
        count += version->entry_count;
    return count;
}

uint64_t store_count_changes(const struct view *a, const struct view *b)
{
    return count_side(a->version, b->version) + count_side(b->version, a->version);
}

struct store_change_counts store_count_changes_by_kind(const struct view *old,
                                                       const struct view *new)
{
    struct store_change_counts counts = {.in_old = count_side(old->version, new->version)};
    for (const struct version *version = new->version; !version_sees(old->version, version);
         version = version->parent) {
        counts.deletions += version->tombstone_count;
        counts.writes += version->entry_count - version->tombstone_count;
    }
    return counts;
}
