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

bool model_is_directory(const struct model_tree *tree, uint64_t ino)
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

void model_set_name(struct model_tree *tree, struct model_name name, uint64_t ino)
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

void model_renumber(struct model_tree *tree, uint64_t former, uint64_t ino)
{
    model_file(tree, former)->ino = ino;
    for (struct model_name *name = tree->names; name < tree->names + MODEL_NAMES; name++) {
        name->directory = name->directory == former ? ino : name->directory;
        name->ino = name->ino == former ? ino : name->ino;
    }
}

uint32_t model_links(const struct model_tree *tree, const struct model_file *file)
{
    uint32_t links = S_ISDIR(file->mode) ? 2 : 0;
    for (const struct model_name *name = tree->names; name < tree->names + MODEL_NAMES; name++)
        links += S_ISDIR(file->mode)
                     ? name->directory == file->ino && model_is_directory(tree, name->ino)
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
    model_set_name(tree, name, file.ino);
    touch_directory(tree, name.directory, file.changed_ns);
    return 0;
}

int model_link(struct model_tree *tree, struct model_name name, int64_t now_ns)
{
    if (model_lookup(tree, name.directory, name.name) != 0)
        return -EEXIST;
    if (model_is_directory(tree, name.ino))
        return -EPERM;
    model_set_name(tree, name, name.ino);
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
    model_set_name(tree, name, 0);
    touch_directory(tree, name.directory, now_ns);
    file->changed_ns = now_ns;
    if (is_directory || model_links(tree, file) == 0)
        *file = (struct model_file){0};
    return 0;
}

uint64_t model_parent(const struct model_tree *tree, uint64_t ino)
{
    for (int i = 0; i < MODEL_NAMES; i++)
        if (tree->names[i].ino == ino)
            return tree->names[i].directory;
    return 0;
}

bool model_lies_within(const struct model_tree *tree, uint64_t ino, uint64_t ancestor)
{
    for (int depth = 0; depth < MODEL_FILES && ino != 0 && ino != ancestor; depth++)
        ino = model_parent(tree, ino);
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
    if (model_lies_within(tree, to.directory, moved) ||
        (exchanges && model_lies_within(tree, from.directory, replaced)))
        return -EINVAL;
    if (moved == replaced)
        return 0;
    if (replaced != 0 && !exchanges) {
        int result = model_remove(tree, to, model_is_directory(tree, moved), now_ns);
        if (result < 0)
            return result;
    }
    model_set_name(tree, from, exchanges ? replaced : 0);
    model_set_name(tree, to, moved);
    model_file(tree, moved)->changed_ns = now_ns;
    if (exchanges)
        model_file(tree, replaced)->changed_ns = now_ns;
    touch_directory(tree, from.directory, now_ns);
    touch_directory(tree, to.directory, now_ns);
    return 0;
}

bool blobs_are_equal(const struct blob *a, const struct blob *b)
{
    return a == b || (a && b && a->length == b->length && a->crc == b->crc);
}

bool model_files_differ(const struct model_file *a, const struct model_file *b)
{
    bool differs = a->mode != b->mode || (!S_ISDIR(a->mode) && a->modified_ns != b->modified_ns);
    for (int i = 0; i < MODEL_XATTRS; i++)
        differs |= !blobs_are_equal(a->xattrs[i], b->xattrs[i]);
    return differs;
}
