/* The mtimes that a commit leaves, chosen so that the next build misses no edit.
 *
 * make treats a product as up to date if it is newer than its sources. A commit joins two sides,
 * each of which may have built from sources that the other edited. If the live tree has changed
 * since the begin, three groups of files therefore get the present mtime, each group later than the
 * one before:
 *
 * 1. written  What the transaction wrote. It must be newer than the live tree's products.
 * 2. edited   What the transaction read and the live tree edited. It must be newer than the
 *             transaction's products.
 * 3. sources  Text that the transaction read and then edited, if another view has read it too.
 *             A file in group 2 may really be a product that the live tree built from it.
 *
 * No order suits every case, because times do not tell a source from a product. Within each group,
 * the files keep their order.
 *
 * An update renews times in the same way. Afterwards the files of its group 2 are in the base, but
 * the transaction may not have rebuilt from them yet. So they join group 1 from then on. */
#include "base/arith.h"
#include "base/set.h"
#include "base/timespec.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/merge.h"
#include "fs/times/opens.h"
#include "fs/times/renewal.h"
#include "fs/tree/content.h"
#include "fs/types.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
    TEXT_SAMPLE_BYTES = 512
};

/* The files that a commit renews. */
struct mtime_plan {
    const struct op *own, *live; /* on the transaction, and on the live tree */
    const struct view *base;
    /* The transaction in which the programs ran. For the commit of a part, it is the whole. */
    const struct view *worked;
    /* The three groups, as lists of struct dated_file. */
    struct buffer written;
    struct buffer edited;
    struct buffer sources;
    struct set source_inos;
    struct set
        updated_inos; /* those of `written` that an update has brought in from the live tree */
    int64_t source_limit_ns; /* a file with a later mtime in the base is no source of `edited` */
    bool has_written_a_file;
    bool has_earlier_edit; /* see was_edited_earlier() */
};

/* Loads the inode, and returns whether it has a name, and an mtime between the begin and now. Any
 * other mtime was set on purpose, as by tar or cp -p, and must stay. A damaged inode gives
 * false. */
static bool was_modified_since_begin(const struct mtime_plan *plan, const struct view *view,
                                     uint64_t ino, struct inode *inode)
{
    return inode_load(view, ino, inode) == 0 && inode->attr.links > 0 &&
           ns_of(inode->attr.modified) >= store_view_info(plan->worked)->created_ns &&
           ns_of(inode->attr.modified) <= ns_of(plan->own->now);
}

/* After an update, the base too has files that were modified since the begin. */
static bool has_mtime_of_base(const struct mtime_plan *plan, const struct inode *inode)
{
    struct inode base;
    return inode_load(plan->base, inode->attr.ino, &base) == 0 &&
           same_time(base.attr.modified, inode->attr.modified);
}

static int collect_written(void *context, const struct store_key *key)
{
    struct mtime_plan *plan = context;
    struct inode inode;
    if (key->name_length > 0 ||
        !was_modified_since_begin(plan, plan->own->view, key->owner, &inode) ||
        has_mtime_of_base(plan, &inode))
        return 0;
    plan->has_written_a_file |= !S_ISDIR(inode.attr.mode);
    return mtimes_add(&plan->written, &inode.attr);
}

/* Finds the file that a changed key stands for: its inode number in the base, and in `view`. They
 * differ if an editor has replaced the file, which shows as a changed directory entry. Returns
 * false if the key is no edit of an existing file. */
static bool find_edit(const struct view *base, const struct view *view, const struct store_key *key,
                      uint64_t *old_ino, uint64_t *new_ino)
{
    struct directory_entry was = {.ino = key->owner};
    struct directory_entry is = was;
    if (key->name_length > 0 && (!key_is(key, MEMBER_DIRENT) || dirent_find(base, key, &was) < 0 ||
                                 dirent_find(view, key, &is) < 0 || is.ino == was.ino))
        return false;
    *old_ino = was.ino;
    *new_ino = is.ino;
    return was.ino != 0 && is.ino != 0;
}

/* Loads the live inode, and returns whether it was edited before the transaction began, but is
 * newer than the base. That is so if another transaction wrote it and committed it since, or if
 * this one began at an earlier point. Its mtime is then older than the begin without having been
 * set on purpose. One that has gone back from the base's was set, and must stay. */
static bool was_edited_earlier(const struct mtime_plan *plan, uint64_t base_ino, uint64_t ino,
                               struct inode *inode)
{
    const struct view_info *info = store_view_info(plan->worked);
    int64_t begin_ns = info->created_ns;
    bool began_on_live = info->base.number + 1 == info->id.number;
    struct store_key key = inode_key(ino);
    struct inode base;
    return (!began_on_live || store_commit_time(plan->live->view, &key) >= begin_ns) &&
           inode_load(plan->base, base_ino, &base) == 0 &&
           inode_load(plan->live->view, ino, inode) == 0 && inode->attr.links > 0 &&
           ns_of(inode->attr.modified) > ns_of(base.attr.modified) &&
           ns_of(inode->attr.modified) < begin_ns;
}

/* Whether it is a regular file with no NUL near its start. */
static bool is_text(const struct op *op, uint64_t ino)
{
    uint8_t start[TEXT_SAMPLE_BYTES];
    struct inode inode;
    if (inode_load(op->view, ino, &inode) < 0 || !S_ISREG(inode.attr.mode))
        return false;
    size_t length = min_u64(sizeof start, inode.attr.size);
    return content_read(op, &inode, 0, start, length) == 0 && !memchr(start, '\0', length);
}

/* Raises `source_limit_ns` for an edited file, in case that is really a product. A product is newer
 * than its sources once it is built. A binary file is taken for a product even if it was out of
 * date. */
static void allow_sources_of(struct mtime_plan *plan, uint64_t base_ino, uint64_t ino)
{
    struct inode base;
    int64_t limit_ns = is_text(plan->live, ino) && inode_load(plan->base, base_ino, &base) == 0
                           ? ns_of(base.attr.modified)
                           : INT64_MAX;
    if (limit_ns > plan->source_limit_ns)
        plan->source_limit_ns = limit_ns;
}

static int collect_edited(void *context, const struct store_key *key)
{
    struct mtime_plan *plan = context;
    uint64_t was;
    uint64_t is;
    struct inode inode;
    if (!find_edit(plan->base, plan->live->view, key, &was, &is) ||
        !was_opened(plan->worked, was) ||
        (was == is && is_as_committed(plan->own, plan->live->view, is)))
        return 0;
    if (!was_modified_since_begin(plan, plan->live->view, is, &inode)) {
        if (!was_edited_earlier(plan, was, is, &inode))
            return 0;
        plan->has_earlier_edit = true;
    }
    if (was == is && has_mtime_of_base(plan, &inode))
        return 0;
    if (S_ISREG(inode.attr.mode) && plan->source_limit_ns < INT64_MAX)
        allow_sources_of(plan, was, is);
    record_live_edit(plan->worked, is);
    return mtimes_add(&plan->edited, &inode.attr);
}

/* Takes a file from group 2 of an earlier update, unless a side has changed its mtime since. */
static int collect_updated(void *context, uint64_t ino)
{
    struct mtime_plan *plan = context;
    struct store_key key = inode_key(ino);
    struct inode live;
    struct inode own;
    if (!store_is_same(plan->base, plan->live->view, &key) ||
        !was_modified_since_begin(plan, plan->live->view, ino, &live) ||
        inode_load(plan->own->view, ino, &own) < 0 || own.attr.links == 0 ||
        !same_time(own.attr.modified, live.attr.modified))
        return 0;
    return set_add(&plan->updated_inos, ino) < 0 ? -ENOMEM : mtimes_add(&plan->written, &live.attr);
}

/* Whether a file that the transaction wrote looks like a source that the other side has built from.
 * The other side is the live tree, or a transaction that was committed there. All this must be so:
 *
 * - The transaction read the file before writing it, as an editor does and a compiler does not.
 * - The other side has opened it, or a remount has hidden whether it has.
 * - In the base, it was no newer than what may have been built from it.
 * - It is text. cargo reads its binary record of a build before it rewrites it. */
static bool is_source_of_both(const struct mtime_plan *plan, uint64_t base_ino, uint64_t ino)
{
    const struct view *transaction = plan->worked;
    const struct view_info *info = store_view_info(transaction);
    struct inode base;
    return was_opened_unchanged(transaction, base_ino) &&
           (!opens_are_known_since(plan->own->fs, info->created_ns) ||
            was_opened_elsewhere(plan->own->fs, (struct fs_ref){info->id, base_ino},
                                 plan->has_earlier_edit ? 0 : info->created_ns)) &&
           inode_load(plan->base, base_ino, &base) == 0 &&
           ns_of(base.attr.modified) <= plan->source_limit_ns && is_text(plan->own, ino);
}

static int collect_source(void *context, const struct store_key *key)
{
    struct mtime_plan *plan = context;
    uint64_t was;
    uint64_t is;
    if (!find_edit(plan->base, plan->own->view, key, &was, &is) ||
        !is_source_of_both(plan, was, is))
        return 0;
    return set_add(&plan->source_inos, is) < 0 ? -ENOMEM : 0;
}

/* Moves the files that is_source_of_both() accepts from `written` to `sources`. */
static int separate_sources(struct mtime_plan *plan)
{
    int result = store_scan_changes(plan->own->view, plan->base, collect_source, plan);
    struct dated_file *all = plan->written.data;
    size_t kept = 0;
    for (size_t i = 0; i < plan->written.length / sizeof *all && result == 0; i++) {
        if (set_has(&plan->source_inos, all[i].ino))
            result = buffer_append(&plan->sources, &all[i], sizeof *all);
        else
            all[kept++] = all[i];
    }
    plan->written.length = kept * sizeof *all;
    return result;
}

static int list_refs(const struct mtime_plan *plan, const struct buffer *list, struct view_id view,
                     struct buffer *refs)
{
    const struct dated_file *all = list->data;
    int result = 0;
    for (size_t i = 0; i < list->length / sizeof *all && result == 0; i++)
        result = buffer_append(
            refs,
            &(struct fs_ref){set_has(&plan->updated_inos, all[i].ino) ? LIVE_VIEW : view,
                             all[i].ino},
            sizeof(struct fs_ref));
    return result;
}

/* Applies the sorted group 1 in runs, since each file must be written in its own view. */
static int apply_written(const struct mtime_plan *plan, struct op *own, struct op *live,
                         int64_t newest_ns)
{
    struct dated_file *all = plan->written.data;
    int result = 0;
    for (size_t end = plan->written.length / sizeof *all, start; end > 0 && result == 0;
         end = start) {
        bool is_in_live = set_has(&plan->updated_inos, all[end - 1].ino);
        for (start = end - 1;
             start > 0 && set_has(&plan->updated_inos, all[start - 1].ino) == is_in_live;)
            start--;
        struct buffer run = {all + start, (end - start) * sizeof *all, 0};
        result = mtimes_apply(is_in_live ? live : own, &run, newest_ns);
        for (size_t i = start; i < end; i++)
            newest_ns -= i > 0 && all[i].order != all[i - 1].order;
    }
    return result;
}

static int renew_both_sides(struct op *own, struct op *live, struct buffer *renewed)
{
    struct mtime_plan plan = {.own = own, .live = live, .base = store_base(own->view)};
    if (!plan.base || store_live_is_unchanged_since(own->view))
        return 0;
    const struct view *whole = store_view(own->fs->container, store_view_info(own->view)->part_of);
    plan.worked = whole && store_base(whole) ? whole : own->view;
    int result = store_scan_changes(own->view, plan.base, collect_written, &plan);
    if (result == 0 && plan.has_written_a_file)
        result = visit_live_edits(plan.worked, collect_updated, &plan);
    if (result == 0 && plan.has_written_a_file)
        result = store_scan_changes(live->view, plan.base, collect_edited, &plan);
    if (result == 0)
        result = list_refs(&plan, &plan.written, store_view_info(own->view)->id, renewed);
    if (result == 0)
        result = list_refs(&plan, &plan.edited, LIVE_VIEW, renewed);
    if (result == 0 && plan.edited.length > 0)
        result = separate_sources(&plan);
    int64_t written_ns = mtimes_plan(&plan.written, ns_of(own->now));
    int64_t edited_ns = mtimes_plan(&plan.edited, written_ns);
    int64_t sources_ns = mtimes_plan(&plan.sources, edited_ns);
    /* The newest group goes first. Otherwise a crash or a full store could stop the work with a
     * product newer than its edited source. */
    if (result == 0)
        result = mtimes_apply(own, &plan.sources, sources_ns);
    if (result == 0)
        result = mtimes_apply(live, &plan.edited, edited_ns);
    if (result == 0)
        result = apply_written(&plan, own, live, written_ns);
    buffer_free(&plan.sources);
    set_free(&plan.source_inos);
    set_free(&plan.updated_inos);
    buffer_free(&plan.written);
    buffer_free(&plan.edited);
    return result;
}

int fs_renew_for_commit(struct fs *fs, struct view_id transaction, struct buffer *renewed)
{
    struct op own;
    struct op live;
    int result = op_begin_commit(&own, fs, transaction);
    if (result == 0)
        result = op_join(&live, fs, LIVE_VIEW);
    if (result == 0) {
        live.now = own.now;
        size_t begun = renewals_begin(fs->renewals);
        result = renew_both_sides(&own, &live, renewed);
        renewals_end(fs->renewals, begun);
    }
    return op_end_write(&own, result, CLAIM_ADJUST);
}
