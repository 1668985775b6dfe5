#include "fs/usage/places.h"
#include "base/arith.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    SHARES_PER_LOCK = 2048
};

struct directory {
    uint64_t ino;
    struct place *place;
};

/* An inode's name in one view. */
struct sighting {
    uint64_t ino;
    uint64_t directory, name_hash;
    char name[FS_NAME_MAX + 1]; /* empty if the name is gone */
    bool is_directory, is_in_live_tree;
};

/* --- The census --- */

static int add_share(void *context, const struct store_key *key, const struct store_share *found)
{
    struct places *places = context;
    if (found->kind == HOLDER_KINDS) {
        places->unseen_bytes += found->bytes;
        return 0;
    }
    struct share share = {.ino = found->is_tombstone ? FS_ROOT : max_u64(key->owner, FS_ROOT),
                          .bytes = found->bytes,
                          .first = found->first,
                          .end = found->end,
                          .kind = found->kind};
    struct share *all = places->shares.data;
    struct share *last = all ? &all[places->shares.length / sizeof share - 1] : NULL;
    if (!last || last->ino != share.ino || last->first != share.first || last->end != share.end ||
        last->kind != share.kind)
        return buffer_append(&places->shares, &share, sizeof share);
    last->bytes += share.bytes;
    return 0;
}

static int take_census(struct places *places)
{
    struct fs *fs = places->fs;
    int result;
    do {
        store_lock_read(fs->store);
        result = store_census_step(fs->container, &places->census, add_share, places);
        store_unlock_read(fs->store);
    } while (result > 0);
    buffer_sort(&places->shares, sizeof(struct share));
    return result;
}

/* --- Names --- */

static int take_primary_name(void *context, const struct store_key *key)
{
    struct sighting *sighting = context;
    uint64_t hash;
    if (!parse_dirent(key, &hash, sighting->name) || hash != sighting->name_hash)
        sighting->name[0] = '\0';
    return 1;
}

static int take_any_name(void *context, uint64_t directory, const char *name)
{
    struct sighting *sighting = context;
    sighting->directory = directory;
    memcpy(sighting->name, name, strlen(name) + 1);
    return 1;
}

/* Returns whether the view, which may be NULL, has the inode. Only then it fills in `*sighting`. An
 * orphan still tells where it was, and a file with one name needs no read of its directory entry.
 */
static bool look_for(const struct fs *fs, const struct view *view, uint64_t ino,
                     struct sighting *sighting)
{
    struct inode inode;
    if (!view || inode_load(view, ino, &inode) < 0)
        return false;
    *sighting = (struct sighting){.ino = ino,
                                  .directory = inode.attr.parent,
                                  .name_hash = inode.name_hash,
                                  .is_directory = S_ISDIR(inode.attr.mode)};
    if (inode.attr.links == 0)
        return true;
    sighting->is_in_live_tree = store_view_info(view)->kind == VIEW_LIVE;
    if (sighting->is_directory || scan_members(view, ino, MEMBER_ALIAS, 0, stop_at_once, NULL) == 0)
        scan_members(view, inode.attr.parent, MEMBER_DIRENT, inode.name_hash, take_primary_name,
                     sighting);
    else if (scan_names(fs, view, &inode, take_any_name, sighting) > 0)
        sighting->name_hash = name_hash(fs, sighting->name);
    return true;
}

static bool has_name_in(const struct fs *fs, const struct view *view, uint64_t ino,
                        struct sighting *sighting)
{
    return look_for(fs, view, ino, sighting) && sighting->name[0] != '\0';
}

/* Finds the name of the inode that some shares belong to: in the live tree, or else in the newest
 * view that holds any of them, or else in another. Returns the view, or NULL if none has a name.
 * Then `sighting->ino` is 0 unless some view has the inode as an orphan. */
static const struct view *find_name(const struct places *places, const struct share *shares,
                                    size_t count, struct sighting *sighting)
{
    const struct fs *fs = places->fs;
    const struct store_holder *holders = places->census.holders.data;
    const struct view *view = store_view(fs->container, LIVE_VIEW);
    struct store_holder newest = {0};
    sighting->ino = 0;
    if (has_name_in(fs, view, shares->ino, sighting))
        return view;
    for (size_t i = 0; i < count; i++)
        if (holders[shares[i].end - 1].id.number > newest.id.number)
            newest = holders[shares[i].end - 1];
    if (has_name_in(fs, view = store_view(fs->container, newest.view), shares->ino, sighting))
        return view;
    for (size_t i = 0; i < 2 * count; i++) {
        uint32_t index = i % 2 == 0 ? shares[i / 2].end - 1 : shares[i / 2].first;
        view = store_view(fs->container, holders[index].view);
        if (has_name_in(fs, view, shares->ino, sighting))
            return view;
    }
    return NULL;
}

/* --- Places --- */

static struct hash_key key_of(const void *item)
{
    const struct place *place = item;
    return (struct hash_key){place->parent, place->name_hash};
}

static int compare_directories(const void *a, const void *b)
{
    return compare_u64(((const struct directory *)a)->ino, ((const struct directory *)b)->ino);
}

static struct place *find_directory(const struct places *places, uint64_t ino)
{
    struct directory **found =
        tfind(&(struct directory){.ino = ino}, &places->directories, compare_directories);
    return found ? (*found)->place : NULL;
}

static bool add_directory(struct places *places, uint64_t ino, struct place *place)
{
    struct directory *directory = malloc(sizeof *directory);
    if (directory)
        *directory = (struct directory){ino, place};
    struct directory **found =
        directory ? tsearch(directory, &places->directories, compare_directories) : NULL;
    if (!found || *found != directory)
        free(directory);
    return found != NULL;
}

/* Finds or adds the place for a sighting in `parent`. Returns NULL without memory. */
static struct place *add_place(struct places *places, const struct place *parent,
                               const struct sighting *sighting)
{
    struct place wanted = {.name_hash = sighting->name_hash, .parent = pool_ref_of(parent)};
    struct place *place = hash_find(&places->by_name, key_of(&wanted));
    if (!place) {
        place = pool_take(&places->pool, sizeof *place);
        pool_ref ref = pool_ref_of(place);
        if (!place || buffer_append(&places->in_order, &ref, sizeof ref) < 0)
            return NULL;
        *place = wanted;
        hash_add(&places->by_name, place);
    }
    place->is_directory |= sighting->is_directory;
    place->is_in_live_tree |= sighting->is_in_live_tree;
    if (place->name_at == 0 && sighting->name[0] != '\0') {
        place->name_at = places->names.length;
        if (buffer_append_text(&places->names, sighting->name) < 0)
            return NULL;
    }
    return !sighting->is_directory || add_directory(places, sighting->ino, place) ? place : NULL;
}

/* Gives places to a sighting in the view, and to the directories above it that have none yet. A
 * directory that the live tree has goes where it is there. Returns NULL without memory. */
static struct place *add_with_parents(struct places *places, const struct view *view,
                                      struct sighting sighting, struct buffer *stack)
{
    const struct view *live = store_view(places->fs->container, LIVE_VIEW);
    struct cycle_detector cycle = {0};
    struct place *place = NULL;
    stack->length = 0;
    while (!place) {
        uint64_t parent = sighting.directory;
        if (buffer_append(stack, &sighting, sizeof sighting) < 0)
            return NULL;
        if (!(place = find_directory(places, parent)) &&
            (cycle_detected(&cycle, parent) || (!has_name_in(places->fs, live, parent, &sighting) &&
                                                !has_name_in(places->fs, view, parent, &sighting))))
            place = place_at(places, 0);
    }
    const struct sighting *all = stack->data;
    for (size_t i = stack->length / sizeof *all; place && i-- > 0;)
        place = add_place(places, place, &all[i]);
    return place;
}

/* Places the shares of one inode, and moves `*next` past them. */
static int place_inode(struct places *places, size_t *next, struct buffer *stack)
{
    struct share *shares = (struct share *)places->shares.data + *next;
    size_t count = 1;
    while (*next + count < places->shares.length / sizeof *shares &&
           shares[count].ino == shares->ino)
        count++;
    *next += count;
    struct place *place = find_directory(places, shares->ino);
    if (!place) {
        struct sighting sighting;
        const struct view *view = find_name(places, shares, count, &sighting);
        place = sighting.ino != 0 ? add_with_parents(places, view, sighting, stack)
                                  : place_at(places, 0);
    }
    for (size_t i = 0; i < count; i++)
        shares[i].place = pool_ref_of(place);
    return place ? 0 : -ENOMEM;
}

int places_load(struct places *places, struct fs *fs)
{
    *places = (struct places){.fs = fs,
                              .by_name = {.pool = &places->pool,
                                          .link_offset = offsetof(struct place, in_hash),
                                          .key_of = key_of}};
    struct sighting root = {.ino = FS_ROOT, .is_directory = true, .is_in_live_tree = true};
    struct buffer stack = {0};
    int result = buffer_append_text(&places->names, "?");
    if (result == 0)
        result = add_place(places, NULL, &root) ? take_census(places) : -ENOMEM;
    size_t count = places->shares.length / sizeof(struct share);
    for (size_t next = 0; next < count && result == 0;) {
        store_lock_read(fs->store);
        for (size_t end = min_u64(count, next + SHARES_PER_LOCK); next < end && result == 0;)
            result = place_inode(places, &next, &stack);
        store_unlock_read(fs->store);
    }
    buffer_free(&stack);
    return result;
}

void places_free(struct places *places)
{
    tdestroy(places->directories, free);
    hash_free(&places->by_name);
    pool_free(&places->pool);
    buffer_free(&places->names);
    buffer_free(&places->in_order);
    buffer_free(&places->shares);
    buffer_free(&places->census.holders);
}

struct place *places_find(const struct places *places, const char *path)
{
    struct place *place = place_at(places, 0);
    char name[FS_NAME_MAX + 1];
    for (int result; place && (result = path_next(&path, name)) != 0;)
        place = result < 0
                    ? NULL
                    : hash_find(&places->by_name,
                                (struct hash_key){pool_ref_of(place), name_hash(places->fs, name)});
    return place;
}

int place_path(const struct places *places, const struct place *place, struct buffer *path)
{
    path->length = 0;
    int result = buffer_append_text(path, place->parent != 0 ? "" : ".");
    for (; place->parent != 0 && result == 0; place = place_parent(places, place)) {
        const char *name = (const char *)places->names.data + place->name_at;
        result = path->length > 1 ? buffer_insert(path, 0, "/", 1) : 0;
        if (result == 0)
            result = buffer_insert(path, 0, name, strlen(name));
    }
    return result;
}
