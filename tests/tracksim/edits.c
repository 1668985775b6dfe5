/* Random edits, such as programs make. Few names are used, so that edits often meet. */
#include "base/arith.h"
#include "tests/support/memory.h"
#include "tests/tracksim/sim.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    CROWDED_ENTRIES = 16,
    LARGE_BYTES = 140000, /* more than one chunk of the store */
};

struct edit {
    struct sim *sim;
    const struct actor *actor;
    const struct picture *picture;
    const struct entry *entry, *other; /* two that exist */
    char fresh[PATH_BYTES];            /* a path that may not exist */
};

static uint32_t roll(const struct edit *edit, uint32_t limit)
{
    return random_below(&edit->sim->random, limit);
}

static uint32_t new_mark(struct sim *sim)
{
    if (MODE_MARKS + sim->marks == MARKS)
        sim_fail(sim, "the run has too many edits");
    return MODE_MARKS + sim->marks++;
}

const struct blob *marked_bytes(struct sim *sim, size_t length)
{
    char *bytes = must_allocate(length + 1);
    uint32_t mark = new_mark(sim);
    snprintf(bytes, length + 1, MARK_FORMAT, mark);
    memset(bytes + MARK_BYTES, 'a' + (int)(mark % 26), length - MARK_BYTES);
    const struct blob *blob = blob_of(bytes, length);
    free(bytes);
    return blob;
}

const char *random_name(struct sim *sim)
{
    static const char *const names[] = {"a", "b", "d", "e", "-\xff \n", "c", ("f" EXCLUDED_SUFFIX)};
    return names[random_below(&sim->random, COUNT_OF(names) - (sim->has_oddities ? 0 : 2))];
}

static void write_at(const struct edit *edit, const char *path, uint64_t offset)
{
    size_t length = roll(edit, 8) ? MARK_BYTES + roll(edit, 3) : BLOCK_BYTES + roll(edit, 2000);
    const struct blob *blob = marked_bytes(edit->sim, roll(edit, 200) ? length : LARGE_BYTES);
    if (offset + blob->size <= (uint64_t)BLOCKS_MAX * BLOCK_BYTES)
        edit->actor->write(edit->sim, path, offset, blob->bytes, blob->size);
}

static void set(const struct edit *edit, uint32_t which, struct fs_attr attr)
{
    edit->actor->set(edit->sim, edit->entry->path, which, attr);
}

static void make_file(const struct edit *edit, const char *path)
{
    edit->actor->make(edit->sim, path, S_IFREG | (roll(edit, 5) ? 0644 : 0444), NULL);
    if (roll(edit, 10))
        write_at(edit, path, 0);
}

static void make_directory(const struct edit *edit, const char *path)
{
    char below[PATH_BYTES];
    edit->actor->make(edit->sim, path, S_IFDIR | (roll(edit, 5) ? 0755 : 0555), NULL);
    join_path(below, path, random_name(edit->sim));
    if (roll(edit, 3))
        make_file(edit, below);
}

static void create_file(const struct edit *edit)
{
    make_file(edit, edit->fresh);
}

static void create_directory(const struct edit *edit)
{
    make_directory(edit, edit->fresh);
}

static void create_special(const struct edit *edit)
{
    const char *target = (const char *)marked_bytes(edit->sim, MARK_BYTES)->bytes;
    edit->actor->make(edit->sim, edit->fresh, roll(edit, 3) ? S_IFLNK | 0777 : S_IFIFO | 0644,
                      target);
}

static void add_link(const struct edit *edit)
{
    edit->actor->link(edit->sim, edit->entry->path, edit->fresh);
}

static void append(const struct edit *edit)
{
    write_at(edit, edit->entry->path, edit->entry->size);
}

static void write_block(const struct edit *edit)
{
    write_at(edit, edit->entry->path, (uint64_t)roll(edit, 4) * BLOCK_BYTES);
}

static void resize(const struct edit *edit)
{
    set(edit, FS_SET_SIZE, (struct fs_attr){.size = (uint64_t)roll(edit, 4) * BLOCK_BYTES});
}

static void punch(const struct edit *edit)
{
    if (edit->entry->size >= BLOCK_BYTES)
        edit->actor->write(edit->sim, edit->entry->path, 0, NULL, BLOCK_BYTES);
}

static void write_stealthily(const struct edit *edit)
{
    int64_t ns = edit->entry->modified_ns;
    if (edit->entry->size < MARK_BYTES)
        return;
    edit->actor->write(edit->sim, edit->entry->path, 0, marked_bytes(edit->sim, MARK_BYTES)->bytes,
                       MARK_BYTES);
    set(edit, FS_SET_MODIFIED, (struct fs_attr){.modified = {ns / NS_PER_S, ns % NS_PER_S}});
}

static void save_atomically(const struct edit *edit)
{
    char temporary[PATH_BYTES + 1];
    snprintf(temporary, sizeof temporary, "%s~", edit->entry->path);
    make_file(edit, temporary);
    edit->actor->rename(edit->sim, temporary, edit->entry->path, 0);
}

static void remove_all(const struct edit *edit)
{
    for (uint32_t i = edit->picture->count; i-- > 0;) {
        const struct entry *entry = &edit->picture->entries[i];
        if (path_is_within(entry->path, edit->entry->path))
            edit->actor->remove(edit->sim, entry->path, S_ISDIR(entry->mode));
    }
}

/* The new file often gets the number of the old one. */
static void recreate(const struct edit *edit)
{
    remove_all(edit);
    (roll(edit, 2) ? make_file : make_directory)(edit, edit->entry->path);
}

static void move(const struct edit *edit)
{
    edit->actor->rename(edit->sim, edit->entry->path,
                        roll(edit, 4) ? edit->fresh : edit->other->path, 0);
}

/* Moves a file that has several names. */
static void relink(const struct edit *edit)
{
    char second[PATH_BYTES + 1];
    snprintf(second, sizeof second, "%s~", edit->fresh);
    edit->actor->link(edit->sim, edit->entry->path, second);
    edit->actor->rename(edit->sim, edit->entry->path, edit->fresh, 0);
}

static void exchange(const struct edit *edit)
{
    edit->actor->rename(edit->sim, edit->entry->path, edit->other->path, RENAME_EXCHANGE);
}

static void rotate(const struct edit *edit)
{
    const struct entry *third = &edit->picture->entries[roll(edit, edit->picture->count)];
    exchange(edit);
    if (*third->path)
        edit->actor->rename(edit->sim, edit->entry->path, third->path, RENAME_EXCHANGE);
}

/* Moves a file into a new directory, which then takes the file's name. */
static void wrap(const struct edit *edit)
{
    char inner[PATH_BYTES];
    join_path(inner, edit->fresh, random_name(edit->sim));
    edit->actor->make(edit->sim, edit->fresh, S_IFDIR | 0755, NULL);
    edit->actor->rename(edit->sim, edit->entry->path, inner, RENAME_NOREPLACE);
    edit->actor->rename(edit->sim, edit->fresh, edit->entry->path, RENAME_NOREPLACE);
}

/* Puts a file in the place of the directory that it is in. */
static void unwrap(const struct edit *edit)
{
    char parent[PATH_BYTES];
    join_path(parent, "", edit->entry->path);
    char *slash = strrchr(parent, '/');
    if (!slash)
        return;
    *slash = '\0';
    edit->actor->rename(edit->sim, edit->entry->path, "~", RENAME_NOREPLACE);
    edit->actor->rename(edit->sim, parent, "~", RENAME_EXCHANGE);
    edit->actor->rename(edit->sim, "~", edit->entry->path, RENAME_NOREPLACE);
    edit->actor->remove(edit->sim, "~", true);
}

static void swap_for_symlink(const struct edit *edit)
{
    (roll(edit, 2) ? move : remove_all)(edit);
    edit->actor->make(edit->sim, edit->entry->path, S_IFLNK | 0777, "/elsewhere");
}

static void change_mode(const struct edit *edit)
{
    uint32_t mode = (S_ISDIR(edit->entry->mode) ? 0500 : 0400) | (roll(edit, 3) ? 0200 : 0);
    if (roll(edit, 8) == 0)
        mode |= S_ISDIR(edit->entry->mode) ? S_ISGID : S_ISUID | S_IXUSR;
    if (edit->sim->has_oddities && *edit->entry->path && roll(edit, 5) == 0)
        mode &= ~(uint32_t)(roll(edit, 3) ? S_IRUSR : S_IXUSR);
    set(edit, FS_SET_MODE, (struct fs_attr){.mode = mode | ++edit->sim->modes % MODE_MARKS});
}

static void change_group(const struct edit *edit)
{
    set(edit, FS_SET_GID, (struct fs_attr){.gid = roll(edit, 3) ? SECOND_GID : USER_GID});
}

static void touch(const struct edit *edit)
{
    uint32_t mark = new_mark(edit->sim);
    edit->sim->times.has[mark] = true;
    set(edit, FS_SET_MODIFIED, (struct fs_attr){.modified = {MARKED_SECOND, mark}});
}

static void change_xattr(const struct edit *edit)
{
    enum xattr which = roll(edit, S_ISDIR(edit->entry->mode) ? XATTRS : XATTR_DEFAULT_ACL);
    uint32_t mode = which == XATTR_ACCESS_ACL ? edit->entry->mode : 0755;
    const struct blob *value = which < XATTR_ACCESS_ACL ? marked_bytes(edit->sim, MARK_BYTES)
                                                        : blob_of_acl(mode, 3000 + roll(edit, 3));
    edit->actor->set_xattr(edit->sim, edit->entry->path, which, roll(edit, 5) ? value : NULL);
}

/* What an edit can be made on. */
enum {
    ON_FILE = 1,
    ON_DIRECTORY = 2,
    ON_SYMLINK = 4,
    ON_FIFO = 8,
    ON_TOP = 16,
    ON_NAME = ON_FILE | ON_DIRECTORY | ON_SYMLINK | ON_FIFO,
    ON_ANY = ON_NAME | ON_TOP,
};

static const struct kind {
    const char *name;
    void (*make)(const struct edit *edit);
    uint32_t weight, targets;
    bool grows;
} kinds[] = {
    {"creates", create_file, 8, ON_ANY, true},
    {"makes a directory", create_directory, 8, ON_ANY, true},
    {"makes a special file", create_special, 2, ON_ANY, true},
    {"links", add_link, 6, ON_NAME & ~ON_DIRECTORY, true},
    {"relinks", relink, 2, ON_FILE, true},
    {"wraps", wrap, 2, ON_NAME, true},
    {"appends", append, 8, ON_FILE, false},
    {"writes a block", write_block, 4, ON_FILE, false},
    {"resizes", resize, 2, ON_FILE, false},
    {"punches", punch, 2, ON_FILE, false},
    {"writes stealthily", write_stealthily, 8, ON_FILE, false},
    {"saves atomically", save_atomically, 6, ON_FILE, false},
    {"removes", remove_all, 4, ON_NAME, false},
    {"recreates", recreate, 4, ON_NAME, false},
    {"moves", move, 8, ON_NAME, false},
    {"exchanges", exchange, 2, ON_NAME, false},
    {"rotates", rotate, 2, ON_NAME, false},
    {"unwraps", unwrap, 2, ON_NAME, false},
    {"swaps for a symlink", swap_for_symlink, 2, ON_DIRECTORY, false},
    {"changes the mode", change_mode, 8, ON_ANY & ~ON_SYMLINK, false},
    {"changes the group", change_group, 1, ON_NAME, false},
    {"touches", touch, 2, ON_FILE | ON_SYMLINK, false},
    {"changes an xattr", change_xattr, 5, ON_FILE | ON_DIRECTORY | ON_TOP, false},
};

static uint32_t target_of(const struct entry *entry)
{
    if (S_ISDIR(entry->mode))
        return *entry->path ? ON_DIRECTORY : ON_TOP;
    return S_ISREG(entry->mode) ? ON_FILE : S_ISLNK(entry->mode) ? ON_SYMLINK : ON_FIFO;
}

static const struct entry *random_entry(const struct edit *edit)
{
    return &edit->picture->entries[roll(edit, edit->picture->count)];
}

/* Chooses what the edit works on, and returns whether that suits its kind. */
static bool aim(struct edit *edit, const struct kind *kind, const char *focus)
{
    const struct entry *focused = focus ? picture_find(edit->picture, focus) : NULL;
    edit->entry = focused ? focused : random_entry(edit);
    edit->other = random_entry(edit);
    const struct entry *parent = focused && S_ISDIR(focused->mode) && kind->grows ? focused : NULL;
    while (!parent || !S_ISDIR(parent->mode))
        parent = random_entry(edit);
    join_path(edit->fresh, parent->path, random_name(edit->sim));
    if (focus && !focused)
        join_path(edit->fresh, "", focus);
    if ((edit->entry->is_outside || parent->is_outside) && roll(edit, 4))
        return false;
    if (kind->grows ? edit->picture->count > CROWDED_ENTRIES : focus && !focused && roll(edit, 4))
        return false;
    return kind->targets & target_of(edit->entry) && (kind->grows || *edit->other->path);
}

void edit_randomly(struct sim *sim, const struct actor *actor, const struct picture *picture,
                   const char *focus)
{
    struct edit edit = {.sim = sim, .actor = actor, .picture = picture};
    const struct kind *kind;
    do {
        kind = &kinds[roll(&edit, COUNT_OF(kinds))];
    } while (roll(&edit, 8) >= kind->weight || !aim(&edit, kind, focus));
    sim_trace(sim, "%s %s: '%s', other '%s', fresh '%s', from mark %u", actor->name, kind->name,
              edit.entry->path, edit.other->path, edit.fresh, MODE_MARKS + sim->marks);
    kind->make(&edit);
}
