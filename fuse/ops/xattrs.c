/* Requests on extended attributes. The kernel enforces the ACLs among them. */
#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/renumbering.h"
#include "fuse/cache/self_call.h"
#include "fuse/control/commands.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"
#include "fuse/ops/ops.h"
#include "fuse/ops/privileges.h"

#include <errno.h>
#include <string.h>

static bool has_prefix(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

static int check_stored(const struct node *node, const char *name)
{
    return node->kind == NODE_INODE ? fs_check_xattr_name(name) : -EOPNOTSUPP;
}

static void serve_setxattr(fuse_req_t req, fuse_ino_t id, const char *name, const char *value,
                           size_t size, int flags)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *node = node_of(req, id);
    if (has_prefix(name, FS_COMMAND_PREFIX)) {
        reply_result(req, command_setxattr(req, node, name, value, size));
        return;
    }
    int result = check_stored(node, name);
    struct buffer acl = {0};
    if (result == 0 && fs_is_acl(name)) {
        result = buffer_append(&acl, value, size);
        map_acl(&daemon->owner_map, &acl);
        value = acl.data;
    }
    bool retried = false;
    if (result == 0) {
        gate_lock_shared(daemon);
        if (strcmp(name, FS_ACCESS_ACL) == 0 &&
            caller_clears_setgid(req, node->ref, &(struct fs_attr){0}))
            flags |= FS_XATTR_CLEARS_SETGID;
        do
            result = fs_setxattr(daemon->fs, node->ref, name, value, size, flags);
        while (retry_when_full(daemon, result, &retried));
        gate_unlock(daemon);
    }
    buffer_free(&acl);
    reply_result(req, result);
}

/* The kernel caches an ACL with no time to live, so a window must know that it has one. */
static int get_acl(struct daemon *daemon, const struct node *node, const char *name,
                   struct buffer *value)
{
    gate_lock_shared(daemon);
    window_on_update(daemon, node->ref);
    int result = fs_getxattr(daemon->fs, node->ref, name, value);
    gate_unlock(daemon);
    map_acl(&daemon->owner_map, value);
    return result;
}

static int get_stored(struct daemon *daemon, const struct node *node, const char *name,
                      struct buffer *value)
{
    renumbering_block(daemon, node);
    int result = fs_getxattr(daemon->fs, node->ref, name, value);
    renumbering_unblock(daemon, node);
    return result;
}

/* Whether this error would keep commands from reaching .vofs. The path leads through the top
 * directory, whose ACL the kernel reads for all but its owner. EIO would stop root too, so the
 * answer is EACCES instead. EACCES also has the kernel ask for the mode again, which admits the
 * user who mounted if the directory itself cannot be read. */
static bool blocks_commands(const struct node *node, const char *name, int result)
{
    return (result == -EIO || result == -EBADMSG) && node_is_root(node) &&
           strcmp(name, FS_ACCESS_ACL) == 0;
}

static void serve_getxattr(fuse_req_t req, fuse_ino_t id, const char *name, size_t size)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *node = node_of(req, id);
    struct buffer value = {0};
    int result = check_stored(node, name);
    if (has_prefix(name, FS_COMMAND_PREFIX))
        result = command_getxattr(req, node, name, &value);
    else if (fs_is_acl(name))
        result = result < 0 ? -ENODATA : get_acl(daemon, node, name, &value);
    else if (self_is_caller(req))
        result = -ENODATA; /* or the kernel would remove the file's capabilities */
    else if (result == 0)
        result = get_stored(daemon, node, name, &value);
    reply_xattr(req, blocks_commands(node, name, result) ? -EACCES : result, &value, size);
}

static void hide_trusted(struct buffer *names)
{
    for (size_t at = 0; at < names->length;) {
        const char *name = (const char *)names->data + at;
        if (has_prefix(name, "trusted."))
            buffer_remove(names, at, strlen(name) + 1);
        else
            at += strlen(name) + 1;
    }
}

static void serve_listxattr(fuse_req_t req, fuse_ino_t id, size_t size)
{
    const struct node *node = node_of(req, id);
    struct buffer names = {0};
    renumbering_block(daemon_of(req), node);
    int result = node->kind == NODE_INODE ? fs_listxattr(daemon_of(req)->fs, node->ref, &names) : 0;
    renumbering_unblock(daemon_of(req), node);
    if (fuse_req_ctx(req)->uid != 0)
        hide_trusted(&names);
    reply_xattr(req, result, &names, size);
}

static void serve_removexattr(fuse_req_t req, fuse_ino_t id, const char *name)
{
    const struct node *node = node_of(req, id);
    struct daemon *daemon = daemon_of(req);
    int result = check_stored(node, name);
    gate_lock_shared(daemon);
    if (result == 0)
        result = fs_removexattr(daemon->fs, node->ref, name);
    gate_unlock(daemon);
    reply_result(req, result);
}

void xattrs_install(struct fuse_lowlevel_ops *ops)
{
    ops->setxattr = serve_setxattr;
    ops->getxattr = serve_getxattr;
    ops->listxattr = serve_listxattr;
    ops->removexattr = serve_removexattr;
}
