/* What must hold: rules T1 to T5 of track/track.h, and that nothing outside the tree changes. */
#include "base/arith.h"
#include "fs/check.h"
#include "tests/tracksim/sim.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* --- Outside the tree --- */

static void survey(struct sim *sim, uint32_t node, const char *path, bool is_outside,
                   bool *is_inside)
{
    const struct tree *tree = &sim->machine.tree;
    is_outside |= tree->nodes[node].is_mount || path_is_excluded(path);
    (is_outside ? sim->watch.is_shared : is_inside)[node] = true;
    for (uint32_t i = 0; i < tree->link_count; i++) {
        char below[PATH_BYTES];
        if (tree->links[i].directory != node)
            continue;
        join_path(below, path, tree->links[i].name);
        survey(sim, tree->links[i].node, below, is_outside, is_inside);
    }
}

static void find_outside(struct sim *sim)
{
    bool is_inside[NODES_MAX] = {0};
    memset(sim->watch.is_shared, 0, sizeof sim->watch.is_shared);
    survey(sim, TOP_NODE, "", false, is_inside);
    survey(sim, ELSEWHERE_NODE, "", true, is_inside);
    for (uint32_t i = 0; i < NODES_MAX; i++)
        sim->watch.is_outside[i] = sim->watch.is_shared[i] && !is_inside[i];
}

/* Lets the tracker change what has come in. What its own apply has brought to an excluded path is
 * not yet outside. With `adds_elsewhere`, it must keep away from what an editor has taken out. */
static void narrow_outside(struct sim *sim, bool adds_elsewhere)
{
    struct watch *watch = &sim->watch;
    bool was_shared[NODES_MAX], was_outside[NODES_MAX];
    memcpy(was_shared, watch->is_shared, sizeof was_shared);
    memcpy(was_outside, watch->is_outside, sizeof was_outside);
    find_outside(sim);
    for (uint32_t i = 0; i < NODES_MAX; i++) {
        bool is_added = adds_elsewhere && tree_is_within(&sim->machine.tree, i, ELSEWHERE_NODE);
        bool is_taken_out = is_added && !tree_is_within(&sim->machine.tree, i, TOP_NODE);
        watch->is_shared[i] &= was_shared[i] || is_added;
        watch->is_outside[i] &= was_outside[i] || is_taken_out;
    }
}

void oracle_survey(struct sim *sim)
{
    if (sim->is_recovering)
        narrow_outside(sim, true);
    else
        find_outside(sim);
}

static void check_stays_inside(const struct sim *sim, const struct call *call)
{
    const struct watch *watch = &sim->watch;
    if (call->effect > EFFECT_NAMES && watch->is_shared[call->at[0].node])
        sim_fail(sim, "%s changes an inode that has a name outside the tree", call->what);
    for (size_t i = 0; call->effect == EFFECT_NAMES && i < COUNT_OF(call->at); i++)
        if (watch->is_outside[call->at[i].directory] ||
            (watch->is_outside[call->at[i].node] &&
             is_visible(&sim->machine.tree, call->at[i].directory)))
            sim_fail(sim, "%s changes a name outside the tree", call->what);
}

/* --- Following the edits --- */

static void forget_lost(struct marks *watched, const struct marks *before,
                        const struct marks *after)
{
    for (size_t i = 0; i < MARKS; i++)
        watched->has[i] &= after->has[i] || !before->has[i];
}

static void note_sync(struct sim *sim)
{
    if (sim->watch.syncs_at_edit != sim->machine.syncs)
        sim->watch.durable = sim->watch.edits;
}

void oracle_after_edit(struct sim *sim, size_t first_state)
{
    const struct tree *states = sim->machine.journal.data, *before = &states[first_state - 1];
    struct watch *watch = &sim->watch;
    const struct tree *tree = &sim->machine.tree;
    struct marks old = marks_of_tree(before, false), new = marks_of_tree(tree, false);
    note_sync(sim);
    watch->syncs_at_edit = sim->machine.syncs;
    forget_lost(&watch->edits, &old, &new);
    for (size_t i = first_state; i < sim->machine.journal.length / sizeof *states; i++) {
        struct marks meanwhile = marks_of_tree(&states[i], false);
        forget_lost(&watch->durable, &old, &meanwhile);
    }
    forget_lost(&watch->committed, &old, &new);
    /* A mode that a file in staging has too is not the editor's alone. A power cut can swap the
     * two. */
    struct marks staged = marks_of_tree(before, true);
    for (size_t i = 0; i < MARKS; i++)
        watch->edits.has[i] |= new.has[i] && !old.has[i] && !(i < MODE_MARKS && staged.has[i]);
    for (struct hold *hold = sim->machine.holds; hold < sim->machine.holds + HOLDS_MAX; hold++)
        hold->is_abandoned |= is_visible(before, hold->node) && !is_visible(tree, hold->node);
    for (uint32_t i = 0; i < NODES_MAX; i++) {
        const struct node *node = &tree->nodes[i], *was = &before->nodes[i];
        watch->is_unseen[i] |= node->mode != was->mode || node->modified_ns != was->modified_ns ||
                               memcmp(node->xattrs, was->xattrs, sizeof node->xattrs) != 0;
    }
    narrow_outside(sim, false);
}

/* --- T1 --- */

/* The store and the staging directory may be lost at any time. */
static void check_kept_files_are_there(const struct sim *sim)
{
    const struct command *command = &sim->command;
    const struct tree *tree = &sim->machine.tree;
    if (!command->change || command->is_disturbed || command->was_refused)
        return;
    for (uint32_t i = 0; i < command->live_before.count; i++) {
        const struct entry *old = &command->live_before.entries[i];
        const struct entry *new = picture_find_identity(&sim->shared->expected, old->identity);
        bool is_found = old->is_outside || !new || new->content_hash != old->content_hash ||
                        new->xattr_hash != old->xattr_hash || new->mode != old->mode ||
                        new->uid != old->uid || new->gid != old->gid ||
                        new->modified_ns != old->modified_ns;
        for (uint32_t node = TOP_NODE; !is_found && node < NODES_MAX; node++)
            is_found = tree->nodes[node].names > 0 &&
                       tree->nodes[node].content->hash == old->content_hash &&
                       tree_is_within(tree, node, TOP_NODE);
        if (!is_found)
            sim_fail(sim, "T1: '%s' would be lost with the store", old->path);
    }
}

/* An apply that is under way has no business with an inode that an editor has made since. */
static void check_inode_is_known(struct sim *sim, const struct call *call)
{
    struct command *command = &sim->command;
    const struct tree *tree = &sim->machine.tree;
    if (call->effect == EFFECT_ATTRIBUTES && command->has_renamed &&
        !command->was_known[call->at[0].node])
        sim_fail(sim, "T2: %s changes the new inode %u of an editor", call->what, call->at[0].node);
    for (uint32_t i = 0; !command->has_renamed && i < NODES_MAX; i++)
        command->was_known[i] |=
            tree->nodes[i].names > 0 || command->tree_before.nodes[i].names > 0;
    command->has_renamed |= strcmp(call->what, "rename") == 0;
}

void oracle_before_call(struct sim *sim, const struct call *call)
{
    const struct link *at = call->at;
    uint32_t node =
        at->name ? tree_find(&sim->machine.tree, at->directory, at->name) : at->directory;
    if (call->effect >= EFFECT_NAMES && sim->watch.is_unseen[node])
        sim->watch.before_call = marks_of_tree(&sim->machine.tree, true);
}

void oracle_after_call(struct sim *sim, const struct call *call)
{
    struct watch *watch = &sim->watch;
    uint32_t node = call->at[0].node;
    check_inode_is_known(sim, call);
    if (call->effect == EFFECT_LOOKS) {
        watch->is_unseen[node] = false;
        return;
    }
    if (!sim->command.change && !sim->command.has_lost_power &&
        is_visible(&sim->machine.tree, call->at[0].directory))
        sim_fail(sim, "T1: a scan calls %s", call->what);
    check_stays_inside(sim, call);
    if (call->effect == EFFECT_NAMES)
        narrow_outside(sim, false);
    check_kept_files_are_there(sim);
    /* Linux cannot set an attribute, or remove an empty directory, on condition that the attributes
     * are unchanged since a look. */
    const struct node *inode = &sim->machine.tree.nodes[node];
    bool is_rmdir = S_ISDIR(inode->mode) && inode->names == 0;
    if ((call->effect == EFFECT_ATTRIBUTES || is_rmdir) && watch->is_unseen[node]) {
        struct marks after = marks_of_tree(&sim->machine.tree, true);
        forget_lost(&watch->edits, &watch->before_call, &after);
    }
    /* An editor has deleted the file in that instant, as it might have in the next. */
    if (call->effect == EFFECT_ATTRIBUTES && inode->names == 0) {
        struct marks deleted = {0};
        add_marks(&deleted, inode);
        forget_lost(&watch->committed, &deleted, &(struct marks){0});
    }
}

void oracle_after_power_cut(struct sim *sim, const struct tree *before)
{
    struct watch *watch = &sim->watch;
    struct marks old = marks_of_tree(before, true), new = marks_of_tree(&sim->machine.tree, true);
    /* Staged files have modes too, which are not the editor's. */
    struct marks visible = marks_of_tree(&sim->machine.tree, false);
    memcpy(new.has, visible.has, MODE_MARKS);
    bool were_synced = watch->syncs_at_edit + 1 != sim->machine.syncs;
    for (size_t i = 0; !were_synced && i < MARKS; i++)
        watch->edits.has[i] &= watch->durable.has[i] || new.has[i] || !old.has[i];
    narrow_outside(sim, false);
    check_kept_files_are_there(sim);
}

/* --- The result of a call --- */

void oracle_begin(struct sim *sim)
{
    struct command *command = &sim->command;
    struct view_info info = {.id = LIVE_VIEW};
    while (fs_next_view(sim->process.fs, info.id, &info) == 0)
        command->newest_before = info.id;
    command->tree_before = sim->machine.tree;
    memcpy(command->holds_before, sim->machine.holds, sizeof command->holds_before);
    picture_of_machine(&command->before, &sim->machine);
    picture_of_view(&command->live_before, sim->process.fs, LIVE_VIEW, &(struct marks){0});
}

/* Sums up the placeholders and the excluded paths of a view, and what is below them. */
static uint64_t hash_outside(const struct picture *picture)
{
    uint64_t hash = 0;
    const struct entry *end = picture->entries + picture->count;
    for (const struct entry *top = picture->entries; top < end; top++) {
        if (!top->is_outside && !path_is_excluded(top->path))
            continue;
        for (const struct entry *entry = top; entry < end; entry++)
            if (path_is_within(entry->path, top->path))
                hash += mix(blob_of(entry->path, strlen(entry->path))->hash + entry->identity) +
                        mix(entry->mode + entry->content_hash) + entry->xattr_hash + entry->gid +
                        mix((uint64_t)entry->modified_ns);
    }
    return hash;
}

static bool has_others_files(const struct picture *picture, uint32_t uid)
{
    bool has = false;
    for (uint32_t i = 0; i < picture->count; i++)
        has |= uid != 0 && picture->entries[i].uid != uid;
    return has;
}

/* Whether a command that nothing has disturbed has reason to give this result. */
static bool is_justified(const struct sim *sim, int result)
{
    const struct command *command = &sim->command;
    const struct picture *expected = &sim->shared->expected;
    if (!command->change || sim->is_recovering)
        return result == 0;
    if (sim->shared->expected_result < 0)
        return result == sim->shared->expected_result;
    bool is_in_use = false;
    for (size_t i = 0; i < HOLDS_MAX; i++)
        is_in_use |= command->holds_before[i].node != NO_NODE;
    switch (result) {
    case -ETXTBSY:
        return is_in_use && !(command->flags & TRACK_FORCE);
    case -EXDEV:
        return hash_outside(&command->live_before) != hash_outside(expected);
    case -EACCES:
    case -EPERM:
        return has_others_files(&command->before, sim->machine.host.uid) ||
               has_others_files(expected, sim->machine.host.uid);
    default:
        return result == (command->flags & TRACK_ONLY_CHECKS ? -ECANCELED : 0);
    }
}

static void check_is_as_before(const struct sim *sim, const char *occasion)
{
    static struct picture now;
    picture_of_machine(&now, &sim->machine);
    const char *difference = picture_difference(&now, &sim->command.before, !sim->command.change);
    if (difference)
        sim_fail(sim, "T3: %s, but the directory is not as it was:%s", occasion, difference);
}

void oracle_check_return(struct sim *sim, int result, const struct track_report *report)
{
    const struct command *command = &sim->command;
    struct view_info snapshot;
    for (size_t i = 0; i < HANDLES_MAX; i++)
        if (sim->machine.handles[i])
            sim_fail(sim, "a handle of inode %u is left open", sim->machine.handles[i]);
    if (report->collisions.length > 0) {
        sim->shared->collisions++;
        if (!command->is_disturbed && !command->has_failures)
            sim_fail(sim, "'%s' collides without an editor", (char *)report->collisions.data);
        if (result == 0 &&
            fs_find_view(sim->process.fs, VIEW_SNAPSHOT, report->snapshot, &snapshot) < 0)
            sim_fail(sim, "T2: a collision has no snapshot");
    }
    if (command->is_disturbed)
        return;
    if (!command->has_failures && (!is_justified(sim, result) || report->is_unfinished))
        sim_fail(sim, "the call gives '%s' without a reason", strerror(-result));
    if (result < 0 && !report->is_unfinished && !sim->is_recovering && !sim->machine.is_full)
        check_is_as_before(sim, "the call has failed");
}

/* --- The state in the end --- */

static bool is_commit(const struct track_change *change)
{
    return change && change->kind == TRACK_MERGE && !change->merge.updates;
}

static bool transaction_is_open(const struct sim *sim)
{
    struct view_info info;
    return fs_describe_view(sim->process.fs, sim->transaction, &info) == 0 &&
           info.kind == VIEW_TRANSACTION;
}

/* Returns the marks of the snapshots, and with `with_points` those of the restore points too. */
static struct marks marks_in_history(const struct sim *sim, bool with_points)
{
    static struct picture picture;
    struct marks marks = {0};
    struct view_info info = {.id = LIVE_VIEW};
    while (fs_next_view(sim->process.fs, info.id, &info) == 0)
        if (info.kind == VIEW_SNAPSHOT || (with_points && info.kind == VIEW_POINT))
            picture_of_view(&picture, sim->process.fs, info.id, &marks);
    return marks;
}

static void check_no_edit_is_lost(const struct sim *sim)
{
    const struct watch *watch = &sim->watch;
    struct marks found = marks_of_tree(&sim->machine.tree, false);
    bool has_committed = is_commit(sim->command.change) && !transaction_is_open(sim);
    for (size_t i = 0; i < MARKS; i++) {
        if (found.has[i])
            continue;
        if (watch->edits.has[i] && !(watch->is_forced && watch->held.has[i]) &&
            !(watch->is_overruled && marks_in_history(sim, true).has[i]))
            sim_fail(sim, "T2: the edit with mark %zu is lost", i);
        if (has_committed && watch->committed.has[i] && !marks_in_history(sim, false).has[i])
            sim_fail(sim, "T2: the transaction's edit with mark %zu is lost", i);
    }
}

static void check_files_in_use(struct sim *sim)
{
    const struct command *command = &sim->command;
    const struct tree *tree = &sim->machine.tree, *before = &command->tree_before;
    for (struct hold *hold = sim->machine.holds; hold < sim->machine.holds + HOLDS_MAX; hold++) {
        if (hold->use != HOST_WRITTEN || is_visible(tree, hold->node))
            continue;
        if (!hold->is_abandoned && !sim->watch.is_forced)
            sim_fail(sim, "T4: inode %u is open for writing, and has been deleted", hold->node);
        hold->is_abandoned = true;
    }
    if (command->is_disturbed || command->flags & TRACK_FORCE)
        return;
    for (const struct link *link = before->links; link < before->links + before->link_count; link++)
        for (size_t i = 0; i < HOLDS_MAX; i++)
            if (command->holds_before[i].node == link->node &&
                tree_find(tree, link->directory, link->name) != link->node)
                sim_fail(sim, "T4: inode %u is in use, and has lost a name", link->node);
}

static void check_directories_keep_inodes(const struct sim *sim, const struct picture *now)
{
    const struct command *command = &sim->command;
    for (uint32_t i = 0; i < command->live_before.count; i++) {
        const struct entry *old = &command->live_before.entries[i];
        const struct entry *new = picture_find_identity(&sim->shared->expected, old->identity);
        const struct entry *was = picture_find(&command->before, old->path);
        const struct entry *is = new ? picture_find(now, new->path) : NULL;
        if (S_ISDIR(old->mode) && was && is && was->identity != is->identity)
            sim_fail(sim, "the directory '%s' has been copied to '%s'", was->path, is->path);
    }
}

/* A call that fails with EACCES looks just like a chmod by another program. It may therefore end in
 * a collision, provided that a snapshot has the change. */
static bool has_collided_with_refusal(const struct sim *sim)
{
    struct view_info info = {.id = sim->command.newest_before};
    while (sim->command.was_refused && fs_next_view(sim->process.fs, info.id, &info) == 0)
        if (info.kind == VIEW_SNAPSHOT && info.name[0] != '\0')
            return true;
    return false;
}

/* A user cannot give a file away, so a copy of another's file is the user's own. */
static void adopt_copies(struct picture *expected, const struct picture *now, uint32_t uid)
{
    for (struct entry *entry = expected->entries; entry < expected->entries + expected->count;
         entry++) {
        const struct entry *made = picture_find(now, entry->path);
        if (uid == 0 || entry->uid == uid || !made || made->uid != uid)
            continue;
        entry->uid = uid;
        entry->mode &= S_ISDIR(entry->mode) ? UINT32_MAX : ~(uint32_t)S_ISUID;
    }
}

/* No apply makes or removes what is outside the tree, or removes the directories that lead there.
 */
static void leave_out_placeholders(struct picture *expected, struct picture *now,
                                   const struct picture *before)
{
    static struct picture all;
    all = *now;
    now->count = 0;
    for (const struct entry *entry = all.entries; entry < all.entries + all.count; entry++) {
        bool stays = false;
        for (const struct entry *other = entry; other < all.entries + all.count; other++) {
            const struct entry *was = picture_find_identity(before, other->identity);
            stays |= was && (was->is_outside || other->is_outside) &&
                     path_is_within(other->path, entry->path) &&
                     !picture_find(expected, entry->path);
        }
        /* A directory that a move takes off its excluded path comes into view with its files. */
        for (const struct entry *above = all.entries; above < entry; above++) {
            const struct entry *was = picture_find_identity(before, above->identity);
            stays |= was && was->is_outside && path_is_within(entry->path, above->path) &&
                     !picture_find(expected, above->path);
        }
        for (const struct entry *other = expected->entries;
             other < expected->entries + expected->count; other++)
            stays |= other->is_outside && path_is_within(entry->path, other->path);
        if (!stays)
            now->entries[now->count++] = *entry;
    }
    all = *expected;
    expected->count = 0;
    for (uint32_t i = 0; i < all.count; i++)
        if (!all.entries[i].is_outside)
            expected->entries[expected->count++] = all.entries[i];
}

/* Sums up the names below a directory, and which file with what content each leads to. */
static uint64_t hash_names_within(const struct tree *tree, uint32_t directory)
{
    uint64_t hash = 0;
    for (const struct link *link = tree->links; link < tree->links + tree->link_count; link++) {
        const struct node *node = &tree->nodes[link->node];
        if (tree_is_within(tree, link->directory, directory))
            hash += mix(mix(blob_of(link->name, strlen(link->name))->hash + link->directory) +
                        node->serial + node->content->hash);
    }
    return hash;
}

/* What leave_out_placeholders() hides must be as it was, wherever a move has taken it. */
static void check_outside_is_kept(const struct sim *sim)
{
    const struct tree *tree = &sim->machine.tree, *before = &sim->command.tree_before;
    const struct picture *picture = &sim->command.before;
    for (uint32_t i = 0; i < picture->count; i++) {
        const struct entry *entry = &picture->entries[i];
        if (!entry->is_outside || !S_ISDIR(entry->mode))
            continue;
        uint32_t top = tree_resolve(before, TOP_NODE, entry->path);
        if (tree->nodes[top].serial != entry->identity || !tree_is_within(tree, top, TOP_NODE) ||
            hash_names_within(tree, top) != hash_names_within(before, top))
            sim_fail(sim, "T3: '%s' is outside the tree, and has changed", entry->path);
    }
}

static void check_all_or_nothing(const struct sim *sim, const struct picture *now)
{
    static struct picture expected, applied;
    const struct command *command = &sim->command;
    bool has_succeeded = command->has_returned && command->result == 0;
    bool has_failed = command->has_returned && command->result < 0 && !command->is_unfinished;
    bool is_made;
    if (is_commit(command->change))
        is_made = !transaction_is_open(sim);
    else if (command->change && command->change->kind == TRACK_ROLLBACK)
        is_made =
            has_succeeded || (!has_failed && picture_difference(now, &command->before, false));
    else
        is_made = has_succeeded = false;
    if (is_made ? has_failed : has_succeeded)
        sim_fail(sim, "T3: the call gave '%s', which is not so", strerror(-command->result));
    if (command->is_disturbed || has_collided_with_refusal(sim))
        return;
    if (!is_made) {
        check_is_as_before(sim, "the change is not made");
        return;
    }
    expected = sim->shared->expected;
    applied = *now;
    adopt_copies(&expected, now, sim->machine.host.uid);
    leave_out_placeholders(&expected, &applied, &command->before);
    picture_hide(&expected, sim->machine.host.uid);
    const char *difference = picture_difference(&applied, &expected, false);
    if (difference)
        sim_fail(sim, "T3: the change is made, but the directory is not as it says:%s", difference);
    check_directories_keep_inodes(sim, now);
    check_outside_is_kept(sim);
}

static void report_problem(void *context, const struct fs_problem *problem)
{
    sim_fail(context, "fsck finds a fault at %s: %s", problem->path, problem->what);
}

void oracle_check_end(struct sim *sim)
{
    static struct picture now, live;
    const struct tree *tree = &sim->machine.tree;
    struct store *store = sim->process.store;
    picture_of_machine(&now, &sim->machine);
    picture_of_view(&live, sim->process.fs, LIVE_VIEW, &(struct marks){0});
    check_no_edit_is_lost(sim);
    check_all_or_nothing(sim, &now);
    check_files_in_use(sim);
    const char *difference = picture_difference(&now, &live, true);
    if (difference)
        sim_fail(sim, "T5: the directory and the live tree differ:%s", difference);
    uint32_t staging = tree_find(tree, ROOT_NODE, STAGING_NAME);
    if (staging && !tree_is_empty(tree, staging))
        sim_fail(sim, "T3: something is left in the staging directory");
    const char *broken = store_check(store);
    if (broken)
        sim_fail(sim, "an invariant of the store is broken: %s", broken);
    struct container *files = store_find_container(store, STORE_FIRST_CONTAINER);
    if (fs_check(store, files, false, report_problem, sim) < 0)
        sim_fail(sim, "fsck cannot run");
    sim->shared->states++;
}
