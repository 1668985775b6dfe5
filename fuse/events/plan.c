#include "fuse/events/plan.h"

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/events/call.h"
#include "fuse/events/prior.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* A name that an inode has lost. */
struct loss {
    uint64_t ino; /* 0 if that is not known */
    uint32_t mode;
    struct place place;
    bool is_free; /* no other inode has it now */
    bool is_planned;
};

struct gain {
    struct fs_attr attr;
    struct place place;
    bool replaces; /* another inode had the name */
};

struct plan {
    struct fs *fs;
    struct finished_switch *change;
    const struct watchers *watchers;
    enum plan_part part;
    struct buffer *calls;
    bool knows_before;
    struct buffer losses; /* sorted */
    struct buffer gains;
    struct set lasting, passing; /* directories, as is_lasting() has found them */
    struct set renamed_in;       /* directories */
    struct set moved;            /* inodes */
    struct set planned;          /* inodes */
};

static struct fs_ref now(const struct plan *plan, uint64_t ino)
{
    return (struct fs_ref){plan->change->view, ino};
}

static struct fs_ref before(const struct plan *plan, uint64_t ino)
{
    return (struct fs_ref){plan->change->before, ino};
}

static int getattr_before(const struct plan *plan, uint64_t ino, struct fs_attr *attr)
{
    const struct prior_state *prior = &plan->change->prior;
    return prior->is_known ? prior_getattr(prior, ino, attr)
                           : fs_getattr(plan->fs, before(plan, ino), attr);
}

static int lookup_before(const struct plan *plan, struct place place, struct fs_attr *attr)
{
    const struct prior_state *prior = &plan->change->prior;
    return prior->is_known ? prior_lookup(prior, place.directory, place.name, attr)
                           : fs_peek(plan->fs, before(plan, place.directory), place.name, attr);
}

static bool existed(const struct plan *plan, uint64_t ino)
{
    const struct prior_state *prior = &plan->change->prior;
    return (prior->is_known ? prior_getattr(prior, ino, &(struct fs_attr){0})
                            : fs_access(plan->fs, before(plan, ino), false)) == 0;
}

static bool is_watched(const struct plan *plan, uint64_t ino)
{
    return plan->watchers->watch(plan->watchers, now(plan, ino));
}

static int add_to_set(struct set *set, uint64_t ino)
{
    return set_add(set, ino) < 0 ? -ENOMEM : 0;
}

/* Returns 1 if the directory was there before the switch and still is, 0 if not, or -ENOMEM. An
 * installer writes most of its names in directories that it has made or removes. Without a restore
 * point to tell, a directory that is watched counts as having been there. */
static int is_lasting(struct plan *plan, uint64_t directory)
{
    if (set_has(&plan->lasting, directory) || set_has(&plan->passing, directory))
        return set_has(&plan->lasting, directory);
    struct fs_attr attr;
    bool was_there = plan->knows_before ? existed(plan, directory) : is_watched(plan, directory);
    bool lasts =
        was_there && fs_getattr(plan->fs, now(plan, directory), &attr) == 0 && attr.links > 0;
    return add_to_set(lasts ? &plan->lasting : &plan->passing, directory) < 0 ? -ENOMEM : lasts;
}

static enum plan_part part_of(struct plan *plan, const struct event_call *call)
{
    return call_names_directory(call) &&
                   (is_lasting(plan, call->to.directory) != 0 ||
                    (call->from.directory != 0 && is_lasting(plan, call->from.directory) != 0))
               ? PLAN_DIRECTORIES
               : PLAN_THE_REST;
}

static int add(struct plan *plan, struct event_call call)
{
    call.view = plan->change->view;
    return part_of(plan, &call) == plan->part ? buffer_append(plan->calls, &call, sizeof call) : 0;
}

static int compare_name(struct plan *plan, struct place place)
{
    struct fs_attr was;
    struct fs_attr is;
    if (!plan->knows_before || lookup_before(plan, place, &was) < 0)
        was = (struct fs_attr){.mode = S_IFREG};
    if (fs_peek(plan->fs, now(plan, place.directory), place.name, &is) < 0)
        is.ino = 0;
    if (plan->knows_before && was.ino == is.ino)
        return 0;
    int result = add_to_set(&plan->renamed_in, place.directory);
    if (result == 0 && (was.ino != 0 || is.ino == 0))
        result = buffer_append(&plan->losses,
                               &(struct loss){was.ino, was.mode, place, is.ino == 0, false},
                               sizeof(struct loss));
    return result < 0 || is.ino == 0
               ? result
               : buffer_append(&plan->gains, &(struct gain){is, place, was.ino != 0},
                               sizeof(struct gain));
}

/* Compares the names in lasting directories, or else all the others. A rollback lists a name twice
 * if both its sides have written it. */
static int compare_some_names(struct plan *plan, bool in_lasting)
{
    struct set seen = {0};
    struct place place;
    int result = 0;
    for (size_t at = 0; result >= 0 && fs_changes_next_name(&plan->change->changes.names, &at,
                                                            &place.directory, &place.name);) {
        result = is_lasting(plan, place.directory);
        if (result >= 0)
            result = result == in_lasting
                         ? set_add(&seen, fs_name_hash(place.directory, place.name))
                         : 0;
        if (result > 0)
            result = compare_name(plan, place);
    }
    set_free(&seen);
    return result < 0 ? result : 0;
}

/* Whether the names that were compared so far show one end of a directory's move. */
static bool has_moved_a_directory(struct plan *plan)
{
    const struct loss *losses = plan->losses.data;
    const struct gain *gains = plan->gains.data;
    for (size_t i = 0; i < plan->losses.length / sizeof *losses; i++)
        if (S_ISDIR(losses[i].mode) && is_lasting(plan, losses[i].ino) != 0)
            return true;
    for (size_t i = 0; i < plan->gains.length / sizeof *gains; i++)
        if (S_ISDIR(gains[i].attr.mode) && is_lasting(plan, gains[i].attr.ino) != 0)
            return true;
    return false;
}

/* For PLAN_DIRECTORIES, the names outside lasting directories matter only as the far ends of
 * moves. */
static int compare_names(struct plan *plan)
{
    int result = compare_some_names(plan, true);
    if (result == 0 && (plan->part == PLAN_THE_REST || has_moved_a_directory(plan)))
        result = compare_some_names(plan, false);
    buffer_sort(&plan->losses, sizeof(struct loss));
    return result;
}

static int plan_gain(struct plan *plan, const struct gain *gain)
{
    const struct fs_attr *attr = &gain->attr;
    struct event_call call = {CALL_MAKE, attr->mode, attr->ino, .to = gain->place};
    struct loss *loss = buffer_find(&plan->losses, sizeof *loss, attr->ino);
    bool is_heard = is_watched(plan, gain->place.directory);
    int result = loss ? add_to_set(&plan->moved, attr->ino) : 0;
    if (result == 0 && loss && loss->is_free && !loss->is_planned) {
        loss->is_planned = true;
        call.kind = CALL_MOVE;
        call.from = loss->place;
        is_heard = is_heard || is_watched(plan, call.from.directory) || is_watched(plan, call.ino);
        return is_heard ? add(plan, call) : 0;
    }
    if (result == 0 && loss && !S_ISDIR(attr->mode) && is_watched(plan, attr->ino))
        result = add(plan, (struct event_call){CALL_MOVE, attr->mode, .ino = attr->ino});
    if (result < 0 || !is_heard)
        return result;
    result = add(plan, call);
    /* By hand, a file is replaced by creating it anew or by renaming another over it. The tree does
     * not show which it was, and a watcher may listen for only one, so it hears both. */
    if (result == 0 && gain->replaces && !S_ISDIR(attr->mode))
        result = add(plan, (struct event_call){CALL_REPLACE, attr->mode, attr->ino,
                                               .from = {gain->place.directory, REPLACEMENT_NAME},
                                               .to = gain->place});
    bool was_there = plan->knows_before && existed(plan, attr->ino);
    if (result < 0 || !S_ISREG(attr->mode) || (was_there && attr->links > 1))
        return result;
    struct place via = attr->links > 1 ? gain->place : (struct place){0};
    result = add(plan, (struct event_call){CALL_WRITE, attr->mode, attr->ino, .via = via});
    return result < 0 || attr->links > 1 ? result : add_to_set(&plan->planned, attr->ino);
}

static int plan_names(struct plan *plan)
{
    int result = compare_names(plan);
    const struct gain *gains = plan->gains.data;
    for (size_t i = 0; i < plan->gains.length / sizeof *gains && result == 0; i++)
        result = plan_gain(plan, &gains[i]);
    const struct loss *losses = plan->losses.data;
    for (size_t i = 0; i < plan->losses.length / sizeof *losses && result == 0; i++)
        if (losses[i].is_free && !losses[i].is_planned &&
            is_watched(plan, losses[i].place.directory))
            result = add(plan,
                         (struct event_call){CALL_REMOVE, losses[i].mode, .from = losses[i].place});
    return result;
}

static bool differ(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec || a.tv_nsec != b.tv_nsec;
}

/* A change that shows in no attribute may be one of content or of an xattr. */
static int plan_change(struct plan *plan, const struct fs_attr *is, struct place via)
{
    bool is_written = plan->change->only_wrote;
    bool has_new_attributes = false;
    struct fs_attr was;
    if (plan->knows_before) {
        if (getattr_before(plan, is->ino, &was) < 0 || was.links == 0)
            return 0; /* the calls for its name cover it */
        is_written =
            !S_ISDIR(is->mode) && (differ(was.modified, is->modified) || was.size != is->size);
        has_new_attributes = was.mode != is->mode || was.uid != is->uid || was.gid != is->gid ||
                             differ(was.accessed, is->accessed) ||
                             (!S_ISDIR(is->mode) && was.links != is->links);
    }
    if (!is_written && !has_new_attributes && !set_has(&plan->moved, is->ino) &&
        !set_has(&plan->renamed_in, is->ino))
        is_written = has_new_attributes = true;
    int result = is_written && S_ISREG(is->mode)
                     ? add(plan, (struct event_call){CALL_WRITE, is->mode, is->ino, .via = via})
                     : 0;
    return result == 0 && has_new_attributes
               ? add(plan, (struct event_call){CALL_SETATTR, is->mode, is->ino, .via = via})
               : result;
}

/* A directory's watcher hears only of calls that go through that directory. It is not known which
 * name a change was made through, so there is a call for each name in a watched directory. */
static int plan_under_each_name(struct plan *plan, const struct fs_attr *attr)
{
    struct buffer names = {0};
    struct place place;
    bool has_several = !S_ISDIR(attr->mode) && attr->links > 1;
    bool is_planned = false;
    int result = fs_list_names(plan->fs, now(plan, attr->ino), &names) == -ENOMEM
                     ? -ENOMEM
                     : buffer_reserve(&plan->change->links, sizeof names);
    for (size_t at = 0;
         result == 0 && fs_changes_next_name(&names, &at, &place.directory, &place.name);) {
        if (!is_watched(plan, place.directory))
            continue;
        is_planned = true;
        result = plan_change(plan, attr, has_several ? place : (struct place){0});
    }
    if (is_planned && has_several)
        (void)buffer_append(&plan->change->links, &names, sizeof names); /* room is reserved */
    else
        buffer_free(&names);
    return result == 0 && !is_planned && is_watched(plan, attr->ino)
               ? plan_change(plan, attr, (struct place){0})
               : result;
}

static int plan_inode(struct plan *plan, uint64_t ino)
{
    int is_new = set_add(&plan->planned, ino);
    if (is_new <= 0)
        return is_new;
    struct fs_attr attr;
    int found = fs_getattr(plan->fs, now(plan, ino), &attr);
    if (found == 0 && attr.links > 0)
        return plan_under_each_name(plan, &attr);
    if ((found < 0 && found != -ESTALE) || !is_watched(plan, ino))
        return 0;
    const struct loss *loss = buffer_find(&plan->losses, sizeof *loss, ino);
    uint32_t mode = found == 0 ? attr.mode : loss ? loss->mode : 0;
    return add(plan, (struct event_call){CALL_REMOVE, mode, .ino = ino});
}

static struct plan begin_plan(struct fs *fs, struct finished_switch *change,
                              const struct watchers *watchers)
{
    struct plan plan = {.fs = fs, .change = change, .watchers = watchers};
    plan.knows_before = change->prior.is_known || (!change->only_wrote && existed(&plan, FS_ROOT));
    return plan;
}

static void end_plan(struct plan *plan)
{
    buffer_free(&plan->losses);
    buffer_free(&plan->gains);
    set_free(&plan->lasting);
    set_free(&plan->passing);
    set_free(&plan->renamed_in);
    set_free(&plan->moved);
    set_free(&plan->planned);
}

int plan_calls(struct fs *fs, struct finished_switch *change, const struct watchers *watchers,
               enum plan_part part, struct buffer *calls)
{
    struct plan plan = begin_plan(fs, change, watchers);
    plan.part = part;
    plan.calls = calls;
    int result = plan_names(&plan);
    const uint64_t *inos = change->changes.inos.data;
    size_t count = part == PLAN_THE_REST ? change->changes.inos.length / sizeof *inos : 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = plan_inode(&plan, inos[i]);
    end_plan(&plan);
    return result;
}

void finished_switch_free(struct finished_switch *change)
{
    struct buffer *links = change->links.data;
    for (size_t i = 0; i < change->links.length / sizeof *links; i++)
        buffer_free(&links[i]);
    buffer_free(&change->links);
    prior_free(&change->prior);
    fs_changes_free(&change->changes);
}

int plan_substitutes(const struct event_call *failed, struct buffer *calls)
{
    struct view_id view = failed->view;
    const struct event_call parts[] = {
        {CALL_REMOVE, failed->mode, .from = failed->from, .view = view},
        {CALL_MAKE, failed->mode, failed->ino, .to = failed->to, .view = view},
        {CALL_MOVE, failed->mode, failed->ino, .view = view, .is_done = S_ISDIR(failed->mode)},
    };
    const struct event_call setattr = {CALL_SETATTR, failed->mode, failed->ino, .view = view,
                                       .via = failed->to};
    if (failed->kind == CALL_MOVE && failed->from.directory != 0)
        return buffer_append(calls, parts, sizeof parts);
    return failed->kind == CALL_MAKE ? buffer_append(calls, &setattr, sizeof setattr) : 0;
}
