/* A span is a sequence of versions that would merge into one if there were no history, that is, no
 * restore points and no shelved work. The versions that only history sees have span 0.
 * space/accounting.c uses the spans to tell which blocks only history holds.
 *
 * A span ends either at a *tip*, which is a version with a view outside history, or at a fork
 * without such a view. The spans that meet at those forks form a *span tree*, which has the number
 * of its oldest span. A version's `tips` counts the tips of its span tree that see it. Unless there
 * has been a rollback or a begin from the past, each span is a tree of its own with one tip. */
#include "store/parts.h"
#include "store/versions/versions.h"

void spans_invalidate(struct container *container)
{
    container->tree.has_stale_spans = true;
    container->store->versions.needs_accounting = true;
}

bool version_is_tip(const struct version *version)
{
    const struct view *view;
    LIST_FOREACH (view, &version->views, in_version)
        if (!view->is_history)
            return true;
    return false;
}

static void count_tips(const struct container *container)
{
    for (struct version *version = NULL; (version = version_next_postorder(container, version));) {
        const struct version *child;
        uint32_t tips = 0;
        LIST_FOREACH (child, &version->children, sibling)
            tips += child->tips;
        if (version_is_tip(version))
            tips = 1;
        if (tips != version->tips)
            version->unaccounted = version->entries;
        version->tips = tips;
    }
}

/* A span keeps its number while it keeps its first version, so that most entries need no new
 * accounting. */
void spans_update(struct container *container)
{
    versions_find_merge_targets(container, false);
    count_tips(container);
    for (struct version *version = container->tree.root; version;
         version = version_next_preorder(version)) {
        bool joins = version->parent && version->parent->merge_target == version->merge_target;
        uint64_t span = !version->merge_target ? 0
                        : joins                ? version->parent->span
                        : version->heads_span  ? version->span
                                               : ++container->store->versions.last_span;
        version->heads_span = version->merge_target && !joins;
        const struct version *parent = version->parent;
        bool continues = span != 0 && parent && (joins || parent->tips > 1);
        uint64_t span_tree = continues ? parent->span_tree : span;
        if (span != version->span || span_tree != version->span_tree)
            version->unaccounted = version->entries;
        version->span = span;
        version->span_tree = span_tree;
    }
    container->tree.has_stale_spans = false;
}
