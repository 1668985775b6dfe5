/* Requests that list a directory. An offset is the cookie of the last entry taken. */
#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/hold.h"
#include "fuse/control/directory.h"
#include "fuse/daemon.h"
#include "fuse/events/new_directories.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/fixed.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"
#include "fuse/ops/lookup.h"
#include "fuse/ops/ops.h"

#include <errno.h>
#include <stdlib.h>

enum {
    DOT_COOKIE = 1,
    DOT_DOT_COOKIE = 2,
    /* readdir(3) may pass over an entry whose number is 0. */
    UNKNOWN_INO = UINT32_MAX,
};

struct listing {
    fuse_req_t req;
    struct fs_ref directory;
    bool with_nodes;
    char *bytes;
    size_t length;
    size_t room;
    struct buffer remembered; /* the fuse_ino_t of each lookup that it has counted */
};

static size_t add(struct listing *listing, size_t room, const char *name,
                  const struct fuse_entry_param *entry, uint64_t cookie)
{
    char *at = listing->bytes + listing->length;
    return listing->with_nodes
               ? fuse_add_direntry_plus(listing->req, at, room, name, entry, (off_t)cookie)
               : fuse_add_direntry(listing->req, at, room, name, &entry->attr, (off_t)cookie);
}

static bool fits(struct listing *listing, const char *name)
{
    return add(listing, 0, name, &(struct fuse_entry_param){0}, 0) <=
           listing->room - listing->length;
}

/* Returns 1 if the reply is full, else 0. */
static int listing_add(void *context, const char *name, const struct fuse_entry_param *entry,
                       uint64_t cookie)
{
    struct listing *listing = context;
    if (!fits(listing, name))
        return 1;
    listing->length += add(listing, listing->room - listing->length, name, entry, cookie);
    return 0;
}

static int add_child(void *context, const struct fs_dirent *child)
{
    struct listing *listing = context;
    struct daemon *daemon = daemon_of(listing->req);
    struct fuse_entry_param entry = {
        .attr = {.st_ino = inode_number(daemon->tags, listing->directory.view,
                                        child->ino ? child->ino : UNKNOWN_INO),
                 .st_mode = child->type}};
    if (!fits(listing, child->name))
        return 1;
    /* In a window, before a directory's event, or without memory for a node, the kernel is left to
     * look the name up. */
    if (child->attr &&
        !(S_ISDIR(child->attr->mode) &&
          new_directories_is_untold(daemon, listing->directory, child->name)) &&
        window_attr_seconds(daemon, (struct fs_ref){listing->directory.view, child->ino}) > 0 &&
        buffer_reserve(&listing->remembered, sizeof entry.ino) == 0 &&
        entry_for_name(daemon, listing->directory, child->name, child->attr, &entry) == 0)
        (void)buffer_append(&listing->remembered, &entry.ino, sizeof entry.ino);
    return listing_add(listing, child->name, &entry, child->cookie);
}

static int parent_st_ino(struct daemon *daemon, const struct node *directory, ino_t *ino)
{
    struct fs_attr attr = {.parent = FS_ROOT};
    int result = directory->kind == NODE_INODE ? fs_getattr(daemon->fs, directory->ref, &attr) : 0;
    *ino = directory->kind == NODE_INODE || directory->kind == NODE_CONTROL
               ? inode_number(daemon->tags, directory->ref.view, attr.parent)
               : fixed_node_stat(daemon, NODE_CONTROL).st_ino;
    return result;
}

static int add_dots(struct listing *listing, const struct node *directory, uint64_t cookie)
{
    struct daemon *daemon = daemon_of(listing->req);
    struct fuse_entry_param entry = {.attr.st_mode = S_IFDIR};
    entry.attr.st_ino = directory->kind == NODE_INODE
                            ? inode_number(daemon->tags, directory->ref.view, directory->ref.ino)
                            : fixed_node_stat(daemon, directory->kind).st_ino;
    int result = cookie < DOT_COOKIE ? listing_add(listing, ".", &entry, DOT_COOKIE) : 0;
    if (result != 0 || cookie >= DOT_DOT_COOKIE)
        return result;
    result = parent_st_ino(daemon, directory, &entry.attr.st_ino);
    return result < 0 ? result : listing_add(listing, "..", &entry, DOT_DOT_COOKIE);
}

static void list(fuse_req_t req, fuse_ino_t id, size_t room, uint64_t cookie, bool with_nodes)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *directory = node_of(req, id);
    struct listing listing = {
        .req = req, .with_nodes = with_nodes, .bytes = malloc(room), .room = room};
    gate_lock_shared(daemon);
    listing.directory = directory->ref;
    int result = listing.bytes ? add_dots(&listing, directory, cookie) : -ENOMEM;
    if (result == 0 && directory->kind == NODE_INODE)
        result = fs_readdir(daemon->fs, directory->ref, cookie, with_nodes, add_child, &listing);
    else if (result == 0)
        result = control_list(daemon, directory, cookie, listing_add, &listing);
    gate_unlock(daemon);

    /* An error after some entries comes again with the next request. */
    if (result < 0 && listing.length == 0) {
        reply_result(req, result);
    } else if (fuse_reply_buf(req, listing.bytes, listing.length) != 0) {
        const fuse_ino_t *ids = listing.remembered.data;
        for (size_t i = 0; i < listing.remembered.length / sizeof *ids; i++)
            reaper_forget(daemon, ids[i], 1);
    }
    buffer_free(&listing.remembered);
    free(listing.bytes);
}

static void serve_readdir(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                          struct fuse_file_info *file)
{
    list(req, id, size, (uint64_t)offset, false);
}

static void serve_readdirplus(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                              struct fuse_file_info *file)
{
    list(req, id, size, (uint64_t)offset, true);
}

/* An open directory is counted, as it keeps its view in use. */
static void serve_opendir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
    struct nodes *nodes = daemon_of(req)->nodes;
    struct node *node = node_of(req, id);
    int result = nodes_open(nodes, node, false);
    if (result < 0)
        reply_result(req, result);
    else if (fuse_reply_open(req, file) != 0)
        nodes_release(nodes, node, false);
}

static void serve_releasedir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
    nodes_release(daemon_of(req)->nodes, node_of(req, id), false);
    reply_result(req, 0);
}

void listing_install(struct fuse_lowlevel_ops *ops)
{
    ops->opendir = serve_opendir;
    ops->releasedir = serve_releasedir;
    ops->readdir = serve_readdir;
    ops->readdirplus = serve_readdirplus;
}
