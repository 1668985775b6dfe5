/* Requests that find, make and remove names. */
#include "fuse/cache/invalidation.h"
#include "fuse/kernel/loop.h"
#include "fuse/cache/self_call.h"
#include "fuse/cache/window.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

static void look_up(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    const struct node *parent = node_of(request->req, request->id);
    const char *name = request->name;
    struct fuse_entry_param entry = {0};
    bool is_held = false;
    int result;
    pthread_rwlock_rdlock(&daemon->gate);
    if (is_control_name(parent, name)) {
        result = control_lookup(daemon, parent, name, &entry);
    } else {
        struct fs_attr attr;
        result = fs_lookup(daemon->fs, parent->ref, name, &attr);
        is_held = result == 0 && !S_ISDIR(attr.mode) &&
                  window_holds_attr(daemon, (struct fs_ref){parent->ref.view, attr.ino}, request);
        if (result == 0 && !is_held) {
            result = entry_of(daemon, parent->ref, name, &attr, &entry);
        } else if (result == -ENOENT) {
            /* An entry without a node lets the kernel cache the absence. */
            entry.entry_timeout = window_name_seconds(daemon, parent->ref, name);
            result = 0;
        }
    }
    pthread_rwlock_unlock(&daemon->gate);
    if (!is_held)
        reply_entry(request->req, result, &entry);
}

static void serve_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    struct held_request request = {.serve = look_up, .req = req, .id = parent};
    if (pretend_lookup(req, parent, name) || private_serve_lookup(req, node_of(req, parent), name))
        return;
    if (memccpy(request.name, name, '\0', sizeof request.name))
        look_up(&request);
    else
        reply_result(req, -ENAMETOOLONG);
}

static void serve_forget(fuse_req_t req, fuse_ino_t id, uint64_t lookups)
{
    reaper_forget(daemon_of(req), id, lookups);
    fuse_reply_none(req);
}

static void serve_forget_multi(fuse_req_t req, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++)
        reaper_forget(daemon_of(req), forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(req);
}

/* The kernel leaves the mount option dirsync to the filesystem. */
static int sync_if_asked(struct daemon *daemon, int result)
{
    if (result < 0 || !daemon->options->syncs_names)
        return result;
    loop_step_aside();
    return fs_sync(daemon->fs);
}

/* The same for a name that was made, and is already counted as looked up. */
static int sync_entry_if_asked(struct daemon *daemon, int made,
                               const struct fuse_entry_param *entry)
{
    int result = sync_if_asked(daemon, made);
    if (made == 0 && result < 0)
        reaper_forget(daemon, entry->ino, 1);
    return result;
}

static int make(fuse_req_t req, fuse_ino_t parent_id, const char *name, struct fs_new new,
                struct fuse_entry_param *entry)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *parent = node_of(req, parent_id);
    if (is_control_name(parent, name))
        return -EPERM;
    new.owner = (struct fs_owner){fuse_req_ctx(req)->uid, fuse_req_ctx(req)->gid};
    new.umask = fuse_req_ctx(req)->umask;
    struct fs_attr attr;
    bool retried = false;
    int result;
    pthread_rwlock_rdlock(&daemon->gate);
    do
        result = fs_create(daemon->fs, parent->ref, name, &new, &attr);
    while (retry_when_full(daemon, result, &retried));
    if (result == 0)
        result = databases_note_file(&daemon->servers, parent->ref, name, fuse_req_ctx(req)->pid);
    if (result == 0)
        result = entry_of(daemon, parent->ref, name, &attr, entry);
    pthread_rwlock_unlock(&daemon->gate);
    return sync_entry_if_asked(daemon, result, entry);
}

static void make_and_reply(fuse_req_t req, fuse_ino_t parent, const char *name, struct fs_new new)
{
    struct fuse_entry_param entry = {0};
    if (!pretend_make(req, parent, name))
        reply_entry(req, make(req, parent, name, new, &entry), &entry);
}

static void serve_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                        dev_t device)
{
    make_and_reply(req, parent, name, (struct fs_new){.mode = mode, .device = device});
}

static void serve_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
    make_and_reply(req, parent, name, (struct fs_new){.mode = S_IFDIR | mode});
}

static void serve_symlink(fuse_req_t req, const char *target, fuse_ino_t parent, const char *name)
{
    make_and_reply(req, parent, name, (struct fs_new){.mode = S_IFLNK | 0777, .target = target});
}

static void serve_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                         struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(req);
    struct fuse_entry_param entry = {0};
    int result = make(req, parent, name, (struct fs_new){.mode = S_IFREG | mode}, &entry);
    /* A commit made the name after the kernel found it absent. This has the kernel look again. */
    if (result == -EEXIST && !(file->flags & O_EXCL))
        result = -ESTALE;
    if (result < 0) {
        reply_result(req, result);
        return;
    }
    struct node *node = node_of(req, entry.ino);
    result = content_open(daemon, node, file);
    if (result < 0) {
        reply_result(req, result);
        reaper_forget(daemon, entry.ino, 1);
    } else if (fuse_reply_create(req, &entry, file) != 0) {
        content_release(daemon, node, file);
        reaper_forget(daemon, entry.ino, 1);
    }
}

/* A name cannot lead from one view into another. */
static int check_same_view(const struct node *a, const struct node *b)
{
    return a->ref.view.number == b->ref.view.number ? 0 : -EXDEV;
}

static void serve_link(fuse_req_t req, fuse_ino_t id, fuse_ino_t parent_id, const char *name)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *node = node_of(req, id);
    const struct node *parent = node_of(req, parent_id);
    int result = node->kind != NODE_INODE || is_control_name(parent, name)
                     ? -EPERM
                     : check_same_view(node, parent);
    if (result < 0) {
        reply_result(req, result);
        return;
    }
    struct fs_attr attr;
    struct fuse_entry_param entry = {0};
    bool retried = false;
    pthread_rwlock_rdlock(&daemon->gate);
    bool may_cache = replies_note(req, node);
    do
        result = fs_link(daemon->fs, parent->ref, name, node->ref.ino, &attr);
    while (retry_when_full(daemon, result, &retried));
    if (result == 0)
        result = entry_of(daemon, parent->ref, name, &attr, &entry);
    pthread_rwlock_unlock(&daemon->gate);
    if (!may_cache)
        entry.attr_timeout = 0;
    reply_entry(req, sync_entry_if_asked(daemon, result, &entry), &entry);
}

static void adopt(struct daemon *daemon, struct fs_ref orphan)
{
    reaper_add(daemon, orphan);
    nodes_retire_directory(&daemon->nodes, orphan);
}

static void remove_name(fuse_req_t req, fuse_ino_t parent_id, const char *name, bool is_directory)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *parent = node_of(req, parent_id);
    struct fs_ref orphan = {parent->ref.view, 0};
    pthread_rwlock_rdlock(&daemon->gate);
    int result = is_control_name(parent, name) ? -EPERM
                 : name_is_stale(req, parent->ref, name)
                     ? -ESTALE
                     : fs_remove(daemon->fs, parent->ref, name, is_directory, &orphan.ino);
    if (result == 0)
        adopt(daemon, orphan);
    pthread_rwlock_unlock(&daemon->gate);
    reply_result(req, sync_if_asked(daemon, result));
}

static void serve_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!pretend_remove(req, parent, name))
        remove_name(req, parent, name, false);
}

static void serve_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!pretend_remove(req, parent, name))
        remove_name(req, parent, name, true);
}

static void serve_rename(fuse_req_t req, fuse_ino_t from_id, const char *from_name,
                         fuse_ino_t to_id, const char *to_name, unsigned flags)
{
    if (pretend_rename(req, from_id, from_name, to_id, to_name))
        return;
    struct daemon *daemon = daemon_of(req);
    const struct node *from = node_of(req, from_id);
    const struct node *to = node_of(req, to_id);
    struct fs_ref orphan = {from->ref.view, 0};
    int result = is_control_name(from, from_name) || is_control_name(to, to_name)
                     ? -EPERM
                     : check_same_view(from, to);
    pthread_rwlock_rdlock(&daemon->gate);
    /* Both are asked, so that the one retry finds both told. */
    bool from_is_stale = name_is_stale(req, from->ref, from_name);
    bool to_is_stale = name_is_stale(req, to->ref, to_name);
    if (result == 0 && (from_is_stale || to_is_stale))
        result = -ESTALE;
    if (result == 0)
        result =
            fs_rename(daemon->fs, from->ref, from_name, to->ref.ino, to_name, flags, &orphan.ino);
    if (result == 0) {
        adopt(daemon, orphan);
        events_note_renamed(daemon, to->ref, to_name);
        if (flags & RENAME_EXCHANGE)
            events_note_renamed(daemon, from->ref, from_name);
    }
    pthread_rwlock_unlock(&daemon->gate);
    reply_result(req, sync_if_asked(daemon, result));
}

void names_install(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = serve_lookup;
    ops->forget = serve_forget;
    ops->forget_multi = serve_forget_multi;
    ops->mknod = serve_mknod;
    ops->mkdir = serve_mkdir;
    ops->symlink = serve_symlink;
    ops->create = serve_create;
    ops->link = serve_link;
    ops->unlink = serve_unlink;
    ops->rmdir = serve_rmdir;
    ops->rename = serve_rename;
}
