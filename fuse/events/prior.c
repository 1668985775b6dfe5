#include "fuse/events/prior.h"

#include "base/buffer.h"
#include "fs/fs.h"

#include <errno.h>

enum {
    INODES_MAX = 1 << 15
};

struct item {
    uint64_t key; /* an inode's number, or the hash of a name */
    struct fs_attr attr;
};

static struct fs_ref former_ref(struct view_id view, const struct fs_changes *changes, uint64_t ino)
{
    const struct fs_renumbering *found = buffer_find(&changes->renumbered, sizeof *found, ino);
    return (struct fs_ref){view, found ? found->former : ino};
}

void prior_record(struct prior_state *prior, struct fs *fs, struct view_id view,
                  const struct fs_changes *changes)
{
    const uint64_t *inos = changes->inos.data;
    size_t count = changes->inos.length / sizeof *inos;
    int result = count <= INODES_MAX ? 0 : -E2BIG;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct item item = {.key = inos[i]};
        if (fs_getattr(fs, former_ref(view, changes, inos[i]), &item.attr) == 0)
            result = buffer_append(&prior->inodes, &item, sizeof item);
    }
    uint64_t directory;
    const char *name;
    for (size_t at = 0;
         result == 0 && fs_changes_next_name(&changes->names, &at, &directory, &name);) {
        struct item item = {.key = fs_name_hash(directory, name)};
        if (fs_peek(fs, former_ref(view, changes, directory), name, &item.attr) == 0)
            result = buffer_append(&prior->names, &item, sizeof item);
    }
    buffer_sort(&prior->inodes, sizeof(struct item));
    buffer_sort(&prior->names, sizeof(struct item));
    prior->is_known = true;
    if (result < 0)
        prior_free(prior);
}

static int find(const struct buffer *items, uint64_t key, struct fs_attr *attr)
{
    const struct item *item = buffer_find(items, sizeof *item, key);
    if (item)
        *attr = item->attr;
    return item ? 0 : -ENOENT;
}

int prior_getattr(const struct prior_state *prior, uint64_t ino, struct fs_attr *attr)
{
    return find(&prior->inodes, ino, attr);
}

int prior_lookup(const struct prior_state *prior, uint64_t directory, const char *name,
                 struct fs_attr *attr)
{
    return find(&prior->names, fs_name_hash(directory, name), attr);
}

void prior_free(struct prior_state *prior)
{
    buffer_free(&prior->names);
    buffer_free(&prior->inodes);
    prior->is_known = false;
}
