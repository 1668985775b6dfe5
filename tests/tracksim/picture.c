/* Makes and compares pictures. */
#include "tests/tracksim/picture.h"

#include "base/arith.h"
#include "tests/support/memory.h"
#include "track/track.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

bool path_is_excluded(const char *path)
{
    const char *suffix = strrchr(path, '.');
    return strcmp(path, EXCLUDED_PATH) == 0 || (suffix && strcmp(suffix, EXCLUDED_SUFFIX) == 0);
}

bool path_is_within(const char *path, const char *directory)
{
    size_t length = strlen(directory);
    return length == 0 ||
           (strncmp(path, directory, length) == 0 && (path[length] == '/' || !path[length]));
}

void join_path(char *path, const char *directory, const char *name)
{
    if (snprintf(path, PATH_BYTES, "%s%s%s", directory, *directory ? "/" : "", name) >= PATH_BYTES)
        abort();
}

static void add_marks_in(struct marks *marks, const struct blob *blob)
{
    const uint8_t *end = blob->bytes + blob->size;
    for (const uint8_t *at = blob->bytes; (at = memchr(at, '{', (size_t)(end - at))); at++)
        if (end - at >= MARK_BYTES && at[MARK_BYTES - 1] == '}')
            marks->has[strtoul((const char *)at + 1, NULL, 10) % MARKS] = true;
}

void add_marks(struct marks *marks, const struct node *node)
{
    add_marks_in(marks, node->content);
    for (size_t i = 0; i < XATTR_ACCESS_ACL; i++)
        if (node->xattrs[i])
            add_marks_in(marks, node->xattrs[i]);
    marks->has[node->mode % MODE_MARKS] = true;
    if (node->modified_ns / NS_PER_S == MARKED_SECOND)
        marks->has[node->modified_ns % NS_PER_S % MARKS] = true;
}

bool is_visible(const struct tree *tree, uint32_t node)
{
    return tree_is_within(tree, node, TOP_NODE) || tree_is_within(tree, node, ELSEWHERE_NODE);
}

struct marks marks_of_tree(const struct tree *tree, bool with_staging)
{
    struct marks marks = {0};
    for (uint32_t node = TOP_NODE; node < NODES_MAX; node++)
        if (tree->nodes[node].names > 0 && (with_staging || is_visible(tree, node)))
            add_marks(&marks, &tree->nodes[node]);
    return marks;
}

static struct entry *add_entry(struct picture *picture, const char *path, const struct node *node,
                               uint64_t identity)
{
    assert(picture->count < COUNT_OF(picture->entries));
    struct entry *entry = &picture->entries[picture->count++];
    *entry = (struct entry){.identity = identity,
                            .mode = node->mode,
                            .uid = node->uid,
                            .gid = node->gid,
                            .size = node->content->size,
                            .data_blocks = node->content->data_blocks,
                            .content_hash = node->content->hash,
                            .modified_ns = node->modified_ns};
    join_path(entry->path, "", path);
    for (size_t i = 0; i < XATTRS; i++)
        if (node->xattrs[i])
            entry->xattr_hash += mix(node->xattrs[i]->hash + i);
    return entry;
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(a, b);
}

static void walk_machine(struct picture *picture, const struct machine *machine, uint32_t number,
                         const char *path)
{
    const struct tree *tree = &machine->tree;
    const struct node *node = &tree->nodes[number];
    struct entry *entry = add_entry(picture, path, node, node->serial);
    entry->is_outside =
        node->is_mount || path_is_excluded(path) || !machine_may_read(machine, number);
    for (uint32_t i = 0; S_ISDIR(node->mode) && !entry->is_outside && i < tree->link_count; i++) {
        char below[PATH_BYTES];
        if (tree->links[i].directory != number)
            continue;
        join_path(below, path, tree->links[i].name);
        walk_machine(picture, machine, tree->links[i].node, below);
    }
}

void picture_of_machine(struct picture *picture, const struct machine *machine)
{
    picture->count = 0;
    walk_machine(picture, machine, TOP_NODE, "");
    qsort(picture->entries, picture->count, sizeof(struct entry), compare_paths);
}

static void must(int64_t result)
{
    if (result >= 0)
        return;
    fprintf(stderr, "a view cannot be read: %s\n", strerror((int)-result));
    abort();
}

static const struct blob *read_content(struct fs *fs, struct fs_ref ref, const struct fs_attr *attr)
{
    if (!S_ISREG(attr->mode) && !S_ISLNK(attr->mode))
        return blob_of("", 0);
    uint8_t *bytes = must_allocate(attr->size);
    must(fs_read(fs, ref, 0, bytes, attr->size));
    const struct blob *content = blob_of(bytes, attr->size);
    free(bytes);
    for (uint64_t at = 0; S_ISREG(attr->mode) && at < attr->size; at += BLOCK_BYTES)
        if (fs_seek(fs, ref, at, true) != (int64_t)at)
            content = blob_write(content, at, NULL, min_u64(BLOCK_BYTES, attr->size - at));
    return content;
}

/* Fills the node's xattrs. Returns whether the inode is a placeholder. */
static bool read_xattrs(struct fs *fs, struct fs_ref ref, struct node *node)
{
    struct buffer names = {0}, value = {0};
    bool is_placeholder = false;
    must(fs_listxattr(fs, ref, &names));
    for (size_t at = 0; at < names.length; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        size_t which = 0;
        while (which < XATTRS && strcmp(name, xattr_names[which]) != 0)
            which++;
        value.length = 0;
        must(fs_getxattr(fs, ref, name, &value));
        if (which < XATTRS)
            node->xattrs[which] = blob_of(value.data, value.length);
        else if (strcmp(name, TRACK_OUTSIDE_XATTR) == 0)
            is_placeholder = true;
        else
            must(-EILSEQ);
    }
    buffer_free(&names);
    buffer_free(&value);
    return is_placeholder;
}

static int add_name(void *names, const struct fs_dirent *dirent)
{
    return buffer_append_text(names, dirent->name);
}

struct view_walk {
    struct picture *picture;
    struct fs *fs;
    struct view_id view;
    struct marks *marks;
};

static void walk_view(const struct view_walk *walk, const char *path)
{
    struct fs_attr attr;
    must(fs_resolve(walk->fs, walk->view, path, &attr));
    struct fs_ref ref = {walk->view, attr.ino};
    struct node node = {.mode = attr.mode,
                        .uid = attr.uid,
                        .gid = attr.gid,
                        .modified_ns = attr.modified.tv_sec * NS_PER_S + attr.modified.tv_nsec,
                        .content = read_content(walk->fs, ref, &attr)};
    bool is_placeholder = read_xattrs(walk->fs, ref, &node);
    add_entry(walk->picture, path, &node, attr.ino)->is_outside = is_placeholder;
    add_marks(walk->marks, &node);
    struct buffer names = {0};
    if (S_ISDIR(attr.mode))
        must(fs_readdir(walk->fs, ref, 0, false, add_name, &names));
    for (size_t at = 0; at < names.length; at += strlen((char *)names.data + at) + 1) {
        char below[PATH_BYTES];
        join_path(below, path, (char *)names.data + at);
        walk_view(walk, below);
    }
    buffer_free(&names);
}

void picture_of_view(struct picture *picture, struct fs *fs, struct view_id view,
                     struct marks *marks)
{
    picture->count = 0;
    walk_view(&(struct view_walk){picture, fs, view, marks}, "");
    qsort(picture->entries, picture->count, sizeof(struct entry), compare_paths);
}

void picture_hide(struct picture *picture, uint32_t uid)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < picture->count; i++) {
        struct entry entry = picture->entries[i];
        uint32_t needed = S_ISDIR(entry.mode) ? 5 : S_ISREG(entry.mode) ? 4 : 0;
        uint32_t granted = uid == 0 ? 7 : entry.mode >> (entry.uid == uid ? 6 : 3);
        entry.is_outside |= path_is_excluded(entry.path) || (granted & needed) != needed;
        bool is_hidden = false;
        for (const struct entry *above = picture->entries; above < picture->entries + kept; above++)
            is_hidden |= above->is_outside && path_is_within(entry.path, above->path);
        if (!is_hidden)
            picture->entries[kept++] = entry;
    }
    picture->count = kept;
}

const struct entry *picture_find(const struct picture *picture, const char *path)
{
    return bsearch(path, picture->entries, picture->count, sizeof(struct entry), compare_paths);
}

const struct entry *picture_find_identity(const struct picture *picture, uint64_t identity)
{
    for (uint32_t i = 0; i < picture->count; i++)
        if (picture->entries[i].identity == identity)
            return &picture->entries[i];
    return NULL;
}

/* Describes all that counts of an entry. Hard links show as the inode's first path. */
static void describe(char *text, size_t size, const struct picture *picture, uint32_t index,
                     bool with_directory_times)
{
    const struct entry *entry = &picture->entries[index], *first = picture->entries;
    if (index >= picture->count) {
        snprintf(text, size, "nothing more");
        return;
    }
    if (entry->is_outside) {
        snprintf(text, size, "'%s' outside", entry->path);
        return;
    }
    while (first->identity != entry->identity || first->is_outside)
        first++;
    snprintf(text, size,
             "'%s' (inode of '%s') mode %o owner %u:%u size %" PRIu64 " blocks %" PRIx64
             " content %" PRIx64 " xattrs %" PRIx64 " mtime %" PRId64,
             entry->path, first->path, entry->mode, entry->uid, entry->gid, entry->size,
             entry->data_blocks, entry->content_hash, entry->xattr_hash,
             S_ISDIR(entry->mode) && !with_directory_times ? 0 : entry->modified_ns);
}

const char *picture_difference(const struct picture *a, const struct picture *b,
                               bool with_directory_times)
{
    static char difference[8 * PATH_BYTES];
    for (uint32_t i = 0; i < max_u32(a->count, b->count); i++) {
        char one[3 * PATH_BYTES], other[3 * PATH_BYTES];
        describe(one, sizeof one, a, i, with_directory_times);
        describe(other, sizeof other, b, i, with_directory_times);
        if (strcmp(one, other) != 0) {
            snprintf(difference, sizeof difference, "\n    %s\n    %s", one, other);
            return difference;
        }
    }
    return NULL;
}
