/* A program that works in the transaction, with every permission. */
#include "tests/tracksim/sim.h"

#include <string.h>
#include <sys/stat.h>

/* Returns the inode at a path, whose number is 0 if there is none. */
static struct fs_ref ref_at(const struct sim *sim, const char *path)
{
    struct fs_attr attr;
    int result = fs_resolve(sim->process.fs, sim->transaction, path, &attr);
    return (struct fs_ref){sim->transaction, result == 0 ? attr.ino : 0};
}

static const char *last_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static struct fs_ref parent_of(const struct sim *sim, const char *path)
{
    char parent[PATH_BYTES];
    size_t length = (size_t)(last_name(path) - path);
    snprintf(parent, sizeof parent, "%.*s", length > 0 ? (int)length - 1 : 0, path);
    return ref_at(sim, parent);
}

static void reap(const struct sim *sim, uint64_t orphan)
{
    if (orphan)
        (void)fs_reap(sim->process.fs, (struct fs_ref){sim->transaction, orphan});
}

static void make(struct sim *sim, const char *path, uint32_t mode, const char *target)
{
    struct fs_new new = {.mode = mode,
                         .owner = {sim->machine.host.uid, USER_GID},
                         .target = S_ISLNK(mode) ? target : NULL};
    (void)fs_create(sim->process.fs, parent_of(sim, path), last_name(path), &new,
                    &(struct fs_attr){0});
}

static void write_bytes(struct sim *sim, const char *path, uint64_t offset, const void *bytes,
                        size_t length)
{
    struct fs_extent extent = {ref_at(sim, path).ino, offset, length, bytes};
    (void)fs_write(sim->process.fs, sim->transaction, &extent, 1);
}

static void set(struct sim *sim, const char *path, uint32_t which, struct fs_attr attr)
{
    (void)fs_setattr(sim->process.fs, ref_at(sim, path), which, &attr);
}

static void set_xattr(struct sim *sim, const char *path, enum xattr which, const struct blob *value)
{
    struct fs_ref ref = ref_at(sim, path);
    if (value)
        (void)fs_setxattr(sim->process.fs, ref, xattr_names[which], value->bytes, value->size, 0);
    else
        (void)fs_removexattr(sim->process.fs, ref, xattr_names[which]);
}

static void add_link(struct sim *sim, const char *from, const char *to)
{
    (void)fs_link(sim->process.fs, parent_of(sim, to), last_name(to), ref_at(sim, from).ino,
                  &(struct fs_attr){0});
}

static void rename_path(struct sim *sim, const char *from, const char *to, unsigned flags)
{
    uint64_t orphan = 0;
    if (fs_rename(sim->process.fs, parent_of(sim, from), last_name(from), parent_of(sim, to).ino,
                  last_name(to), flags, &orphan) == 0)
        reap(sim, orphan);
}

static void remove_path(struct sim *sim, const char *path, bool is_directory)
{
    uint64_t orphan = 0;
    if (fs_remove(sim->process.fs, parent_of(sim, path), last_name(path), is_directory, &orphan) ==
        0)
        reap(sim, orphan);
}

void transaction_act(struct sim *sim)
{
    static const struct actor actor = {"the transaction", make,     write_bytes, set,
                                       set_xattr,         add_link, rename_path, remove_path};
    static struct picture picture;
    picture_of_view(&picture, sim->process.fs, sim->transaction, &(struct marks){0});
    edit_randomly(sim, &actor, &picture, NULL);
}
