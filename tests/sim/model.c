#include "tests/sim/model.h"

#include "base/arith.h"
#include "base/crc.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static struct blob *blob_of_zeros(struct buffer *arena, size_t length)
{
    struct blob *blob = must_allocate(sizeof *blob + length);
    blob->length = length;
    *(struct blob **)must_extend(arena, sizeof(struct blob *)) = blob;
    return blob;
}

const struct blob *blob_new(struct buffer *arena, const void *bytes, size_t length)
{
    struct blob *blob = blob_of_zeros(arena, length);
    memcpy(blob->bytes, bytes, length);
    blob->crc = crc32c(0, blob->bytes, (uint32_t)length);
    return blob;
}

void blobs_free(struct buffer *arena)
{
    struct blob **blobs = arena->data;
    for (size_t i = 0; i < arena->length / sizeof(struct blob *); i++)
        free(blobs[i]);
    buffer_free(arena);
}

void model_write(struct buffer *arena, struct model_file *file, size_t offset, const void *bytes,
                 size_t length, size_t size)
{
    struct blob *blob = blob_of_zeros(arena, size);
    if (file->content)
        memcpy(blob->bytes, file->content->bytes, min_u64(size, file->content->length));
    length = min_u64(length, excess_u64(size, offset));
    if (length > 0 && bytes)
        memcpy(blob->bytes + offset, bytes, length);
    else if (length > 0)
        memset(blob->bytes + offset, 0, length);
    blob->crc = crc32c(0, blob->bytes, (uint32_t)size);
    file->content = blob;
}

void model_init(struct model *model, int64_t now_ns)
{
    memset(model, 0, sizeof *model);
    model->live.files[0] = (struct model_file){
        .ino = MODEL_ROOT, .mode = S_IFDIR | 0755, .modified_ns = now_ns, .changed_ns = now_ns};
}

static int file_slot(const struct model_tree *tree, uint64_t ino)
{
    for (int i = 0; i < MODEL_FILES; i++)
        if (tree->files[i].ino == ino)
            return i;
    return -1;
}

struct model_file *model_file(struct model_tree *tree, uint64_t ino)
{
    int slot = file_slot(tree, ino);
    return slot < 0 ? NULL : &tree->files[slot];
}

static bool is_directory_in(const struct model_tree *tree, uint64_t ino)
{
    int slot = file_slot(tree, ino);
    return slot >= 0 && S_ISDIR(tree->files[slot].mode);
}

uint64_t model_lookup(const struct model_tree *tree, uint64_t directory, uint32_t name)
{
    for (int i = 0; i < MODEL_NAMES; i++)
        if (tree->names[i].directory == directory && tree->names[i].name == name)
            return tree->names[i].ino;
    return 0;
}

/* Points a name at an inode, or with 0 removes it. */
static void set_name(struct model_tree *tree, struct model_name name, uint64_t ino)
{
    struct model_name *vacant = NULL;
    for (struct model_name *slot = tree->names; slot < tree->names + MODEL_NAMES; slot++) {
        if (slot->directory == name.directory && slot->name == name.name)
            *slot = (struct model_name){0};
        if (slot->directory == 0 && !vacant)
            vacant = slot;
    }
    if (!vacant)
        abort();
    if (ino != 0)
        *vacant = (struct model_name){name.directory, name.name, ino};
}

uint32_t model_links(const struct model_tree *tree, const struct model_file *file)
{
    uint32_t links = S_ISDIR(file->mode) ? 2 : 0;
    for (const struct model_name *name = tree->names; name < tree->names + MODEL_NAMES; name++)
        links += S_ISDIR(file->mode)
                     ? name->directory == file->ino && is_directory_in(tree, name->ino)
                     : name->ino == file->ino;
    return links;
}

uint64_t model_size(const struct model_tree *tree, const struct model_file *file)
{
    uint64_t size = file->content ? file->content->length : 0;
    for (int i = 0; i < MODEL_NAMES; i++)
        size += tree->names[i].directory == file->ino;
    return size;
}

static void touch_directory(struct model_tree *tree, uint64_t ino, int64_t now_ns)
{
    model_file(tree, ino)->modified_ns = now_ns;
    model_file(tree, ino)->changed_ns = now_ns;
}

int model_create(struct model_tree *tree, struct model_name name, struct model_file file)
{
    *model_file(tree, 0) = file;
    if (model_lookup(tree, name.directory, name.name) != 0)
        return -EEXIST;
    set_name(tree, name, file.ino);
    touch_directory(tree, name.directory, file.changed_ns);
    return 0;
}

int model_link(struct model_tree *tree, struct model_name name, int64_t now_ns)
{
    if (model_lookup(tree, name.directory, name.name) != 0)
        return -EEXIST;
    if (is_directory_in(tree, name.ino))
        return -EPERM;
    set_name(tree, name, name.ino);
    touch_directory(tree, name.directory, now_ns);
    model_file(tree, name.ino)->changed_ns = now_ns;
    return 0;
}

int model_remove(struct model_tree *tree, struct model_name name, bool is_directory, int64_t now_ns)
{
    uint64_t ino = model_lookup(tree, name.directory, name.name);
    if (ino == 0)
        return -ENOENT;
    struct model_file *file = model_file(tree, ino);
    if (S_ISDIR(file->mode) != is_directory)
        return is_directory ? -ENOTDIR : -EISDIR;
    if (is_directory && model_size(tree, file) > 0)
        return -ENOTEMPTY;
    set_name(tree, name, 0);
    touch_directory(tree, name.directory, now_ns);
    file->changed_ns = now_ns;
    if (is_directory || model_links(tree, file) == 0)
        *file = (struct model_file){0};
    return 0;
}

static uint64_t parent_of(const struct model_tree *tree, uint64_t ino)
{
    for (int i = 0; i < MODEL_NAMES; i++)
        if (tree->names[i].ino == ino)
            return tree->names[i].directory;
    return 0;
}

static bool lies_within(const struct model_tree *tree, uint64_t ino, uint64_t ancestor)
{
    for (int depth = 0; depth < MODEL_FILES && ino != 0 && ino != ancestor; depth++)
        ino = parent_of(tree, ino);
    return ino == ancestor;
}

int model_rename(struct model_tree *tree, struct model_name from, struct model_name to,
                 unsigned flags, int64_t now_ns)
{
    uint64_t moved = model_lookup(tree, from.directory, from.name);
    uint64_t replaced = model_lookup(tree, to.directory, to.name);
    bool exchanges = flags == RENAME_EXCHANGE;
    if (moved == 0 || (replaced == 0 && exchanges))
        return -ENOENT;
    if (replaced != 0 && flags == RENAME_NOREPLACE)
        return -EEXIST;
    if (lies_within(tree, to.directory, moved) ||
        (exchanges && lies_within(tree, from.directory, replaced)))
        return -EINVAL;
    if (moved == replaced)
        return 0;
    if (replaced != 0 && !exchanges) {
        int result = model_remove(tree, to, is_directory_in(tree, moved), now_ns);
        if (result < 0)
            return result;
    }
    set_name(tree, from, exchanges ? replaced : 0);
    set_name(tree, to, moved);
    model_file(tree, moved)->changed_ns = now_ns;
    if (exchanges)
        model_file(tree, replaced)->changed_ns = now_ns;
    touch_directory(tree, from.directory, now_ns);
    touch_directory(tree, to.directory, now_ns);
    return 0;
}

static bool is_untouched(const struct model_file *base, const struct model_file *file)
{
    return file && file->changed_ns == base->changed_ns;
}

static bool are_equal(const struct blob *a, const struct blob *b)
{
    return a == b || (a && b && a->length == b->length && a->crc == b->crc);
}

static int64_t merge_time(int64_t base, int64_t ours, int64_t theirs)
{
    return ours == base ? theirs : theirs == base || ours > theirs ? ours : theirs;
}

static int merge_directory(const struct model_file *base, const struct model_file *ours,
                           struct model_file *live, int64_t now_ns)
{
    if (ours->mode != base->mode) {
        if (live->mode != base->mode && live->mode != ours->mode)
            return -EBUSY;
        live->mode = ours->mode;
    }
    for (int i = 0; i < MODEL_XATTRS; i++) {
        if (are_equal(base->xattrs[i], ours->xattrs[i]))
            continue;
        if (!are_equal(base->xattrs[i], live->xattrs[i]))
            return -EBUSY;
        live->xattrs[i] = ours->xattrs[i];
    }
    live->modified_ns = merge_time(base->modified_ns, ours->modified_ns, live->modified_ns);
    live->changed_ns = now_ns;
    return 0;
}

static struct model_file committed(struct model_file file, int64_t now_ns)
{
    file.changed_ns = now_ns;
    return file;
}

static int merge_files(struct model_tree *live, struct model_view *transaction, int64_t now_ns)
{
    for (int i = 0; i < MODEL_FILES; i++) {
        const struct model_file *base = &transaction->base.files[i];
        const struct model_file *ours = model_file(&transaction->tree, base->ino);
        struct model_file *theirs = model_file(live, base->ino);
        if (base->ino == 0 || is_untouched(base, ours))
            continue;
        if (is_untouched(base, theirs))
            *theirs = ours ? committed(*ours, now_ns) : (struct model_file){0};
        else if (!ours || !theirs || !S_ISDIR(base->mode) ||
                 merge_directory(base, ours, theirs, now_ns) < 0)
            return -EBUSY;
    }
    for (int i = 0; i < MODEL_FILES; i++) {
        const struct model_file *ours = &transaction->tree.files[i];
        if (ours->ino != 0 && !model_file(&transaction->base, ours->ino))
            *model_file(live, 0) = committed(*ours, now_ns);
    }
    return 0;
}

static int merge_names(struct model_tree *live, const struct model_view *transaction)
{
    const struct model_tree before = *live;
    for (int i = 0; i < 2 * MODEL_NAMES; i++) {
        struct model_name name =
            (i < MODEL_NAMES ? &transaction->base : &transaction->tree)->names[i % MODEL_NAMES];
        uint64_t base = model_lookup(&transaction->base, name.directory, name.name);
        uint64_t ours = model_lookup(&transaction->tree, name.directory, name.name);
        if (name.directory == 0 || ours == base)
            continue;
        if (model_lookup(&before, name.directory, name.name) != base)
            return -EBUSY;
        set_name(live, name, ours);
    }
    return 0;
}

int model_commit(struct model_tree *live, struct model_view *transaction, int64_t now_ns)
{
    if (merge_files(live, transaction, now_ns) < 0 || merge_names(live, transaction) < 0)
        return -EBUSY;
    for (int i = 0; i < MODEL_FILES; i++)
        if (S_ISDIR(live->files[i].mode) && !lies_within(live, live->files[i].ino, MODEL_ROOT))
            return -EBUSY;
    transaction->kind = MODEL_UNUSED;
    return 0;
}

struct dispute {
    struct model_tree *base, *winner, *loser;
    uint64_t inos[3 * MODEL_FILES];
    uint32_t count;
    uint64_t directories[2 * MODEL_NAMES]; /* the directories in which names were reverted */
    uint32_t directory_count;
};

static bool is_settled(const struct dispute *dispute, uint64_t ino)
{
    for (uint32_t i = 0; i < dispute->count; i++)
        if (dispute->inos[i] == ino)
            return true;
    return false;
}

static void settle_file(struct dispute *dispute, uint64_t ino)
{
    if (ino != 0 && !is_settled(dispute, ino))
        dispute->inos[dispute->count++] = ino;
}

static void settle_directory(const struct model_file *base, const struct model_file *winner,
                             struct model_file *loser)
{
    if (winner->mode != base->mode && loser->mode != base->mode)
        loser->mode = base->mode;
    for (int i = 0; i < MODEL_XATTRS; i++)
        if (!are_equal(base->xattrs[i], winner->xattrs[i]))
            loser->xattrs[i] = base->xattrs[i];
}

/* Returns 1 if it reverted the loser's name to what it was in the base. */
static int undo_name(struct dispute *dispute, struct model_name name)
{
    uint64_t was = model_lookup(dispute->base, name.directory, name.name);
    uint64_t is = model_lookup(dispute->loser, name.directory, name.name);
    if (name.directory == 0 || is == was ||
        (model_lookup(dispute->winner, name.directory, name.name) == was &&
         !is_settled(dispute, was) && !is_settled(dispute, is)))
        return 0;
    if ((is != 0 && is_directory_in(dispute->loser, is)) ||
        (was != 0 && is_directory_in(dispute->base, was) && !is_settled(dispute, was)) ||
        (!model_file(dispute->loser, name.directory) && !is_settled(dispute, name.directory)))
        return -EBUSY;
    set_name(dispute->loser, name, was);
    dispute->directories[dispute->directory_count++] = name.directory;
    settle_file(dispute, was);
    settle_file(dispute, is);
    return 1;
}

/* Reverts the loser to the base in every file and name that is settled, and merges what is left. */
int model_settle(struct model_tree *live, struct model_view *transaction, bool live_wins,
                 int64_t now_ns)
{
    struct dispute dispute = {.base = &transaction->base,
                              .winner = live_wins ? live : &transaction->tree,
                              .loser = live_wins ? &transaction->tree : live};
    const struct model_tree before = *dispute.loser;
    for (const struct model_file *base = dispute.base->files;
         base < dispute.base->files + MODEL_FILES; base++) {
        const struct model_file *winner = model_file(dispute.winner, base->ino);
        struct model_file *loser = model_file(dispute.loser, base->ino);
        if (base->ino == 0 || is_untouched(base, winner) || is_untouched(base, loser))
            continue;
        if (!S_ISDIR(base->mode) || (!winner && !loser))
            settle_file(&dispute, base->ino);
        else if (winner && loser)
            settle_directory(base, winner, loser);
    }
    for (int i = 0; i < 2 * MODEL_NAMES; i++) {
        int result =
            undo_name(&dispute, (i < MODEL_NAMES ? dispute.base : &before)->names[i % MODEL_NAMES]);
        if (result < 0)
            return result;
        i = result > 0 ? -1 : i;
    }
    for (uint32_t i = 0; i < dispute.count; i++) {
        const struct model_file *base = model_file(dispute.base, dispute.inos[i]);
        struct model_file *loser = model_file(dispute.loser, dispute.inos[i]);
        *(loser ? loser : model_file(dispute.loser, 0)) = base ? *base : (struct model_file){0};
    }
    int result = model_commit(live, transaction, now_ns);
    for (uint32_t i = 0; i < dispute.count + dispute.directory_count; i++) {
        struct model_file *written = model_file(
            live, i < dispute.count ? dispute.inos[i] : dispute.directories[i - dispute.count]);
        if (written)
            written->changed_ns = now_ns;
    }
    return result;
}
