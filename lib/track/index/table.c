/* The index in memory. */
#include "base/arith.h"
#include "base/timespec.h"
#include "track/files/files.h"
#include "track/index/index.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static int compare_inos(const void *a, const void *b)
{
    return compare_u64(((const struct known *)a)->ino, ((const struct known *)b)->ino);
}

static int compare_host_inos(const void *a, const void *b)
{
    return compare_u64(((const struct known *)a)->host.id.ino,
                       ((const struct known *)b)->host.id.ino);
}

struct known *index_find(const struct index *index, uint64_t ino)
{
    struct known **found = tfind(&(struct known){.ino = ino}, &index->by_ino, compare_inos);
    return found ? *found : NULL;
}

struct known *index_get(struct index *index, uint64_t ino)
{
    struct known *known = index_find(index, ino);
    if (known || buffer_reserve(&index->all, sizeof(struct known *)) < 0 ||
        !(known = calloc(1, sizeof *known)))
        return known;
    known->ino = ino;
    if (!tsearch(known, &index->by_ino, compare_inos)) {
        free(known);
        return NULL;
    }
    (void)buffer_append(&index->all, &known, sizeof(struct known *));
    return known;
}

struct known *index_find_host(const struct index *index, const struct host_stat *stat)
{
    struct known **found =
        tfind(&(struct known){.host.id = stat->id}, &index->by_host, compare_host_inos);
    return found && host_id_equals((*found)->host.id, stat->id) &&
                   ((*found)->host.mode & S_IFMT) == (stat->mode & S_IFMT)
               ? *found
               : NULL;
}

static void mark_unsaved(struct index *index, struct known *known)
{
    index->is_listed = false;
    known->changed_ns = 0;
    if (!known->is_unsaved)
        known->is_unsaved = buffer_append(&index->unsaved, &known->ino, sizeof known->ino) == 0;
}

static bool is_same(const struct host_stat *a, const struct host_stat *b)
{
    return host_id_equals(a->id, b->id) && a->changed_ns == b->changed_ns &&
           same_time(a->modified, b->modified) && a->size == b->size && a->mode == b->mode &&
           a->links == b->links && a->uid == b->uid && a->gid == b->gid;
}

static void forget_host(struct index *index, struct known *known)
{
    if (known->host.id.ino != 0)
        tdelete(known, &index->by_host, compare_host_inos);
    known->host = (struct host_stat){0};
    known->is_settled = false;
    mark_unsaved(index, known);
}

void index_set(struct index *index, struct known *known, const struct host_stat *stat,
               bool is_settled)
{
    if (is_same(&known->host, stat) && known->is_settled == is_settled)
        return;
    if (known->host.id.ino != stat->id.ino) {
        forget_host(index, known);
        if (stat->id.ino == 0)
            return;
        known->host.id = stat->id;
        struct known **found = tsearch(known, &index->by_host, compare_host_inos);
        if (!found) {
            known->host.id = (struct host_id){0};
            return;
        }
        struct known *former = *found;
        if (former != known) {
            *found = known;
            former->host.id = (struct host_id){0};
            forget_host(index, former);
        }
    }
    known->host = *stat;
    known->is_settled = is_settled;
    mark_unsaved(index, known);
}

void index_unsettle(struct index *index, struct known *known)
{
    if (known->is_settled)
        mark_unsaved(index, known);
    known->is_settled = false;
}

bool known_is_unchanged(const struct known *known, const struct host_stat *stat)
{
    return known->is_settled && is_same(&known->host, stat);
}

struct lister {
    struct index *index;
    struct buffer *likenesses;
};

static void list_likeness(const void *node, VISIT visit, void *context)
{
    const struct lister *lister = context;
    struct known *known = *(struct known *const *)node;
    struct fs_attr attr;
    if ((visit != postorder && visit != leaf) || known->host.id.ino == 0)
        return;
    if (known->changed_ns == 0 && known->host.changed_ns != 0 &&
        fs_getattr(lister->index->fs, (struct fs_ref){LIVE_VIEW, known->ino}, &attr) == 0 &&
        attributes_are_equal(&known->host, &attr))
        known->changed_ns = ns_of(attr.changed);
    struct track_likeness likeness = {known->ino, known->host.id.ino, known->host.changed_ns,
                                      known->changed_ns};
    (void)buffer_append(lister->likenesses, &likeness, sizeof likeness); /* room is reserved */
}

int index_list_likenesses(struct index *index, struct buffer *likenesses)
{
    if (index->is_listed)
        return 0;
    if (buffer_reserve(likenesses, index->all.length / sizeof(struct known *) *
                                       sizeof(struct track_likeness)) < 0)
        return -ENOMEM;
    twalk_r(index->by_ino, list_likeness, &(struct lister){index, likenesses});
    index->is_listed = true;
    return 1;
}

static int compare_children(const void *a, const void *b)
{
    return strcmp(((const struct child *)a)->name, ((const struct child *)b)->name);
}

int index_list(struct index *index, struct known *directory)
{
    if (directory->has_listing)
        return 0;
    int result =
        list_children(index->fs, (struct fs_ref){LIVE_VIEW, directory->ino}, &directory->names);
    buffer_fit(&directory->names);
    struct child child;
    uint64_t ino;
    for (size_t at = 0;
         result == 0 && fs_changes_next_name(&directory->names, &at, &ino, &child.name);)
        result = (child.known = index_get(index, ino))
                     ? buffer_append(&directory->children, &child, sizeof child)
                     : -ENOMEM;
    if (result < 0) {
        known_drop_listing(directory);
        return result;
    }
    if (directory->children.length > sizeof child)
        qsort(directory->children.data, directory->children.length / sizeof child, sizeof child,
              compare_children);
    directory->has_listing = true;
    return 0;
}

void known_drop_listing(struct known *directory)
{
    buffer_free(&directory->children);
    buffer_free(&directory->names);
    directory->has_listing = false;
}

struct known *known_child(const struct known *directory, const char *name)
{
    size_t count = directory->children.length / sizeof(struct child);
    const struct child *child =
        count > 0 ? bsearch(&(struct child){.name = name}, directory->children.data, count,
                            sizeof *child, compare_children)
                  : NULL;
    return child ? child->known : NULL;
}

static void free_known(void *known)
{
    known_drop_listing(known);
    free(known);
}

static bool has_unseen_child(const struct index *index, const struct known *directory)
{
    const struct child *children = directory->children.data;
    for (size_t i = 0; i < directory->children.length / sizeof *children; i++)
        if (children[i].known->seen != index->scan)
            return true;
    return false;
}

void index_sweep(struct index *index)
{
    struct known **all = index->all.data;
    size_t count = index->all.length / sizeof(struct known *);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (has_unseen_child(index, all[i]))
            known_drop_listing(all[i]);
    for (size_t i = 0; i < count; i++) {
        if (all[i]->seen == index->scan) {
            all[kept++] = all[i];
            continue;
        }
        forget_host(index, all[i]);
        tdelete(all[i], &index->by_ino, compare_inos);
        free_known(all[i]);
    }
    index->all.length = kept * sizeof(struct known *);
}

static void leave_alone(void *known)
{
}

void index_unload(struct index *index)
{
    tdestroy(index->by_host, leave_alone);
    tdestroy(index->by_ino, free_known);
    buffer_free(&index->all);
    buffer_free(&index->unsaved);
    *index = (struct index){.fs = index->fs, .objects = index->objects, .boot_id = index->boot_id};
}
