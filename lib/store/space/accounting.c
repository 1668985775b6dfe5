/* Which blocks only restore points hold.
 *
 * A span is a run of versions that would merge into one if there were no restore points. A block
 * that a later version of its span has overwritten is hidden: only points hold it. So is all of a
 * version that only points see, whose span is 0. Shelved work counts as a point here.
 *
 * A write hides what it overwrites at once. When views come and go, spans are drawn anew in the
 * background, and the entries of each version that has changed its span are weighed again. */
#include "store/internal.h"

static struct chain_entry *next_in_span(const struct chain_entry *entry)
{
    for (struct chain_entry *older = entry->older; older; older = older->older) {
        if (older->version->span == entry->version->span)
            return older;
        if (version_sees(entry->version, older->version))
            break;
    }
    return NULL;
}

void entry_hide_older(const struct chain_entry *entry)
{
    for (struct chain_entry *older = next_in_span(entry);
         older && (older->hidden & entry->live) != entry->live; older = next_in_span(older))
        entry_hide(older, older->hidden | entry->live);
}

int64_t object_weigh(const struct object *object)
{
    int64_t work = COLLECT_OBJECT_WORK;
    for (struct chain_entry *entry = object->chain; entry; entry = entry->older, work++)
        entry_hide(entry, entry->version->span == 0 ? UINT32_MAX : 0);
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older) {
        struct chain_entry *older = entry->version->span != 0 ? next_in_span(entry) : NULL;
        if (older)
            entry_hide(older, entry->hidden | entry->live);
    }
    return work;
}

void weighing_request(struct container *container)
{
    container->has_stale_spans = true;
    container->store->needs_weighing = true;
}

void span_begin(struct version *version)
{
    version->span = ++version->container->store->last_span;
    version->heads_span = true;
    version->unweighed = entry_first(version);
}

/* A span keeps its number while it keeps its first version, so that most need no new look. */
void spans_draw(struct container *container)
{
    versions_find_heirs(container, false);
    for (struct version *version = container->root; version; version = version_below(version)) {
        bool joins = version->parent && version->parent->heir == version->heir;
        uint64_t span = !version->heir        ? 0
                        : joins               ? version->parent->span
                        : version->heads_span ? version->span
                                              : ++container->store->last_span;
        version->heads_span = version->heir && !joins;
        if (span != version->span)
            version->unweighed = entry_first(version);
        version->span = span;
    }
    container->has_stale_spans = false;
}

bool weigh_step(struct store *store)
{
    if (!store->needs_weighing)
        return false;
    int64_t work = 0;
    for (uint32_t id = 0; id < store->container_limit; id++) {
        struct container *container = store->containers[id];
        if (container && container->has_stale_spans)
            spans_draw(container);
        for (struct version *version = container ? container->root : NULL; version;
             version = version_below(version)) {
            for (; version->unweighed; version->unweighed = entry_next(version->unweighed)) {
                if (work >= COLLECT_STEP_WORK)
                    return true;
                work += object_weigh(entry_object(version->unweighed));
            }
        }
    }
    store->needs_weighing = false;
    return true;
}
