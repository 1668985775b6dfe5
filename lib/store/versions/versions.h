/* The tree of versions of each container, the views that stand on it, and the stamps that tie it to
 * the records on flash. Everything here is in memory: the callers write the facts. They hold the
 * write lock, or the read lock for calls that only look.
 *
 * 1. Versions form a tree. A view stands on one version, and sees it and its ancestors.
 * 2. Only a version without children is written. The live view is alone on such a version.
 * 3. A transaction stands on a leaf whose parent is the version of its base.
 * 4. A snapshot, a restore point or a base has the id of the live version that it shows. A base's
 *    id may be lower or higher than its transaction's, and other views may have that id too.
 *    After the commit of a part, a base may be on a side branch that the live view never had.
 * 5. A commit or abort fact stays while any record with its stamp is on flash. */
#ifndef VOFS_STORE_VERSIONS_VERSIONS_H
#define VOFS_STORE_VERSIONS_VERSIONS_H

#include "base/arith.h"
#include "store/format/value.h"
#include "store/parts.h"

/* --- The tree: tree.c --- */

/* Whether `version` is `viewer` or one of its ancestors. */
static inline bool version_sees(const struct version *viewer, const struct version *version)
{
    return version->enter <= viewer->enter && viewer->enter <= version->leave;
}

/* Returns an empty version with no parent and a span of its own, or NULL without memory. */
struct version *version_new(struct container *container);
/* Moves the version under `parent`, or with NULL out of the tree. `enter` and `leave` are left as
 * they are: see versions_renumber(). */
void version_set_parent(struct version *version, struct version *parent);
/* Frees a version that has no views or children, but not its chain entries. Takes NULL too. */
void version_free(struct version *version);
/* Gives the version a span of its own. A version that is written must never have span 0. */
void version_begin_span(struct version *version);
/* If the version has exactly one child, joins their runs. No view may stand on the version. */
void version_join_run(struct version *version);
/* Puts the version on the collector's dead list, unless a view stands on it. */
void version_list_if_dead(struct version *version);
/* Takes the version off the dead list, if it is on it. */
void version_unlist_dead(struct version *version);
/* Makes version_sees() right for the whole tree, and leaves the live view room to advance. */
void versions_renumber(struct container *container);
/* Puts a transaction's version under `parent`, on which a snapshot, a point or a base stands. Keeps
 * version_sees() right, in constant time but for one call in thousands with the same parent. */
void version_add_leaf(struct version *parent, struct version *leaf);
/* Puts `current` under the live view's version, and moves the live view onto it. `own`, unless
 * NULL, is a transaction's version, and becomes a sibling of `current`. Both must be leaves.
 * Keeps version_sees() right, in constant time. */
void versions_advance(struct version *current, struct version *own);
/* Steps through the tree with children before their parent. Start from NULL; NULL is the end. */
struct version *version_next_postorder(const struct container *container,
                                       const struct version *version);
/* Steps through the tree with parents first. Start from the root; NULL is the end. */
struct version *version_next_preorder(const struct version *version);
/* Sets each version's `merge_target`: the version that it will have merged into when the collector
 * is done, perhaps itself, or NULL if no view sees it. Without `with_points`, the views of history
 * are taken to be gone. */
void versions_find_merge_targets(const struct container *container, bool with_points);
/* Moves a view onto a version, or with NULL off the tree. A version that loses its last view goes
 * on the dead list. */
void view_place(struct view *view, struct version *version);

/* --- Spans: spans.c --- */

/* Has the collector compute the container's spans again. Call it after a change to the tree, or to
 * the views that stand on it. */
void spans_invalidate(struct container *container);
/* Whether a view outside history stands on the version. */
bool version_is_tip(const struct version *version);
/* Computes the spans, their trees and their tips, and marks the entries of each version for which
 * one of those has changed as unaccounted. Leaves the merge targets as they would be without
 * history. */
void spans_update(struct container *container);

/* --- Views: view.c --- */

/* The number of views in one of the buffers of struct view_lists. */
size_t view_count(const struct buffer *list);
/* The view at an index of such a buffer, or NULL past its end. */
struct view *view_at(const struct buffer *list, size_t index);
/* The description of the view that a fact stands for. It leaves `base` at 0. */
struct view_info view_describe(const struct fact *fact);
/* The fact that stands for the view on flash. */
struct fact view_fact(const struct view *view);
/* The number of the live version that the view's content comes from: for a transaction the id of
 * its base, and otherwise the view's own. */
version_t view_origin(const struct view *view);
/* Whether the view is a serializable transaction. */
static inline bool view_is_serializable(const struct view *view)
{
    return view->info.flags & VIEW_SERIALIZABLE;
}

/* Makes the view of a fact, with a base if it is a transaction. Claims its name, and reserves room
 * in the lists, but neither lists nor places the view. Returns NULL without memory. */
struct view *view_new(struct container *container, const struct fact *fact);
/* Frees a view that is in no list, and takes it off its version. Takes NULL too. */
void view_free(struct view *view);
/* Adds the view from the last view_new() to the lists. It cannot fail. */
void view_add(struct view *view);
/* A view_add() for loading, which leaves the lists unsorted. The caller sorts `by_id` in the end,
 * and calls views_rebuild_lists(). */
void view_add_unsorted(struct view *view);
/* Fills the other lists anew from `by_id`, which must be sorted, and must not have grown. */
void views_rebuild_lists(struct container *container);
/* Takes the view off the lists, and frees it. */
void view_remove(struct view *view);
/* Shelves or reopens a transaction, by giving it the kind, flags and time of its new fact. To
 * shelve, the caller first reserves room in the list of shelved views. */
void view_convert(struct view *view, const struct fact *fact);
/* Puts a transaction's base on `version`, under a new id. The transaction's own version must have
 * left the old base. */
void view_move_base(struct view *transaction, version_t id, struct version *version);
/* Lets store_view_named() find the view. Returns false without memory. */
bool view_claim_name(struct view *view);
/* Frees the view's name for other views. Does nothing if the view has not claimed the name. */
void view_release_name(struct view *view);

/* Whether any view but the live one has a view_origin() of at least `from` and below `before`. */
bool container_has_origin_in(const struct container *container, version_t from, version_t before);
/* Whether one more snapshot or open transaction would exceed STORE_VIEWS_MAX. */
bool container_is_full_of_views(const struct container *container);
/* Whether a transaction is open. Shelved ones do not count. */
bool container_has_transactions(const struct container *container);

/* --- Stamps: stamp.c --- */

/* How a transaction ended. Zeros stand for an abort. */
struct outcome {
    version_t committed_as;
    int64_t committed_ns;
};

/* The stamp with this number, or NULL. */
struct stamp *stamp_find(const struct container *container, version_t number);
/* Finds the stamp, or adds it in state STAMP_LIVE. Returns NULL without memory. */
struct stamp *stamp_get(struct container *container, version_t number);
/* The commit or abort fact for the transaction with this stamp. */
struct fact outcome_fact(version_t stamp, struct outcome outcome);
/* Marks the stamp as committed or aborted. With no record on flash, it is obsolete at once. */
void stamp_set_outcome(struct stamp *stamp, struct outcome outcome);
/* Frees an obsolete stamp, after the fact of its outcome has been deleted. */
void stamp_retire(struct stamp *stamp);
/* Appends a pointer to each of the container's stamps, by number. Returns 0 or -ENOMEM. */
int stamps_list(const struct container *container, struct buffer *stamps);
/* The lowest LSN that an aborted transaction wrote, of those with a stamp; or UINT64_MAX. */
lsn_t stamps_oldest_aborted(const struct store *store);

/* Counts a record with this stamp that has reached the flash. */
static inline void stamp_count_written(struct stamp *stamp, const struct log_record *record)
{
    if (stamp->state == STAMP_LIVE && (record->flags & FLAG_PRIVATE))
        stamp->state = STAMP_OPEN;
    stamp->records_on_flash++;
    stamp->first_lsn = min_u64(stamp->first_lsn, record->lsn);
}
/* Counts a record that has durably left the flash. With its last record, a live stamp is freed, and
 * a committed or aborted one becomes obsolete. */
void stamp_count_erased(struct container *container, version_t number);

/* --- The tree as the flash records it: lineage.c --- */

/* Builds the container's tree from its loaded stamps, views and branches, places the views, and
 * lists the dead versions. Returns 0 or -ENOMEM. */
int lineage_build(struct container *container);
/* Fills `anchors` with the live version numbers that a stamp, a view or the live view refers to,
 * and `with_parents` also those that a branch does. The caller frees it. Returns 0 or -ENOMEM. */
int anchors_list(const struct container *container, bool with_parents, struct buffer *anchors);
/* Whether such a list has a number of at least `from` and below `before`. */
bool anchors_have(const struct buffer *anchors, version_t from, version_t before);
/* The rollback fact that stands for the branch on flash. */
struct fact branch_fact(const struct branch *branch);
/* The version that a rollback to `target` should name as its parent. */
version_t branch_origin(const struct container *container, version_t target);

#endif
