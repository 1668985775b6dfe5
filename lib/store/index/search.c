/* Searching an object's chain for what a view sees.
 *
 * A chain starts with its newest entry, so an old view has to pass all the later ones. For a
 * reader that goes through thousands of views, that would take quadratic time. Such a reader
 * goes from the newest view to the oldest, and has its long searches remembered. If a view does
 * not see an entry, none of its ancestors does, so their search can start where that view's
 * ended. */
#include "base/arith.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/read.h"
#include "store/versions/versions.h"

#include <search.h>
#include <stdlib.h>

enum {
    SHORT_SEARCH = 32 /* up to this many entries are faster to pass than to look up */
};

struct finding {
    const struct version *viewer; /* NULL if there is no finding */
    const struct chain_entry *entry;
};

/* Where earlier searches for these blocks of this object ended. There are two findings because a
 * comparison reads two views in turn. */
struct bookmark {
    pool_ref object;
    uint32_t blocks;
    struct finding findings[2];
};

static _Thread_local struct {
    bool is_on;
    void *bookmarks; /* tsearch() tree */
} memory;

void store_remember_searches(void)
{
    memory.is_on = true;
}

void store_forget_searches(void)
{
    tdestroy(memory.bookmarks, free);
    memory.bookmarks = NULL;
    memory.is_on = false;
}

static int compare(const void *a, const void *b)
{
    const struct bookmark *one = a;
    const struct bookmark *other = b;
    return compare_u64((uint64_t)one->object << 32 | one->blocks,
                       (uint64_t)other->object << 32 | other->blocks);
}

/* Finds or adds the bookmark. Returns NULL without memory. */
static struct bookmark *bookmark_for(pool_ref object, uint32_t blocks)
{
    struct bookmark wanted = {.object = object, .blocks = blocks};
    struct bookmark **found = tfind(&wanted, &memory.bookmarks, compare);
    struct bookmark *made = found ? NULL : malloc(sizeof *made);
    if (made) {
        *made = wanted;
        if (!(found = tsearch(made, &memory.bookmarks, compare)))
            free(made);
    }
    return found ? *found : NULL;
}

static bool matches(const struct chain_entry *entry, const struct version *viewer, uint32_t blocks)
{
    return (entry->live & blocks) != 0 && version_sees(viewer, entry->version);
}

static bool applies_to(const struct finding *finding, const struct version *viewer)
{
    return finding->viewer && version_sees(finding->viewer, viewer);
}

static const struct chain_entry *search_far(const struct chain_entry *entry,
                                            const struct version *viewer, uint32_t blocks)
{
    struct bookmark *bookmark = memory.is_on ? bookmark_for(entry->object, blocks) : NULL;
    struct finding *findings = bookmark ? bookmark->findings : (struct finding[2]){0};
    if (applies_to(&findings[1], viewer) &&
        (!applies_to(&findings[0], viewer) || applies_to(&findings[0], findings[1].viewer))) {
        struct finding nearer = findings[1];
        findings[1] = findings[0];
        findings[0] = nearer;
    }
    if (applies_to(&findings[0], viewer))
        entry = findings[0].entry;
    while (entry && !matches(entry, viewer, blocks))
        entry = entry->older;
    if (findings[0].viewer != viewer)
        findings[1] = (struct finding){viewer, entry};
    return entry;
}

const struct chain_entry *chain_search(const struct chain_entry *entry,
                                       const struct version *viewer, uint32_t blocks)
{
    for (int passed = 0; entry && !matches(entry, viewer, blocks); entry = entry->older)
        if (++passed == SHORT_SEARCH)
            return search_far(entry, viewer, blocks);
    return entry;
}

const struct chain_entry *chain_newest(const struct object *object, const struct version *viewer)
{
    return object ? chain_search(object->chain, viewer, UINT32_MAX) : NULL;
}

uint32_t chain_blocks(const struct object *object, const struct version *viewer)
{
    uint32_t undecided = viewer->container->store->all_blocks;
    uint32_t present = 0;
    for (const struct chain_entry *entry = object ? object->chain : NULL;
         undecided != 0 && (entry = chain_search(entry, viewer, undecided));) {
        if (chain_entry_kind(entry) != KIND_TOMBSTONE)
            present |= entry->live & undecided;
        undecided &= ~entry->live;
    }
    return present;
}

uint32_t chain_entry_visible(const struct chain_entry *entry, const struct version *viewer)
{
    uint32_t shown = version_sees(viewer, entry->version) ? entry->live : 0;
    for (const struct chain_entry *newer = chain_entry_object(entry)->chain;
         newer != entry && shown != 0; newer = newer->older)
        shown &= version_sees(viewer, newer->version) ? ~newer->live : UINT32_MAX;
    return shown;
}
