/* Requests that make and remove names. */
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/entries.h"
#include "fuse/cache/invalidation.h"
#include "fuse/cache/late_replies.h"
#include "fuse/control/directory.h"
#include "fuse/daemon.h"
#include "fuse/events/answers.h"
#include "fuse/events/new_directories.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/loop.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"
#include "fuse/ops/lookup.h"
#include "fuse/ops/open.h"
#include "fuse/ops/ops.h"
#include "fuse/switch/databases.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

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
    loop_hand_off();
    return fs_sync(daemon->fs);
}

/* Like sync_if_asked(), for a new name whose lookup has been counted. If the sync fails, the lookup
 * is taken off the count. */
static int sync_entry_if_asked(struct daemon *daemon, int made,
                               const struct fuse_entry_param *entry)
{
    int result = sync_if_asked(daemon, made);
    if (made == 0 && result < 0)
        reaper_forget(daemon, entry->ino, 1);
    return result;
}

static struct fs_owner caller_of(fuse_req_t req)
{
    const struct owner_map *map = &daemon_of(req)->owner_map;
    return (struct fs_owner){map_uid(map, fuse_req_ctx(req)->uid),
                             map_gid(map, fuse_req_ctx(req)->gid)};
}

static int create_named(fuse_req_t req, struct fs_ref directory, const char *name,
                        const struct fs_new *new, struct fuse_entry_param *entry)
{
    struct daemon *daemon = daemon_of(req);
    struct fs_attr attr;
    int result = fs_create(daemon->fs, directory, name, new, &attr);
    if (result == 0)
        result = databases_on_create(daemon, directory, name, fuse_req_ctx(req)->pid);
    return result == 0 ? entry_for_name(daemon, directory, name, &attr, entry) : result;
}

static int create_unnamed(struct daemon *daemon, struct fs_ref directory, const struct fs_new *new,
                          struct fuse_entry_param *entry)
{
    struct fs_attr attr;
    reaper_begin_unnamed(daemon);
    int result = fs_create_unnamed(daemon->fs, directory, new, &attr);
    if (result == 0)
        result = entry_of(daemon, (struct fs_ref){directory.view, 0}, "", &attr, entry);
    if (result == 0)
        nodes_set_unnamed(daemon->nodes, nodes_from_id(daemon->nodes, entry->ino), true);
    reaper_end_unnamed(daemon);
    return result;
}

/* Without a `name`, it makes a file of O_TMPFILE. */
static int make(fuse_req_t req, fuse_ino_t parent_id, const char *name, struct fs_new new,
                struct fuse_entry_param *entry)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *parent = node_of(req, parent_id);
    if (is_control_name(parent, name ? name : ""))
        return -EPERM;
    new.owner = caller_of(req);
    new.umask = fuse_req_ctx(req)->umask;
    bool retried = false;
    int result;
    gate_lock_shared(daemon);
    do
        result = name ? create_named(req, parent->ref, name, &new, entry)
                      : create_unnamed(daemon, parent->ref, &new, entry);
    while (retry_when_full(daemon, result, &retried));
    gate_unlock(daemon);
    return sync_entry_if_asked(daemon, result, entry);
}

static void make_and_reply(fuse_req_t req, fuse_ino_t parent, const char *name, struct fs_new new)
{
    struct fuse_entry_param entry = {0};
    if (!events_answer_make(req, parent, name))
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
    int result = make(req, parent, device_request_is_tmpfile() ? NULL : name,
                      (struct fs_new){.mode = S_IFREG | mode}, &entry);
    /* A commit made the name after the kernel found it absent. This has the kernel look again. */
    if (result == -EEXIST && !(file->flags & O_EXCL))
        result = -ESTALE;
    if (result < 0) {
        reply_result(req, result);
        return;
    }
    struct node *node = node_of(req, entry.ino);
    result = file_open(daemon, node, file);
    if (result < 0) {
        reply_result(req, result);
        reaper_forget(daemon, entry.ino, 1);
    } else if (fuse_reply_create(req, &entry, file) != 0) {
        file_release(daemon, node, file);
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
    struct node *node = node_of(req, id);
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
    gate_lock_shared(daemon);
    bool may_cache = late_replies_record(req, node);
    bool is_unnamed = nodes_is_unnamed(daemon->nodes, node);
    do
        result = (is_unnamed ? fs_link_unnamed : fs_link)(daemon->fs, parent->ref, name,
                                                          node->ref.ino, &attr);
    while (retry_when_full(daemon, result, &retried));
    if (result == 0 && is_unnamed)
        nodes_set_unnamed(daemon->nodes, node, false);
    if (result == 0)
        result = entry_for_name(daemon, parent->ref, name, &attr, &entry);
    gate_unlock(daemon);
    if (!may_cache)
        entry.attr_timeout = 0;
    reply_entry(req, sync_entry_if_asked(daemon, result, &entry), &entry);
}

static void add_orphan(struct daemon *daemon, struct fs_ref orphan)
{
    reaper_add(daemon, orphan);
    nodes_unhash_directory(daemon->nodes, orphan);
}

static void remove_name(fuse_req_t req, fuse_ino_t parent_id, const char *name, bool is_directory)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *parent = node_of(req, parent_id);
    struct fs_ref orphan = {parent->ref.view, 0};
    gate_lock_shared(daemon);
    int result = is_control_name(parent, name) ? -EPERM
                 : name_is_stale(req, parent->ref, name)
                     ? -ESTALE
                     : fs_remove(daemon->fs, parent->ref, name, is_directory, &orphan.ino);
    if (result == 0)
        add_orphan(daemon, orphan);
    gate_unlock(daemon);
    reply_result(req, sync_if_asked(daemon, result));
}

static void serve_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!events_answer_remove(req, parent, name))
        remove_name(req, parent, name, false);
}

static void serve_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!events_answer_remove(req, parent, name))
        remove_name(req, parent, name, true);
}

static void serve_rename(fuse_req_t req, fuse_ino_t from_id, const char *from_name,
                         fuse_ino_t to_id, const char *to_name, unsigned flags)
{
    if (events_answer_rename(req, from_id, from_name, to_id, to_name))
        return;
    struct daemon *daemon = daemon_of(req);
    const struct node *from = node_of(req, from_id);
    const struct node *to = node_of(req, to_id);
    struct fs_ref orphan = {from->ref.view, 0};
    int result = is_control_name(from, from_name) || is_control_name(to, to_name)
                     ? -EPERM
                     : check_same_view(from, to);
    gate_lock_shared(daemon);
    /* Both names are checked, so that the kernel's single retry passes for both. */
    bool from_is_stale = name_is_stale(req, from->ref, from_name);
    bool to_is_stale = name_is_stale(req, to->ref, to_name);
    if (result == 0 && (from_is_stale || to_is_stale))
        result = -ESTALE;
    struct fs_owner caller = caller_of(req);
    if (result == 0)
        result = fs_rename_with_whiteout(daemon->fs, from->ref, from_name, to->ref.ino, to_name,
                                         flags & ~(unsigned)RENAME_WHITEOUT,
                                         flags & RENAME_WHITEOUT ? &caller : NULL, &orphan.ino);
    if (result == 0) {
        add_orphan(daemon, orphan);
        new_directories_record_rename(daemon, to->ref, to_name);
        if (flags & RENAME_EXCHANGE)
            new_directories_record_rename(daemon, from->ref, from_name);
    }
    gate_unlock(daemon);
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
