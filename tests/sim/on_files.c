/* Random operations on files. */
#include "tests/sim/trial.h"

#include <errno.h>
#include <linux/falloc.h>
#include <string.h>
#include <sys/stat.h>

enum {
    FILES_AIMED_AT = 12,
    NAMES_AIMED_AT = 24,
};

/* Half of the time, picks a name that the other side of a coming merge has made or removed, so that
 * the two sides meet often. Otherwise the result is all zeros. */
static struct model_name pick_rivals_name(struct trial *trial)
{
    const struct model_tree *trees[] = {trial->rival, trial->base};
    struct model_name chosen = {0};
    uint32_t seen = 0;
    if (!trial->rival || below(trial, 2))
        return chosen;
    for (int i = 0; i < 2 * MODEL_NAMES; i++) {
        struct model_name name = trees[i % 2]->names[i / 2];
        if (name.directory != 0 &&
            model_lookup(trees[!(i % 2)], name.directory, name.name) != name.ino &&
            below(trial, ++seen) == 0)
            chosen = name;
    }
    return chosen;
}

/* Picks a random file of that type, or of any type for 0. Returns NULL if there is none. */
static struct model_file *pick_file(struct trial *trial, uint32_t type)
{
    uint64_t contested = pick_rivals_name(trial).ino;
    struct model_file *chosen = contested != 0 ? model_file(trial->tree, contested) : NULL;
    if (chosen && (type == 0 || (chosen->mode & S_IFMT) == type))
        return chosen;
    chosen = NULL;
    uint32_t seen = 0;
    for (int i = 0; i < MODEL_FILES; i++) {
        struct model_file *file = &trial->tree->files[i];
        if (file->ino != 0 && (type == 0 || (file->mode & S_IFMT) == type) &&
            below(trial, ++seen) == 0)
            chosen = file;
    }
    return chosen;
}

static struct model_name pick_place(struct trial *trial)
{
    struct model_name name = pick_rivals_name(trial);
    if (!model_is_directory(trial->tree, name.directory))
        name = (struct model_name){pick_file(trial, S_IFDIR)->ino, below(trial, ENTRY_NAMES), 0};
    name.ino = model_lookup(trial->tree, name.directory, name.name);
    return name;
}

/* Picks a random name, which usually exists. */
static struct model_name pick_name(struct trial *trial)
{
    struct model_name chosen = pick_place(trial);
    uint32_t seen = 1;
    for (int i = 0; i < MODEL_NAMES; i++)
        if (trial->tree->names[i].directory != 0 && below(trial, ++seen) == 0)
            chosen = trial->tree->names[i];
    return chosen;
}

/* Returns whether the tree should stop growing. The limits leave the arrays room for a commit of
 * one crowded tree into another. */
static bool is_crowded(const struct model_tree *tree)
{
    uint32_t files = 0;
    uint32_t names = 0;
    for (int i = 0; i < MODEL_NAMES; i++) {
        files += i < MODEL_FILES && tree->files[i].ino != 0;
        names += tree->names[i].directory != 0;
    }
    return files >= FILES_AIMED_AT || names >= NAMES_AIMED_AT;
}

/* Lengths and offsets cluster where the layout changes: at inline, block and chunk sizes. */
static uint32_t pick_amount(struct trial *trial, uint32_t limit)
{
    static const uint32_t edges[] = {0, 512, 4096, 8192, 12288, 16384};
    uint32_t edge = edges[below(trial, COUNT_OF(edges))];
    switch (below(trial, 5)) {
    case 0:
        return below(trial, 600);
    case 1:
        return edge;
    case 2:
        return (uint32_t)excess_u64(edge + below(trial, 3), 1);
    case 3:
        return below(trial, limit / 4096 + 1) * 4096;
    default:
        return below(trial, limit);
    }
}

static const uint8_t *make_data(struct trial *trial, size_t slot, size_t length)
{
    uint8_t *data = trial->data[slot];
    size_t noise = below(trial, 3) > 0 ? length : length / 8;
    random_fill(trial->random, data, noise);
    needles_plant(trial->sim, data, noise);
    memset(data + noise, below(trial, 2) ? 'x' : 0, length - noise);
    trial->bytes += length;
    return data;
}

bool try_create(struct trial *trial)
{
    static const uint32_t types[] = {S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFDIR, S_IFLNK};
    if (is_crowded(trial->tree))
        return false;
    struct model_name name = pick_place(trial);
    struct fs_new new = {.mode = types[below(trial, COUNT_OF(types))] | below(trial, 01000)};
    if (trial->rival && below(trial, 4) > 0 &&
        model_is_directory(trial->rival, model_lookup(trial->rival, name.directory, name.name)))
        new.mode = S_IFDIR;
    if (S_ISDIR(new.mode) && below(trial, 4) > 0)
        new.mode = S_IFDIR | 0755;
    struct model_file file = {
        .mode = new.mode, .modified_ns = trial->now_ns, .changed_ns = trial->now_ns};
    if (S_ISLNK(new.mode)) {
        size_t length = 1 + below(trial, 1000);
        memset(trial->data[0], 't', length);
        trial->data[0][length] = '\0';
        new.target = (const char *)trial->data[0];
        file.content = blob_new(&trial->sim->arena, new.target, length);
    }
    struct fs_attr attr = {.ino = UINT64_MAX};
    trial->result =
        fs_create(trial->fs, ref_to(trial, name.directory), entry_name(name.name), &new, &attr);
    file.ino = attr.ino;
    trial->expected = model_create(trial->tree, name, file);
    return true;
}

bool try_link(struct trial *trial)
{
    if (is_crowded(trial->tree))
        return false;
    struct model_name name = pick_place(trial);
    struct model_file *file = below(trial, 4) > 0 ? pick_file(trial, S_IFREG) : NULL;
    name.ino = (file ? file : pick_file(trial, 0))->ino;
    trial->result = fs_link(trial->fs, ref_to(trial, name.directory), entry_name(name.name),
                            name.ino, &(struct fs_attr){0});
    trial->expected = model_link(trial->tree, name, trial->now_ns);
    return true;
}

bool try_remove(struct trial *trial)
{
    struct model_name name = pick_name(trial);
    bool is_directory = name.ino != 0 && S_ISDIR(model_file(trial->tree, name.ino)->mode);
    is_directory ^= below(trial, 16) == 0;
    trial->needs_no_room = trial->tree == &trial->model.live;
    trial->result = fs_remove(trial->fs, ref_to(trial, name.directory), entry_name(name.name),
                              is_directory, &trial->orphan);
    trial->expected = model_remove(trial->tree, name, is_directory, trial->now_ns);
    return true;
}

bool try_rename(struct trial *trial)
{
    static const unsigned all_flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    unsigned flags = all_flags[below(trial, COUNT_OF(all_flags))];
    struct model_name from = pick_name(trial);
    struct model_name to = below(trial, 2) ? pick_name(trial) : pick_place(trial);
    trial->changes_nothing = model_lookup(trial->tree, from.directory, from.name) ==
                             model_lookup(trial->tree, to.directory, to.name);
    trial->result = fs_rename(trial->fs, ref_to(trial, from.directory), entry_name(from.name),
                              to.directory, entry_name(to.name), flags, &trial->orphan);
    trial->expected = model_rename(trial->tree, from, to, flags, trial->now_ns);
    return true;
}

static bool overlaps(const struct fs_extent *extents, size_t count, const struct fs_extent *new)
{
    for (size_t i = 0; i < count; i++)
        if (extents[i].ino == new->ino && extents[i].offset <
                                              new->offset + new->length &&new->offset <
                                              extents[i].offset + extents[i].length)
            return true;
    return false;
}

bool try_write(struct trial *trial)
{
    struct fs_extent extents[EXTENTS_MAX];
    size_t count = 0;
    size_t wanted = below(trial, 3) > 0 ? 1 : 2 + below(trial, EXTENTS_MAX - 1);
    for (size_t i = 0; i < wanted; i++) {
        struct model_file *file = pick_file(trial, S_IFREG);
        if (!file)
            return false;
        uint64_t size = model_size(trial->tree, file);
        bool appends = wanted == 1 && size < trial->sim->size_limit && below(trial, 4) == 0;
        struct fs_extent extent = {file->ino,
                                   appends ? size : pick_amount(trial, trial->sim->size_limit),
                                   max_u32(pick_amount(trial, WRITE_MAX), 1), NULL};
        if (overlaps(extents, count, &extent))
            continue;
        if (appends || below(trial, 8) > 0) {
            extent.bytes = make_data(trial, count, extent.length);
            size = max_u64(size, extent.offset + extent.length);
        }
        trial->bytes += UINT64_C(2) * STORE_BLOCK_BYTES;
        model_write(&trial->sim->arena, file, extent.offset, extent.bytes, extent.length, size);
        file->modified_ns = file->changed_ns = trial->now_ns;
        extent.offset = appends ? FS_APPEND : extent.offset;
        extents[count++] = extent;
    }
    trial->result = fs_write(trial->fs, trial->view, extents, count);
    return true;
}

bool try_allocate(struct trial *trial)
{
    struct model_file *file = pick_file(trial, S_IFREG);
    if (!file)
        return false;
    bool zeroes = below(trial, 2);
    bool keeps_size = below(trial, 2);
    uint64_t offset = pick_amount(trial, trial->sim->size_limit);
    uint64_t length = 1 + pick_amount(trial, WRITE_MAX - 1);
    uint64_t size = max_u64(model_size(trial->tree, file), keeps_size ? 0 : offset + length);
    trial->bytes += length;
    model_write(&trial->sim->arena, file, offset, NULL, zeroes ? length : 0, size);
    file->modified_ns = file->changed_ns = trial->now_ns;
    int mode = (zeroes ? FALLOC_FL_ZERO_RANGE : 0) | (keeps_size ? FALLOC_FL_KEEP_SIZE : 0);
    trial->result = fs_allocate(trial->fs, ref_to(trial, file->ino), mode, offset, length);
    return true;
}

bool try_setattr(struct trial *trial)
{
    struct model_file *file = pick_file(trial, 0);
    struct fs_attr attr = {.mode = below(trial, 3) * 0111,
                           .size = pick_amount(trial, trial->sim->size_limit)};
    bool resizes = S_ISREG(file->mode) && below(trial, 4) > 0;
    trial->needs_no_room = resizes && attr.size == 0 && model_size(trial->tree, file) > 0 &&
                           trial->tree == &trial->model.live;
    if (resizes) {
        model_write(&trial->sim->arena, file, 0, NULL, 0, attr.size);
        file->modified_ns = trial->now_ns;
    } else {
        file->mode = (file->mode & S_IFMT) | attr.mode;
    }
    file->changed_ns = trial->now_ns;
    trial->result =
        fs_setattr(trial->fs, ref_to(trial, file->ino), resizes ? FS_SET_SIZE : FS_SET_MODE, &attr);
    return true;
}

bool try_xattr(struct trial *trial)
{
    struct model_file *file = pick_file(trial, 0);
    uint32_t number = below(trial, MODEL_XATTRS);
    struct fs_ref ref = ref_to(trial, file->ino);
    file->changed_ns = trial->now_ns;
    if (below(trial, 3) == 0) {
        trial->expected = file->xattrs[number] ? 0 : -ENODATA;
        file->xattrs[number] = NULL;
        trial->result = fs_removexattr(trial->fs, ref, xattr_name(number));
        return true;
    }
    size_t length = below(trial, 2) ? below(trial, 2) : below(trial, 6000);
    const uint8_t *value = make_data(trial, 0, length);
    file->xattrs[number] = blob_new(&trial->sim->arena, value, length);
    trial->result = fs_setxattr(trial->fs, ref, xattr_name(number), value, length, 0);
    return true;
}

/* Only an update can leave a program in a transaction with a file that its base has deleted. */
static bool may_be_open(struct trial *trial, uint64_t ino)
{
    struct view_info info = {0};
    return trial->tree == &trial->model.live ||
           (fs_describe_view(trial->fs, trial->view, &info) == 0 &&
            (info.base.number > info.id.number ||
             !fs_is_orphan(trial->fs, (struct fs_ref){info.base, ino})));
}

/* Frees a deleted file, or writes to it as a program that has it open would. Neither shows in the
 * model, but a merge must cope with both. */
bool try_orphan(struct trial *trial)
{
    struct buffer inos = {0};
    int result = fs_list_orphans(trial->fs, trial->view, &inos);
    uint32_t count = result == 0 ? (uint32_t)(inos.length / sizeof(uint64_t)) : 0;
    uint64_t ino = count > 0 ? ((const uint64_t *)inos.data)[below(trial, count)] : 0;
    buffer_free(&inos);
    if (ino == 0)
        return false;
    struct fs_attr attr;
    trial->changes_nothing = true;
    if (below(trial, 2) || !may_be_open(trial, ino) ||
        fs_getattr(trial->fs, ref_to(trial, ino), &attr) < 0 || !S_ISREG(attr.mode)) {
        trial->result = fs_reap(trial->fs, ref_to(trial, ino));
        return true;
    }
    struct fs_extent extent = {ino, pick_amount(trial, trial->sim->size_limit), 100,
                               make_data(trial, 0, 100)};
    trial->bytes += UINT64_C(2) * STORE_BLOCK_BYTES;
    trial->result = fs_write(trial->fs, trial->view, &extent, 1);
    return true;
}
