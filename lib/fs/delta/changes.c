/* Listing the edits from a base. Only the objects that the versions between the two snapshots have
 * written are looked at.
 *
 * The first pass goes through the changed directory entries. It lists the names that go, and turns
 * each new name into a change of the inode that it leads to. The second pass goes through the
 * changes by inode. */
#include "base/arith.h"
#include "fs/delta/lister.h"
#include "fs/layout/dirent.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* The changes of one inode are listed in this order. */
enum change_kind {
    CHANGE_INODE,
    CHANGE_ENTRY, /* the inode is a directory in which `name` has changed */
    CHANGE_LINK,  /* the inode has gained `name` in the directory `first` */
    CHANGE_CHUNKS,
    CHANGE_XATTR,
};

struct change {
    uint64_t ino;
    enum change_kind kind;
    uint64_t first;
    union {
        uint64_t last;  /* of a run of chunks */
        size_t name_at; /* in the buffer of names */
    };
};

static size_t change_count(const struct changes *changes)
{
    return changes->list.length / sizeof(struct change);
}

static struct change *change_at(const struct changes *changes, size_t index)
{
    return (struct change *)changes->list.data + index;
}

static const char *name_of(const struct changes *changes, const struct change *change)
{
    return (const char *)changes->names.data + change->name_at;
}

/* Chunks that were written in order take one change, however many they are. */
static int add_chunk(struct changes *changes, uint64_t ino, uint64_t index)
{
    size_t count = change_count(changes);
    struct change *run = count > 0 ? change_at(changes, count - 1) : NULL;
    if (run && run->ino == ino && run->kind == CHANGE_CHUNKS &&
        (index + 1 == run->first || index == run->last + 1)) {
        run->first = min_u64(run->first, index);
        run->last = max_u64(run->last, index);
        return 0;
    }
    struct change change = {.ino = ino, .kind = CHANGE_CHUNKS, .first = index, .last = index};
    return buffer_append(&changes->list, &change, sizeof change);
}

static int collect(void *context, const struct store_key *key)
{
    struct fs_delta *delta = context;
    struct changes *changes = &delta->changes;
    struct change change = {.ino = key->owner, .name_at = changes->names.length};
    uint64_t number;
    char name[FS_NAME_MAX + 1];
    if (key->owner == ORPHAN_MARK_OWNER || store_is_same(delta->base.view, delta->op.view, key))
        return 0;
    if (parse_numbered(key, MEMBER_CHUNK, &number))
        return add_chunk(changes, key->owner, number);
    change.kind = parse_dirent(key, &number, name) ? CHANGE_ENTRY
                  : parse_xattr(key, name)         ? CHANGE_XATTR
                                                   : CHANGE_INODE;
    int result = change.kind == CHANGE_INODE ? 0 : buffer_append_text(&changes->names, name);
    return result < 0 ? result : buffer_append(&changes->list, &change, sizeof change);
}

static int compare_changes(const void *one, const void *other, void *changes)
{
    const struct change *a = one;
    const struct change *b = other;
    if (a->ino != b->ino || a->kind != b->kind)
        return a->ino != b->ino ? compare_u64(a->ino, b->ino) : compare_u64(a->kind, b->kind);
    if (a->first != b->first || a->kind == CHANGE_INODE || a->kind == CHANGE_CHUNKS)
        return compare_u64(a->first, b->first);
    return strcmp(name_of(changes, a), name_of(changes, b));
}

/* After a rollback both sides may have written an object, and then it was collected twice. */
void delta_sort_changes(struct changes *changes)
{
    size_t count = change_count(changes);
    size_t kept = 0;
    if (count > 0)
        qsort_r(changes->list.data, count, sizeof(struct change), compare_changes, changes);
    for (size_t i = 0; i < count; i++) {
        const struct change *change = change_at(changes, i);
        struct change *before = kept > 0 ? change_at(changes, kept - 1) : NULL;
        if (before && before->ino == change->ino && before->kind == CHANGE_CHUNKS &&
            change->kind == CHANGE_CHUNKS && change->first <= before->last)
            before->last = max_u64(before->last, change->last);
        else if (!before || compare_changes(before, change, changes) != 0)
            *change_at(changes, kept++) = *change;
    }
    changes->list.length = kept * sizeof(struct change);
    changes->next = 0;
    changes->needs_sort = false;
}

int delta_collect_changes(struct fs_delta *delta)
{
    delta->changes.needs_sort = true;
    return store_scan_changes(delta->op.view, delta->base.view, collect, delta);
}

static int compare_entry(struct fs_delta *delta, struct change change)
{
    const char *name = name_of(&delta->changes, &change);
    struct member_key member;
    struct directory_entry was;
    struct directory_entry is;
    delta_set_place(delta, change.ino, name);
    dirent_key(&member, delta->fs, change.ino, name);
    int result = dirent_find(delta->base.view, &member.key, &was);
    if (result == 0)
        result = dirent_find(delta->op.view, &member.key, &is);
    if (result != 0 || was.ino == is.ino)
        return result;
    struct fs_edit edit = {.kind = EDIT_REMOVE, .name = name};
    if (was.ino != 0)
        result = delta_handle_of(delta, change.ino, &edit.directory);
    if (result == 0 && was.type == S_IFDIR)
        result = delta_handle_of(delta, was.ino, &edit.child);
    if (result == 0 && was.ino != 0)
        result = delta_emit(delta, &edit);
    struct change link = {
        .ino = is.ino, .kind = CHANGE_LINK, .first = change.ino, .name_at = change.name_at};
    return result < 0 || is.ino == 0 ? result
                                     : buffer_append(&delta->changes.list, &link, sizeof link);
}

/* An inode that cannot be read leads to no path, but a new name of it does. */
static void place_at_new_name(struct fs_delta *delta, uint64_t ino)
{
    const struct changes *changes = &delta->changes;
    for (size_t i = changes->next; i < change_count(changes); i++) {
        const struct change *change = change_at(changes, i);
        if (change->ino != ino)
            return;
        if (change->kind == CHANGE_LINK)
            delta_set_place(delta, change->first, name_of(changes, change));
    }
}

/* Selects the inode of a change, unless the snapshot does not have it. */
static int select_changed(struct fs_delta *delta, uint64_t ino)
{
    delta_set_place(delta, ino, "");
    int result = delta_load(&delta->op, ino, &delta->inode);
    if (result < 0)
        place_at_new_name(delta, ino);
    if (result < 0 || delta->inode.attr.mode == 0)
        return result;
    result = delta_load(&delta->base, ino, &delta->old);
    return result < 0 ? result : describe_inode(delta);
}

/* A new inode has had all its members listed, and a new directory its name. */
static int describe_change(struct fs_delta *delta, struct change *change)
{
    struct changes *changes = &delta->changes;
    bool is_gone = delta->inode.attr.mode == 0;
    bool is_new = delta->old.attr.mode == 0;
    changes->next++;
    if (change->kind == CHANGE_LINK) {
        if (is_gone)
            delta_set_place(delta, change->first, name_of(changes, change));
        return is_gone ? -EBADMSG
               : is_new && S_ISDIR(delta->inode.attr.mode)
                   ? 0
                   : describe_link(delta, change->first, name_of(changes, change));
    }
    if (is_gone || is_new || change->kind == CHANGE_INODE || change->kind == CHANGE_ENTRY)
        return 0;
    if (change->kind == CHANGE_XATTR)
        return describe_xattr(delta, name_of(changes, change));
    changes->next -= change->first < change->last; /* the rest of the run is another piece */
    return describe_chunk(delta, change->first++);
}

int delta_next_change(struct fs_delta *delta)
{
    struct changes *changes = &delta->changes;
    if (changes->next == change_count(changes)) {
        changes->needs_sort = !changes->has_removed;
        changes->has_removed = true;
        return changes->needs_sort;
    }
    struct change *change = change_at(changes, changes->next);
    int result;
    if (!changes->has_removed) {
        changes->next++;
        result = change->kind == CHANGE_ENTRY ? compare_entry(delta, *change) : 0;
    } else if (change->ino != delta->inode.attr.ino) {
        result = select_changed(delta, change->ino);
    } else {
        result = describe_change(delta, change);
    }
    return result < 0 ? result : 1;
}
