/* The accounting of history: which blocks only restore points and shelved work hold.
 *
 * A block is hidden, which means that only history holds it, if a later version of its span has
 * overwritten it, or if its version has span 0. versions/spans.c tells what a span is.
 *
 * A write hides what it overwrites at once. When views come and go, the spans are updated in the
 * background, and the entries of each version whose span has changed are accounted for again. */
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

/* The next older entry of the chain that is in the same span, or NULL. */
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

void accounting_on_write(const struct chain_entry *entry)
{
    for (struct chain_entry *older = next_in_span(entry);
         older && (older->hidden & entry->live) != entry->live; older = next_in_span(older))
        chain_entry_set_hidden(older, older->hidden | entry->live);
}

int64_t accounting_update_object(const struct object *object)
{
    int64_t work = COLLECT_OBJECT_WORK;
    for (struct chain_entry *entry = object->chain; entry; entry = entry->older, work++)
        chain_entry_set_hidden(entry, entry->version->span == 0 ? UINT32_MAX : 0);
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older) {
        struct chain_entry *older = entry->version->span != 0 ? next_in_span(entry) : NULL;
        if (older)
            chain_entry_set_hidden(older, entry->hidden | entry->live);
    }
    return work;
}

bool accounting_step(struct store *store)
{
    if (!store->versions.needs_accounting)
        return false;
    int64_t work = 0;
    for (uint32_t id = 0; id < store->container_limit; id++) {
        struct container *container = store->containers[id];
        if (container && container->tree.has_stale_spans)
            spans_update(container);
        for (struct version *version = container ? container->tree.root : NULL; version;
             version = version_next_preorder(version)) {
            while (version->unaccounted != 0) {
                if (work >= COLLECT_STEP_WORK)
                    return true;
                const struct chain_entry *entry =
                    pool_at(&store->index.entries, version->unaccounted);
                work += accounting_update_object(chain_entry_object(entry));
                version->unaccounted = entry->in_version.next;
            }
        }
    }
    store->versions.needs_accounting = false;
    return true;
}
