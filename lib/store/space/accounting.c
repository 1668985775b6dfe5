/* The accounting of history: which blocks only restore points and shelved work hold.
 *
 * A block is hidden, which means that only history holds it, if a later version of its span has
 * overwritten it, or if its version has span 0. If its span ends at a fork, it is also hidden once
 * it has been overwritten on the way to each tip. versions/spans.c tells what those words mean.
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

/* The blocks of `entry` that `newer` is the first to overwrite on the way to its own version. */
static uint32_t first_overwritten(const struct chain_entry *entry, const struct chain_entry *newer)
{
    if (newer->version->span_tree != entry->version->span_tree ||
        !version_sees(newer->version, entry->version))
        return 0;
    uint32_t blocks = newer->live & entry->live & ~entry->hidden;
    for (const struct chain_entry *between = newer->older; between != entry && blocks != 0;
         between = between->older)
        if (version_sees(newer->version, between->version))
            blocks &= ~between->live;
    return blocks;
}

/* Hides the blocks of an entry that all branches of a fork have overwritten. Returns the work. */
static int64_t hide_at_fork(struct chain_entry *entry)
{
    uint32_t tips = entry->version->tips;
    if (tips < 2 || tips > FORK_DEPTH_MAX || (entry->live & ~entry->hidden) == 0)
        return 0;
    uint32_t blind_tips[32] = {0}; /* for each block, the tips that do not see it */
    uint32_t hidden = entry->hidden;
    int64_t work = 0;
    for (const struct chain_entry *newer = chain_entry_object(entry)->chain; newer != entry;
         newer = newer->older, work++) {
        uint32_t blocks = first_overwritten(entry, newer);
        for (uint32_t block = 0; blocks != 0; block++, blocks >>= 1)
            if ((blocks & 1) && (blind_tips[block] += newer->version->tips) == tips)
                hidden |= UINT32_C(1) << block;
    }
    chain_entry_set_hidden(entry, hidden);
    return work;
}

/* Looks at the entries that a write has overwritten in the older spans of its span tree. */
static void account_at_forks(const struct chain_entry *entry)
{
    uint32_t blocks = entry->live;
    for (struct chain_entry *older = entry->older; older && blocks != 0; older = older->older) {
        if (!version_sees(entry->version, older->version))
            continue;
        if (older->version->span_tree != entry->version->span_tree)
            return;
        if (older->live & blocks)
            (void)hide_at_fork(older);
        blocks &= ~older->live;
    }
}

void accounting_on_write(const struct chain_entry *entry)
{
    for (struct chain_entry *older = next_in_span(entry);
         older && (older->hidden & entry->live) != entry->live; older = next_in_span(older))
        chain_entry_set_hidden(older, older->hidden | entry->live);
    if (entry->version->span_tree != entry->version->span)
        account_at_forks(entry);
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
    for (struct chain_entry *entry = object->chain; entry; entry = entry->older)
        work += hide_at_fork(entry);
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
