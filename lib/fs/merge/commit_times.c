/* Renewing the times of what a switch changes.
 *
 * make takes a product for up to date if it is newer than its sources. A commit brings together two
 * sides that each built from sources which the other may have edited. So what the transaction wrote
 * must become newer than the live tree's products, and the live tree's edits of what it read must
 * become newer still. Newest of all are the files that the transaction read and then edited, if the
 * live tree has read them too: what looks like a live edit may then be a product of theirs. No
 * order suits every case, as times do not tell a source from a product. Within each group the order
 * of times is kept, in steps of a nanosecond.
 *
 * A renewal in the live tree is no change for a transaction that is open. The recent ones are
 * remembered for that. One that is forgotten can only cause a conflict. */
#include "base/set.h"
#include "fs/internal.h"

#include <errno.h>
#include <sodium.h>
#include <sys/stat.h>

enum {
    /* A step needs room for its inodes twice, and must find that on a full store. */
    INODES_PER_STEP = 16,
    RENEWALS_MAX = 1 << 18,
};

struct dated {
    uint64_t order; /* of its time of modification */
    uint64_t ino;
};

struct renewal {
    uint64_t key; /* of the inode with its new time of change */
    int64_t earlier_ns;
};

static uint64_t renewal_key(const struct fs *fs, uint64_t ino, int64_t changed_ns)
{
    const uint64_t words[] = {ino, (uint64_t)changed_ns};
    uint64_t key;
    crypto_shorthash((uint8_t *)&key, (const uint8_t *)words, sizeof words,
                     store_secret(fs->store));
    return key;
}

/* The time of change must rise, or the renewal could not be told from what it follows. */
static void renew(struct op *op, struct inode *inode)
{
    struct fs *fs = op->fs;
    int64_t earlier_ns = ns_of(inode->unfloored_ctime);
    if (ns_of(op->now) > ns_of(inode->attr.changed)) {
        inode->attr.changed = op->now;
        struct renewal renewal = {renewal_key(fs, inode->attr.ino, ns_of(op->now)), earlier_ns};
        if (!store_base(op->view) && fs->renewals.length < RENEWALS_MAX * sizeof renewal)
            (void)buffer_append(&fs->renewals, &renewal, sizeof renewal);
    }
    inode_put(op, inode);
}

static void begin_renewals(struct fs *fs)
{
    if (fs->renewals.length > RENEWALS_MAX / 2 * sizeof(struct renewal))
        buffer_free(&fs->renewals);
}

static void end_renewals(struct fs *fs, size_t earlier_length)
{
    if (fs->renewals.length != earlier_length)
        buffer_sort(&fs->renewals, sizeof(struct renewal));
}

bool is_untouched(const struct fs *fs, const struct view *base, const struct view *live,
                  uint64_t ino)
{
    struct store_key key = inode_key(ino);
    struct inode was;
    struct inode is;
    if (store_is_same(base, live, &key))
        return true;
    if (fs->renewals.length == 0 || inode_load(base, ino, &was) < 0 ||
        inode_load(live, ino, &is) < 0)
        return false;
    /* A floor gives different versions of a file one ctime, so it must be left out here. */
    int64_t base_ns = ns_of(was.unfloored_ctime);
    for (int64_t changed_ns = ns_of(is.unfloored_ctime); changed_ns > base_ns;) {
        const struct renewal *renewal =
            buffer_find(&fs->renewals, sizeof *renewal, renewal_key(fs, ino, changed_ns));
        if (!renewal)
            return false;
        changed_ns = renewal->earlier_ns;
        if (changed_ns == base_ns)
            return true;
    }
    return false;
}

static int add_dated(struct buffer *list, const struct fs_attr *attr)
{
    struct dated dated = {(uint64_t)ns_of(attr->modified) ^ (UINT64_C(1) << 63), attr->ino};
    return buffer_append(list, &dated, sizeof dated);
}

/* Sorts the list, and returns the time for its newest file if all must be later than `after_ns`. */
static int64_t plan_mtimes(struct buffer *list, int64_t after_ns)
{
    buffer_sort(list, sizeof(struct dated));
    const struct dated *all = list->data;
    for (size_t i = 0; i < list->length / sizeof *all; i++)
        after_ns += i == 0 || all[i].order != all[i - 1].order;
    return after_ns;
}

/* Writes the times that plan_mtimes() has planned. The newest file goes first, so that the files
 * are still in order if a crash or a full store stops the work midway. */
static int renew_in_order(struct op *op, const struct buffer *list, int64_t newest_ns)
{
    const struct dated *all = list->data;
    size_t count = list->length / sizeof *all;
    int64_t modified_ns = newest_ns;
    int result = 0;
    for (size_t i = count; i-- > 0 && result == 0;) {
        struct inode inode;
        result = inode_load(op->view, all[i].ino, &inode);
        if (result == 0 && ns_of(inode.attr.modified) != modified_ns) {
            inode.attr.modified = time_of(modified_ns);
            renew(op, &inode);
        }
        modified_ns -= i > 0 && all[i].order != all[i - 1].order;
        if (result == 0 && i % INODES_PER_STEP == 0)
            result = store_apply(op->fs->store, &op->batch, CLAIM_ADJUST);
    }
    batch_free(&op->batch);
    return result;
}

int times_renew(struct fs *fs, struct view_id transaction, const struct buffer *inos)
{
    struct op op;
    struct buffer list = {0};
    const uint64_t *all = inos->data;
    int result = op_begin_write(&op, fs, transaction);
    for (size_t i = 0; i < inos->length / sizeof *all && result == 0; i++) {
        struct inode inode;
        result = inode_load(op.view, all[i], &inode);
        if (result == 0)
            result = add_dated(&list, &inode.attr);
    }
    if (result == 0)
        result = renew_in_order(&op, &list, plan_mtimes(&list, ns_of(op.now)));
    buffer_free(&list);
    return op_end_write(&op, result, CLAIM_ADJUST);
}

/* What a commit renews. */
struct survey {
    const struct op *own, *live;
    const struct view *base;
    /* struct dated, in the order of their new times */
    struct buffer written; /* by the transaction */
    struct buffer edited;  /* by the live tree, and read by the transaction */
    struct buffer sources; /* taken out of `written`: see is_source_of_both() */
    struct set source_inos;
    bool has_written_a_file;
};

/* A time that a program has set, as tar and cp -p do, stays. So does that of a damaged inode. */
static bool is_from_the_meantime(const struct survey *survey, const struct view *view, uint64_t ino,
                                 struct inode *inode)
{
    return inode_load(view, ino, inode) == 0 && inode->attr.links > 0 &&
           ns_of(inode->attr.modified) >= store_view_info(survey->own->view)->created_ns &&
           ns_of(inode->attr.modified) <= ns_of(survey->own->now);
}

static int survey_own_change(void *context, const struct store_key *key)
{
    struct survey *survey = context;
    struct inode inode;
    if (key->name_length > 0 ||
        !is_from_the_meantime(survey, survey->own->view, key->owner, &inode))
        return 0;
    survey->has_written_a_file |= !S_ISDIR(inode.attr.mode);
    return add_dated(&survey->written, &inode.attr);
}

/* Finds the file that a changed key stands for, as it was in the base and as it is in `view`. An
 * editor that replaces a file changes only its name, as far as the old inode goes. */
static bool find_edit(const struct view *base, const struct view *view, const struct store_key *key,
                      uint64_t *old_ino, uint64_t *new_ino)
{
    struct directory_entry was = {.ino = key->owner};
    struct directory_entry is = was;
    if (key->name_length > 0 && (!key_is(key, MEMBER_ENTRY) || entry_find(base, key, &was) < 0 ||
                                 entry_find(view, key, &is) < 0 || is.ino == was.ino))
        return false;
    *old_ino = was.ino;
    *new_ino = is.ino;
    return was.ino != 0 && is.ino != 0;
}

static int survey_live_change(void *context, const struct store_key *key)
{
    struct survey *survey = context;
    uint64_t was;
    uint64_t is;
    struct inode inode;
    return find_edit(survey->base, survey->live->view, key, &was, &is) &&
                   was_used(survey->own->view, was) &&
                   is_from_the_meantime(survey, survey->live->view, is, &inode)
               ? add_dated(&survey->edited, &inode.attr)
               : 0;
}

/* An editor reads a file before it writes it, and a compiler does not. The live tree can have built
 * from the file only if it has read it too. */
static bool is_source_of_both(const struct survey *survey, uint64_t base_ino)
{
    const struct view *transaction = survey->own->view;
    return was_used_unchanged(transaction, base_ino) &&
           was_used_live(survey->own->fs, base_ino, store_view_info(transaction)->created_ns);
}

static int survey_source(void *context, const struct store_key *key)
{
    struct survey *survey = context;
    uint64_t was;
    uint64_t is;
    if (!find_edit(survey->base, survey->own->view, key, &was, &is) ||
        !is_source_of_both(survey, was))
        return 0;
    return set_add(&survey->source_inos, is) < 0 ? -ENOMEM : 0;
}

static int separate_sources(struct survey *survey)
{
    int result = store_scan_changes(survey->own->view, survey->base, survey_source, survey);
    struct dated *all = survey->written.data;
    size_t kept = 0;
    for (size_t i = 0; i < survey->written.length / sizeof *all && result == 0; i++) {
        if (set_has(&survey->source_inos, all[i].ino))
            result = buffer_append(&survey->sources, &all[i], sizeof *all);
        else
            all[kept++] = all[i];
    }
    survey->written.length = kept * sizeof *all;
    return result;
}

static int list_refs(const struct buffer *list, struct view_id view, struct buffer *refs)
{
    const struct dated *all = list->data;
    int result = 0;
    for (size_t i = 0; i < list->length / sizeof *all && result == 0; i++)
        result = buffer_append(refs, &(struct fs_ref){view, all[i].ino}, sizeof(struct fs_ref));
    return result;
}

static int renew_both_sides(struct op *own, struct op *live, struct buffer *renewed)
{
    struct survey survey = {.own = own, .live = live, .base = store_base(own->view)};
    if (!survey.base || store_is_unopposed(own->view))
        return 0;
    int result = store_scan_changes(own->view, survey.base, survey_own_change, &survey);
    if (result == 0 && survey.has_written_a_file)
        result = store_scan_changes(live->view, survey.base, survey_live_change, &survey);
    if (result == 0)
        result = list_refs(&survey.written, store_view_info(own->view)->id, renewed);
    if (result == 0)
        result = list_refs(&survey.edited, LIVE_VIEW, renewed);
    if (result == 0 && survey.edited.length > 0)
        result = separate_sources(&survey);
    int64_t written_ns = plan_mtimes(&survey.written, ns_of(own->now));
    int64_t edited_ns = plan_mtimes(&survey.edited, written_ns);
    int64_t sources_ns = plan_mtimes(&survey.sources, edited_ns);
    /* The newest group goes first, or a crash could leave a product newer than its source. */
    if (result == 0)
        result = renew_in_order(own, &survey.sources, sources_ns);
    if (result == 0)
        result = renew_in_order(live, &survey.edited, edited_ns);
    if (result == 0)
        result = renew_in_order(own, &survey.written, written_ns);
    buffer_free(&survey.sources);
    set_free(&survey.source_inos);
    buffer_free(&survey.written);
    buffer_free(&survey.edited);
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
        begin_renewals(fs);
        size_t length = fs->renewals.length;
        result = renew_both_sides(&own, &live, renewed);
        end_renewals(fs, length);
    }
    return op_end_write(&own, result, CLAIM_ADJUST);
}

int times_renew_ctimes(struct fs *fs, const struct buffer *inos)
{
    const uint64_t *all = inos->data;
    size_t count = inos->length / sizeof *all;
    struct op op;
    int result = op_join(&op, fs, LIVE_VIEW);
    op.now = fs_now(fs);
    begin_renewals(fs);
    size_t length = fs->renewals.length;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct inode inode;
        int loaded = inode_load(op.view, all[i], &inode);
        if (loaded == 0 && inode.attr.links > 0 && ns_of(inode.attr.changed) < ns_of(op.now))
            renew(&op, &inode);
        else if (loaded < 0 && loaded != -ESTALE)
            result = loaded;
        if (result == 0 && (i % INODES_PER_STEP == INODES_PER_STEP - 1 || i == count - 1))
            result = store_apply(fs->store, &op.batch, CLAIM_SPARE);
    }
    end_renewals(fs, length);
    batch_free(&op.batch);
    return result;
}
