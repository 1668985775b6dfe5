/* A span is a sequence of versions that would merge into one if there were no history, that is, no
 * restore points and no shelved work. The versions that only history sees have span 0.
 * space/accounting.c uses the spans to tell which blocks only history holds. */
#include "store/parts.h"
#include "store/versions/versions.h"

void spans_invalidate(struct container *container)
{
    container->tree.has_stale_spans = true;
    container->store->versions.needs_accounting = true;
}

/* A span keeps its number while it keeps its first version, so that most entries need no new
 * accounting. */
void spans_update(struct container *container)
{
    versions_find_merge_targets(container, false);
    for (struct version *version = container->tree.root; version;
         version = version_next_preorder(version)) {
        bool joins = version->parent && version->parent->merge_target == version->merge_target;
        uint64_t span = !version->merge_target ? 0
                        : joins                ? version->parent->span
                        : version->heads_span  ? version->span
                                               : ++container->store->versions.last_span;
        version->heads_span = version->merge_target && !joins;
        if (span != version->span)
            version->unaccounted = version->entries;
        version->span = span;
    }
    container->tree.has_stale_spans = false;
}
