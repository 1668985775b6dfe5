/* Making the new files in the staging directory, and emptying that again. A staged directory stays
 * writable for the user. It gets its mode and its mtime in the tree, when all that belongs in it is
 * there. */
#include "base/timespec.h"
#include "track/apply/apply.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct stager {
    struct apply *apply;
    struct host *host;
    int staging;
    struct buffer xattrs;
    /* The directory of the last item, which is mostly that of the next one too. */
    int directory;
    const char *directory_path;
    size_t directory_length;
    struct host_stat first; /* tells the owner and the group that new files get */
};

static int enter(struct stager *stager, const char *path, struct host_name *name)
{
    const char *slash = strrchr(path, '/');
    size_t length = slash ? (size_t)(slash - path) : 0;
    if (stager->directory >= 0 && length == stager->directory_length &&
        memcmp(path, stager->directory_path, length) == 0) {
        *name = (struct host_name){stager->directory, slash ? slash + 1 : path};
        return 0;
    }
    if (stager->directory >= 0)
        stager->host->ops->close(stager->host, stager->directory);
    int result = name_open(stager->host, stager->staging, path, name);
    stager->directory = name->directory;
    stager->directory_path = path;
    stager->directory_length = length;
    return result;
}

/* A user cannot give a file away. Such a file becomes the user's own, as a copy by cp would, and so
 * must not keep its set-id bits. */
static int give_owner(struct stager *stager, int file, const struct fs_attr *attr, uint32_t *mode)
{
    struct host *host = stager->host;
    int result = stager->first.mode == 0
                     ? host->ops->stat(host, (struct host_name){file, ""}, &stager->first)
                     : 0;
    if (result < 0 || (attr->uid == stager->first.uid && attr->gid == stager->first.gid))
        return result;
    result = host->ops->set_owner(host, file, attr->uid, attr->gid);
    if (result != -EPERM && result != -EINVAL)
        return result;
    if (!S_ISDIR(*mode))
        *mode &= ~(uint32_t)(S_ISUID | S_ISGID);
    result = host->ops->set_owner(host, file, stager->first.uid, attr->gid);
    return result == -EPERM || result == -EINVAL ? 0 : result;
}

static int give_attributes(struct stager *stager, int file, const struct fs_attr *attr)
{
    struct host *host = stager->host;
    const struct copier *copier = stager->apply->copier;
    struct staged staged = {.ino = attr->ino};
    uint32_t mode = attr->mode | (S_ISDIR(attr->mode) ? S_IRWXU : 0);
    int result = give_owner(stager, file, attr, &mode);
    if (result == 0)
        result = xattrs_from_store(copier, (struct fs_ref){stager->apply->new, attr->ino},
                                   &stager->xattrs);
    if (result == 0 && S_ISDIR(mode))
        xattrs_grant_owner(&stager->xattrs);
    if (result == 0)
        result = xattrs_export(copier, file, &(struct buffer){0}, &stager->xattrs);
    staged.is_exact = result == 0;
    if (result >= 0)
        result = S_ISLNK(mode) ? 0 : host->ops->set_mode(host, file, mode & ALLPERMS);
    if (result == 0)
        result =
            host->ops->set_times(host, file, (struct timespec[]){attr->accessed, attr->modified});
    if (result == 0)
        result = host->ops->stat(host, (struct host_name){file, ""}, &staged.stat);
    /* A file that the user cannot read is for the next scan to take out of the tree. */
    staged.is_exact &= result == 0 && !S_ISDIR(mode) && (mode & S_IRUSR) &&
                       attributes_are_equal(&staged.stat, attr);
    return result < 0 ? result : buffer_append(&stager->apply->staged, &staged, sizeof staged);
}

static int make_copy(struct stager *stager, const struct item *item, struct host_name name)
{
    const struct copier *copier = stager->apply->copier;
    struct fs_ref ref = {stager->apply->new, item->ino};
    struct fs_attr attr;
    char *target = (char *)copier->bytes;
    ssize_t length = fs_getattr(copier->fs, ref, &attr);
    if (length == 0 && S_ISLNK(attr.mode))
        length = fs_read(copier->fs, ref, 0, target, FS_TARGET_MAX);
    if (length < 0)
        return (int)length;
    target[length] = '\0';
    int file =
        stager->host->ops->create(stager->host, name, attr.mode & S_IFMT, attr.device, target);
    if (file < 0)
        return file;
    int result = S_ISREG(attr.mode) ? content_export(copier, ref, attr.size, file) : 0;
    if (result == 0 && !S_ISDIR(attr.mode))
        result = give_attributes(stager, file, &attr);
    stager->host->ops->close(stager->host, file);
    return result;
}

static int make_link(const struct stager *stager, const struct item *item, struct host_name name)
{
    struct host *host = stager->host;
    struct host_name source;
    int result = name_open(host, item->is_linked_in_tree ? stager->apply->top : stager->staging,
                           item->linked, &source);
    if (result == 0) {
        result = host->ops->link(host, source, name);
        host->ops->close(host, source.directory);
    }
    if (!item->is_linked_in_tree)
        return result;
    const struct known *known = index_find(stager->apply->index, item->ino);
    struct staged staged = {.ino = item->ino};
    if (result == 0)
        result = host->ops->stat(host, name, &staged.stat);
    if (result == -ENOENT ||
        (result == 0 && (!known || index_find_host(stager->apply->index, &staged.stat) != known)))
        return -EAGAIN;
    return result < 0 ? result : buffer_append(&stager->apply->staged, &staged, sizeof staged);
}

/* It comes after all that is in the directory, which so inherits no ACL and no group. */
static int finish_directory(struct stager *stager, const struct item *item)
{
    struct fs_attr attr;
    int result = fs_getattr(stager->apply->copier->fs,
                            (struct fs_ref){stager->apply->new, item->ino}, &attr);
    if (result < 0)
        return result;
    int directory =
        path_open(stager->host, stager->staging, item->path, S_IFDIR, &(struct host_stat){0});
    if (directory < 0)
        return directory;
    result = give_attributes(stager, directory, &attr);
    stager->host->ops->close(stager->host, directory);
    return result;
}

static int make_items(struct stager *stager)
{
    struct apply *apply = stager->apply;
    const struct item *items = apply->items.data;
    size_t count = apply->items.length / sizeof *items;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        struct host_name name;
        result = enter(stager, items[i].path, &name);
        if (result == 0)
            result = (items[i].linked ? make_link(stager, &items[i], name)
                                      : make_copy(stager, &items[i], name));
        blame_path(apply->culprit, items[i].tree_path, result);
    }
    for (size_t i = count; i-- > 0 && result == 0;)
        result = blame_path(apply->culprit, items[i].tree_path,
                            items[i].is_directory ? finish_directory(stager, &items[i]) : 0);
    return result;
}

static void tell_actions(struct apply *apply)
{
    struct action *actions = apply->actions.data;
    buffer_sort(&apply->staged, sizeof(struct staged));
    for (size_t i = 0; i < apply->actions.length / sizeof *actions; i++) {
        const struct staged *staged =
            buffer_find(&apply->staged, sizeof *staged, actions[i].new_ino);
        if (staged && actions[i].kind == ACTION_ADJUST)
            actions[i].expected = staged->stat;
        else if (staged)
            actions[i].wanted = staged->stat;
    }
}

int apply_stage(struct apply *apply)
{
    struct host *host = apply->copier->host;
    struct stager stager = {.apply = apply,
                            .host = host,
                            .staging = host->ops->open_area(host, HOST_NEW_STAGING),
                            .directory = -1};
    if (stager.staging < 0)
        return stager.staging;
    int result = make_items(&stager);
    if (stager.directory >= 0)
        host->ops->close(host, stager.directory);
    buffer_free(&stager.xattrs);
    tell_actions(apply);
    if (result == 0)
        result = host->ops->sync(host);
    if (result == 0)
        result = git_locks_take(apply, stager.staging);
    host->ops->close(host, stager.staging);
    return result;
}

/* Removes the files of a directory, and lists its subdirectories. */
static int remove_files(struct host *host, int staging, const char *path, struct buffer *names)
{
    int directory = host->ops->descend(host, staging, path);
    if (directory < 0)
        return directory;
    int result = host->ops->list(host, directory, names);
    char *all = names->data;
    size_t kept = 0;
    for (size_t at = 0, size; at < names->length && result == 0; at += size) {
        size = strlen(all + at) + 1;
        result = host->ops->remove(host, (struct host_name){directory, all + at}, false);
        if (result != -EISDIR)
            continue;
        memmove(all + kept, all + at, size);
        kept += size;
        result = 0;
    }
    names->length = kept;
    host->ops->close(host, directory);
    return result;
}

static int empty_directory(struct host *host, int staging, const char *path)
{
    struct buffer names = {0};
    int result = remove_files(host, staging, path, &names);
    const char *all = names.data;
    for (size_t at = 0; at < names.length && result == 0; at += strlen(all + at) + 1) {
        struct host_name name;
        char *below = child_path(path, all + at);
        result = below ? empty_directory(host, staging, below) : -ENOMEM;
        if (result == 0 && (result = name_open(host, staging, below, &name)) == 0) {
            result = host->ops->remove(host, name, true);
            host->ops->close(host, name.directory);
        }
        free(below);
    }
    buffer_free(&names);
    return result;
}

/* The store is synced first. Otherwise a power cut could bring the journal back without its files.
 */
int staging_clear(const struct copier *copier, int top)
{
    struct host *host = copier->host;
    int staging = host->ops->open_area(host, HOST_STAGING);
    if (staging < 0)
        return staging == -ENOENT ? 0 : staging;
    int result = fs_sync(copier->fs);
    if (result == 0)
        result = git_locks_release(host, top, staging);
    if (result == 0)
        result = empty_directory(host, staging, "");
    host->ops->close(host, staging);
    if (result == 0)
        host->ops->release_staging(host);
    return result;
}
