#include "tests/unit/forest.h"

#include "base/crc.h"

#include <stdio.h>

enum {
    NAMES = 4,
    DEPTH_MAX = 4,
    CONTENT_MAX = 160 * KIB,
};

static uint32_t state_of(struct fs_ref ref, const struct fs_attr *attr)
{
    static uint8_t content[CONTENT_MAX];
    struct buffer value = {0};
    uint32_t state = crc32c(0, &attr->mode, sizeof attr->mode);
    for (const char *const *name = (const char *[]){"user.a", "user.b", NULL}; *name; name++) {
        int result = fs_getxattr(rig.fs, ref, *name, &value);
        state = crc32c(state, &result, sizeof result);
    }
    state = crc32c(state, value.data, (uint32_t)value.length);
    buffer_free(&value);
    ssize_t length = S_ISDIR(attr->mode) ? 0 : fs_read(rig.fs, ref, 0, content, sizeof content);
    if (length < 0)
        ck_abort_msg("a file cannot be read");
    return crc32c(state, content, (uint32_t)length);
}

static void list_below(struct view_id view, struct listing *listing, struct entry entry,
                       const struct fs_attr *attr)
{
    struct fs_ref ref = {view, attr->ino};
    if (listing->end == listing->entries + LISTING_MAX || strlen(entry.path) > LISTED_PATH_MAX - 3)
        ck_abort_msg("the tree is too large");
    entry.ino = attr->ino;
    entry.is_directory = S_ISDIR(attr->mode);
    entry.links = attr->links;
    entry.state = state_of(ref, attr);
    *listing->end++ = entry;
    for (char name[] = "a"; name[0] < 'a' + NAMES && entry.is_directory; name[0]++) {
        struct fs_attr found;
        struct entry child = {.name = name[0], .parent = entry.ino};
        snprintf(child.path, sizeof child.path, "%.61s%s%s", entry.name ? entry.path : "",
                 entry.name ? "/" : "", name);
        int result = fs_lookup(rig.fs, ref, name, &found);
        if (result == 0)
            list_below(view, listing, child, &found);
        else if (result != -ENOENT)
            ck_abort_msg("%s cannot be looked up", child.path);
    }
}

void list_view(struct view_id view, struct listing *listing)
{
    struct fs_attr root;
    listing->end = listing->entries;
    ck_ok(fs_resolve(rig.fs, view, "", &root));
    list_below(view, listing, (struct entry){.path = "."}, &root);
}

const struct entry *entry_at(const struct listing *listing, const char *path)
{
    for (const struct entry *entry = listing->entries; entry < listing->end; entry++)
        if (strcmp(entry->path, path) == 0)
            return entry;
    return NULL;
}

const struct entry *entry_of(const struct listing *listing, uint64_t ino)
{
    for (const struct entry *entry = listing->entries; entry < listing->end; entry++)
        if (entry->ino == ino)
            return entry;
    return NULL;
}

const struct entry *entry_like(const struct listing *listing, uint32_t state)
{
    for (const struct entry *entry = listing->entries; entry < listing->end; entry++)
        if (entry->state == state)
            return entry;
    return NULL;
}

const struct entry *pick_entry(struct random *random, const struct listing *listing)
{
    uint32_t others = (uint32_t)(listing->end - listing->entries) - 1;
    return listing->entries + (others > 0 ? 1 + random_below(random, others) : 0);
}

bool is_within(const char *path, const char *top)
{
    size_t length = strlen(top);
    return strcmp(top, ".") == 0 ||
           (strncmp(path, top, length) == 0 && (path[length] == '\0' || path[length] == '/'));
}

const char *find_difference(const struct listing *a, const struct listing *b, const char *top)
{
    const struct listing *both[] = {a, b};
    for (int i = 0; i < 2; i++) {
        for (const struct entry *entry = both[i]->entries; entry < both[i]->end; entry++) {
            const struct entry *other = entry_at(both[!i], entry->path);
            if (is_within(entry->path, top) && (!other || other->state != entry->state))
                return entry->path;
        }
    }
    return NULL;
}

/* --- Changes. One that POSIX refuses is simply left out. --- */

struct changer {
    struct random *random;
    struct view_id view;
    struct listing listing;
};

/* A name that may or may not exist. */
struct spot {
    struct fs_ref directory;
    char name[2];
};

static struct spot spot_of(const struct changer *changer, const struct entry *entry)
{
    return (struct spot){{changer->view, entry->parent}, {entry->name}};
}

static struct spot pick_spot(struct changer *changer)
{
    const struct entry *entry = pick_entry(changer->random, &changer->listing);
    bool enters = !entry->name || (entry->is_directory && strlen(entry->path) < 2 * DEPTH_MAX - 1);
    return (struct spot){{changer->view, enters ? entry->ino : entry->parent},
                         {(char)('a' + random_below(changer->random, NAMES))}};
}

/* The bytes are unique, so that no two edits give the same state. */
static void edit(struct changer *changer, uint64_t ino)
{
    static const uint32_t offsets[] = {0, 0, 0, 300, 4000, 9000, 40000, 140000};
    uint8_t bytes[6000];
    size_t length = random_one_in(changer->random, 3) ? sizeof bytes : 16;
    struct fs_ref file = {changer->view, ino};
    random_fill(changer->random, bytes, length);
    if (random_one_in(changer->random, 4))
        (void)fs_setattr(rig.fs, file, FS_SET_SIZE,
                         &(struct fs_attr){.size = random_below(changer->random, 10000)});
    (void)try_write(file, offsets[random_below(changer->random, COUNT_OF(offsets))], bytes, length);
}

static uint64_t make(struct changer *changer, struct spot spot, uint32_t type)
{
    char target[24];
    struct fs_attr attr;
    snprintf(target, sizeof target, "%jx", (uintmax_t)random_next(changer->random));
    if (fs_create(rig.fs, spot.directory, spot.name,
                  &(struct fs_new){.mode = type | 0755, .target = target}, &attr) < 0)
        return 0;
    for (uint32_t i = random_below(changer->random, 3); i < 3 && type == S_IFREG; i++)
        edit(changer, attr.ino);
    return attr.ino;
}

static void free_sometimes(struct changer *changer, uint64_t orphan)
{
    if (orphan != 0 && !random_one_in(changer->random, 4))
        ck_ok(fs_reap(rig.fs, (struct fs_ref){changer->view, orphan}));
}

static void rename_spot(struct changer *changer, struct spot from, struct spot to, unsigned flags)
{
    uint64_t orphan = 0;
    if (fs_rename(rig.fs, from.directory, from.name, to.directory.ino, to.name, flags, &orphan) ==
        0)
        free_sometimes(changer, orphan);
}

static void remove_tree(struct changer *changer, const struct entry *top)
{
    for (const struct entry *entry = changer->listing.end; entry-- > top;) {
        struct spot spot = spot_of(changer, entry);
        uint64_t orphan = 0;
        if (is_within(entry->path, top->path))
            ck_ok(fs_remove(rig.fs, spot.directory, spot.name, entry->is_directory, &orphan));
        free_sometimes(changer, orphan);
    }
}

/* Makes the tree anew, as a build or a package manager does. */
static void remake(struct changer *changer, const struct entry *top, struct spot spot)
{
    uint64_t ino = make(changer, spot, top->is_directory ? S_IFDIR : S_IFREG);
    for (const struct entry *entry = top; entry < changer->listing.end; entry++)
        if (entry->parent == top->ino && !random_one_in(changer->random, 3))
            remake(changer, entry, (struct spot){{changer->view, ino}, {entry->name}});
}

/* Makes a file without a name, or gives a name to an orphan, perhaps after other views have seen
 * it. No program can do that to one that a transaction has from its base. */
static void use_unnamed(struct changer *changer, struct spot spot)
{
    struct buffer orphans = {0};
    struct view_info view;
    struct fs_attr attr;
    ck_ok(fs_list_orphans(rig.fs, changer->view, &orphans));
    uint64_t ino =
        orphans.length > 0 ? ((const uint64_t *)orphans.data)[orphans.length / sizeof ino - 1] : 0;
    buffer_free(&orphans);
    if (ino != 0 && fs_describe_view(rig.fs, changer->view, &view) == 0 &&
        view.kind == VIEW_TRANSACTION &&
        fs_access(rig.fs, (struct fs_ref){view.base, ino}, false) == 0)
        ino = 0;
    if ((ino == 0 || fs_link_unnamed(rig.fs, spot.directory, spot.name, ino, &attr) < 0) &&
        fs_create_unnamed(rig.fs, spot.directory, &(struct fs_new){.mode = S_IFREG | 0644},
                          &attr) == 0)
        edit(changer, attr.ino);
}

static void grow(struct changer *changer, const struct entry *entry)
{
    static const uint32_t types[] = {S_IFDIR, S_IFDIR, S_IFDIR, S_IFREG, S_IFREG, S_IFREG, S_IFLNK};
    struct spot spot = pick_spot(changer);
    uint32_t roll = random_below(changer->random, COUNT_OF(types) + 2);
    if (roll < COUNT_OF(types))
        make(changer, spot, types[roll]);
    else
        (void)fs_link(rig.fs, spot.directory, spot.name, entry->ino, &(struct fs_attr){0});
}

static void change(struct changer *changer, const struct entry *entry)
{
    struct random *random = changer->random;
    struct fs_ref ref = {changer->view, entry->ino};
    struct spot spot = spot_of(changer, entry);
    uint64_t value = random_next(random);
    switch (random_below(random, 15)) {
    case 0:
    case 1:
        edit(changer, entry->ino);
        break;
    case 2: /* as an editor that keeps a backup */
        rename_spot(changer, spot, pick_spot(changer), 0);
        make(changer, spot, S_IFREG);
        break;
    case 3:
    case 4:
        rename_spot(changer, spot, pick_spot(changer), value % 4 == 0 ? RENAME_EXCHANGE : 0);
        break;
    case 5:
        remove_tree(changer, entry);
        break;
    case 6:
    case 7:
        remove_tree(changer, entry);
        remake(changer, entry, spot);
        break;
    case 8:
        remove_tree(changer, entry);
        make(changer, spot, entry->is_directory ? S_IFREG : S_IFDIR);
        break;
    case 9:
        ck_ok(fs_setxattr(rig.fs, ref, value % 2 ? "user.a" : "user.b", &value, sizeof value, 0));
        if (value % 3 == 0)
            ck_ok(fs_setattr(rig.fs, ref, FS_SET_MODE, &(struct fs_attr){.mode = value & 0777}));
        break;
    case 10:
        use_unnamed(changer, pick_spot(changer));
        break;
    default:
        grow(changer, entry);
    }
}

void change_at_random(struct random *random, struct view_id view, uint32_t count, bool only_grows)
{
    static struct changer changer;
    changer.random = random;
    changer.view = view;
    for (uint32_t i = 0; i < count; i++) {
        rig.env.now_ns++;
        list_view(view, &changer.listing);
        const struct entry *entry = pick_entry(random, &changer.listing);
        (only_grows || !entry->name ? grow : change)(&changer, entry);
    }
}
