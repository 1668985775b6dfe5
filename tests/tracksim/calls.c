/* Implements struct host_ops on the machine, with the permissions and the errors of Linux. */
#include "base/arith.h"
#include "tests/tracksim/machine.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A call in progress. */
struct frame {
    struct machine *machine;
    struct tree *tree;
    struct call call;
    struct node *node; /* what the call's first name leads to */
    int result;
};

static struct link link_of(struct host *host, struct host_name name)
{
    const struct machine *machine = (struct machine *)host;
    assert(name.directory >= 0 && name.directory < HANDLES_MAX && machine->handles[name.directory]);
    assert(!strchr(name.name, '/') && strcmp(name.name, "..") != 0);
    bool is_itself = name.name[0] == '\0' || strcmp(name.name, ".") == 0;
    return (struct link){machine->handles[name.directory], NO_NODE, is_itself ? NULL : name.name};
}

/* Lets the simulator act, and then looks up the call's names. */
static struct frame enter(struct host *host, struct call call)
{
    struct machine *machine = (struct machine *)host;
    struct frame frame = {machine, &machine->tree, call, NULL, 0};
    frame.result = machine->before_call(machine->context, &call);
    for (struct link *at = frame.call.at; at < frame.call.at + COUNT_OF(call.at); at++) {
        at->node = at->name ? tree_find(frame.tree, at->directory, at->name) : at->directory;
        if (frame.result == 0 && at->name && !S_ISDIR(frame.tree->nodes[at->directory].mode))
            frame.result = -ENOTDIR;
        if (frame.result == 0 && at->name && !machine_permits(machine, at->directory, X_OK))
            frame.result = -EACCES;
    }
    frame.node = &frame.tree->nodes[frame.call.at[0].node];
    return frame;
}

static struct frame enter_at(struct host *host, const char *what, enum effect effect,
                             struct host_name name)
{
    return enter(host, (struct call){what, effect, {link_of(host, name)}});
}

static struct frame enter_on(struct host *host, const char *what, enum effect effect, int handle)
{
    return enter_at(host, what, effect, (struct host_name){handle, ""});
}

/* Makes the call fail with the error unless the condition holds. Returns whether it goes on. */
static bool require(struct frame *frame, bool condition, int error)
{
    if (frame->result == 0 && !condition)
        frame->result = error;
    return frame->result == 0;
}

static bool require_rights(struct frame *frame, uint32_t node, uint32_t rights)
{
    return require(frame, machine_permits(frame->machine, node, rights), -EACCES);
}

static bool is_owner(const struct frame *frame)
{
    return frame->machine->host.uid == 0 || frame->machine->host.uid == frame->node->uid;
}

/* Requires that a new name can be made. */
static bool require_vacancy(struct frame *frame, struct link at)
{
    require(frame, frame->tree->nodes[at.directory].names > 0, -ENOENT);
    require(frame, !at.node, -EEXIST);
    require_rights(frame, at.directory, W_OK);
    return require(frame, !frame->machine->is_full, -ENOSPC);
}

static int leave(struct frame *frame)
{
    if (frame->result < 0)
        return frame->result;
    if (frame->call.effect > EFFECT_NAMES)
        frame->node->changed_ns = frame->machine->now_ns;
    if (frame->call.effect >= EFFECT_NAMES)
        machine_record(frame->machine);
    frame->machine->after_call(frame->machine->context, &frame->call);
    return frame->result;
}

static int new_handle(struct machine *machine, uint32_t node)
{
    int handle = 0;
    while (handle < HANDLES_MAX && machine->handles[handle])
        handle++;
    assert(handle < HANDLES_MAX);
    machine->handles[handle] = node;
    return handle;
}

static void describe(const struct frame *frame, struct host_stat *stat)
{
    const struct node *node = frame->node;
    *stat = (struct host_stat){
        .id = {frame->call.at[0].node, frame->machine->tells_birth ? node->born_ns : 0},
        .mode = node->mode,
        .uid = node->uid,
        .gid = node->gid,
        .links = S_ISDIR(node->mode) ? 2 * node->names : node->names,
        .size = S_ISDIR(node->mode) ? BLOCK_BYTES : node->content->size,
        .modified = {node->modified_ns / NS_PER_S, node->modified_ns % NS_PER_S},
        .changed_ns = node->changed_ns,
        .is_mount = node->is_mount};
}

/* --- Handles --- */

static int64_t call_now(struct host *host)
{
    return enter(host, (struct call){.what = "now", .effect = EFFECT_NONE}).machine->now_ns;
}

static int call_open_area(struct host *host, enum host_area area)
{
    struct frame frame = enter(host, (struct call){.what = "open_area", .effect = EFFECT_READS});
    uint32_t node = area == HOST_TREE ? TOP_NODE : tree_find(frame.tree, ROOT_NODE, STAGING_NAME);
    if (!node && require(&frame, area == HOST_NEW_STAGING, -ENOENT) &&
        require(&frame, !frame.machine->is_full, -ENOSPC)) {
        node = machine_create(frame.machine, ROOT_NODE, STAGING_NAME, S_IFDIR | 0700);
        machine_record(frame.machine);
    }
    return frame.result < 0 ? frame.result : new_handle(frame.machine, node);
}

static void call_release_staging(struct host *host)
{
    struct frame frame =
        enter(host, (struct call){.what = "release_staging", .effect = EFFECT_NONE});
    uint32_t node = tree_find(frame.tree, ROOT_NODE, STAGING_NAME);
    if (frame.result == 0 && node && tree_is_empty(frame.tree, node)) {
        tree_unlink(frame.tree, ROOT_NODE, STAGING_NAME, frame.machine->now_ns);
        machine_record(frame.machine);
    }
}

static int call_descend(struct host *host, int from, const char *path)
{
    struct frame frame = enter_on(host, "descend", EFFECT_READS, from);
    uint32_t node = frame.call.at[0].node;
    char copy[PATH_BYTES], *rest = copy;
    snprintf(copy, sizeof copy, "%s", path);
    while (rest && *rest && require_rights(&frame, node, X_OK)) {
        node = tree_find(frame.tree, node, strsep(&rest, "/"));
        require(&frame, S_ISDIR(frame.tree->nodes[node].mode), -ENOENT);
        require(&frame, !frame.tree->nodes[node].is_mount, -EXDEV);
    }
    return frame.result < 0 ? frame.result : new_handle(frame.machine, node);
}

static int call_open(struct host *host, struct host_name name, uint32_t type,
                     struct host_stat *stat)
{
    struct frame frame = enter_at(host, "open", EFFECT_LOOKS, name);
    uint32_t node = frame.call.at[0].node;
    require(&frame, node && (frame.node->mode & S_IFMT) == type, -ENOENT);
    require(&frame, !frame.node->is_mount, -EXDEV);
    if (require_rights(&frame, node, S_ISREG(type) || S_ISDIR(type) ? R_OK : 0)) {
        describe(&frame, stat);
        frame.result = new_handle(frame.machine, node);
    }
    return leave(&frame);
}

static int call_create(struct host *host, struct host_name name, uint32_t mode, uint64_t device,
                       const char *target)
{
    struct frame frame = enter_at(host, "create", EFFECT_NAMES, name);
    struct link at = frame.call.at[0];
    if (!require_vacancy(&frame, at))
        return frame.result;
    uint32_t rights = S_ISLNK(mode) ? 0777 : S_ISDIR(mode) ? 0700 : 0600;
    uint32_t made = machine_create(frame.machine, at.directory, at.name, (mode & S_IFMT) | rights);
    struct node *node = &frame.tree->nodes[made];
    const struct blob *inherited = frame.tree->nodes[at.directory].xattrs[XATTR_DEFAULT_ACL];
    if (S_ISLNK(mode))
        node->content = blob_of(target, strlen(target));
    node->xattrs[XATTR_ACCESS_ACL] = S_ISLNK(mode) ? NULL : inherited;
    node->xattrs[XATTR_DEFAULT_ACL] = S_ISDIR(mode) ? inherited : NULL;
    node_set_mode(node, rights);
    frame.result = new_handle(frame.machine, made);
    return leave(&frame);
}

static void call_close(struct host *host, int handle)
{
    enter_on(host, "close", EFFECT_NONE, handle).machine->handles[handle] = NO_NODE;
}

/* --- Reading --- */

static int call_stat(struct host *host, struct host_name name, struct host_stat *stat)
{
    struct frame frame = enter_at(host, "stat", EFFECT_LOOKS, name);
    if (require(&frame, frame.call.at[0].node, -ENOENT))
        describe(&frame, stat);
    return leave(&frame);
}

static bool call_may_read(struct host *host, struct host_name name, const struct host_stat *stat)
{
    struct frame frame = enter_at(host, "may_read", EFFECT_NONE, name);
    return frame.result == 0 && machine_may_read(frame.machine, frame.call.at[0].node);
}

static int call_check_writable(struct host *host, int directory)
{
    struct frame frame = enter_on(host, "check_writable", EFFECT_READS, directory);
    require_rights(&frame, frame.call.at[0].node, W_OK | X_OK);
    return frame.result;
}

static int call_list(struct host *host, int directory, struct buffer *names)
{
    struct frame frame = enter_on(host, "list", EFFECT_READS, directory);
    for (uint32_t i = 0; frame.result == 0 && i < frame.tree->link_count; i++)
        if (frame.tree->links[i].directory == frame.call.at[0].node)
            frame.result = buffer_append_text(names, frame.tree->links[i].name);
    return frame.result;
}

static ssize_t call_read(struct host *host, int file, uint64_t offset, void *bytes, size_t length)
{
    struct frame frame = enter_on(host, "read", EFFECT_READS, file);
    if (!require(&frame, S_ISREG(frame.node->mode) || S_ISLNK(frame.node->mode), -EINVAL))
        return frame.result;
    length = min_u64(length, excess_u64(frame.node->content->size, offset));
    if (length > 0)
        memcpy(bytes, frame.node->content->bytes + offset, length);
    return (ssize_t)length;
}

static int64_t call_seek(struct host *host, int file, uint64_t offset, bool wants_data)
{
    struct frame frame = enter_on(host, "seek", EFFECT_READS, file);
    const struct blob *content = frame.node->content;
    if (frame.result < 0 || !require(&frame, offset < content->size, -ENXIO))
        return frame.result;
    while (offset < content->size &&
           (content->data_blocks >> offset / BLOCK_BYTES & 1) != wants_data)
        offset += BLOCK_BYTES - offset % BLOCK_BYTES;
    if (offset < content->size)
        return (int64_t)offset;
    return wants_data ? -ENXIO : (int64_t)content->size;
}

static int call_probe(struct host *host, int file, int wanted)
{
    struct frame frame = enter_on(host, "probe", EFFECT_READS, file);
    for (size_t i = 0; frame.result >= 0 && i < HOLDS_MAX; i++)
        if (frame.machine->holds[i].node == frame.call.at[0].node)
            frame.result |= frame.machine->holds[i].use & wanted;
    return frame.result;
}

static int call_list_xattrs(struct host *host, int file, struct buffer *names)
{
    struct frame frame = enter_on(host, "list_xattrs", EFFECT_READS, file);
    for (size_t i = 0; frame.result == 0 && i < XATTRS; i++)
        if (frame.node->xattrs[i])
            frame.result = buffer_append_text(names, xattr_names[i]);
    return frame.result;
}

static enum xattr xattr_named(const char *name)
{
    enum xattr which = 0;
    while (which < XATTRS && strcmp(xattr_names[which], name) != 0)
        which++;
    return which;
}

static int call_get_xattr(struct host *host, int file, const char *name, struct buffer *value)
{
    struct frame frame = enter_on(host, "get_xattr", EFFECT_READS, file);
    enum xattr which = xattr_named(name);
    require_rights(&frame, frame.call.at[0].node, which < XATTR_ACCESS_ACL ? R_OK : 0);
    if (!require(&frame, which < XATTRS && frame.node->xattrs[which], -ENODATA))
        return frame.result;
    return buffer_append(value, frame.node->xattrs[which]->bytes, frame.node->xattrs[which]->size);
}

/* --- Changing --- */

static void set_content(const struct frame *frame, const struct blob *content)
{
    assert(S_ISREG(frame->node->mode));
    frame->node->content = content;
    frame->node->modified_ns = frame->machine->now_ns;
    if (frame->machine->host.uid != 0)
        frame->node->mode &= ~(uint32_t)S_ISUID;
}

static int call_write(struct host *host, int file, uint64_t offset, const void *bytes,
                      size_t length)
{
    struct frame frame = enter_on(host, "write", EFFECT_CONTENT, file);
    if (require(&frame, !frame.machine->is_full, -ENOSPC))
        set_content(&frame, blob_write(frame.node->content, offset, bytes, length));
    return leave(&frame);
}

static int call_set_size(struct host *host, int file, uint64_t size)
{
    struct frame frame = enter_on(host, "set_size", EFFECT_CONTENT, file);
    if (frame.result == 0)
        set_content(&frame, blob_resize(frame.node->content, size));
    return leave(&frame);
}

static int call_set_mode(struct host *host, int file, uint32_t mode)
{
    struct frame frame = enter_on(host, "set_mode", EFFECT_ATTRIBUTES, file);
    require(&frame, !S_ISLNK(frame.node->mode), -EOPNOTSUPP);
    if (require(&frame, is_owner(&frame), -EPERM))
        node_set_mode(frame.node, mode);
    return leave(&frame);
}

static int call_set_owner(struct host *host, int file, uint32_t uid, uint32_t gid)
{
    struct frame frame = enter_on(host, "set_owner", EFFECT_ATTRIBUTES, file);
    uid = uid == UINT32_MAX ? frame.node->uid : uid;
    gid = gid == UINT32_MAX ? frame.node->gid : gid;
    if (require(&frame, host->uid == 0 || (is_owner(&frame) && uid == host->uid), -EPERM)) {
        frame.node->uid = uid;
        frame.node->gid = gid;
        if (!S_ISDIR(frame.node->mode))
            frame.node->mode &= ~(uint32_t)S_ISUID;
    }
    return leave(&frame);
}

static int call_set_times(struct host *host, int file, const struct timespec times[2])
{
    struct frame frame = enter_on(host, "set_times", EFFECT_ATTRIBUTES, file);
    if (require(&frame, is_owner(&frame), -EPERM) && times[1].tv_nsec != UTIME_OMIT)
        frame.node->modified_ns = times[1].tv_nsec == UTIME_NOW
                                      ? frame.machine->now_ns
                                      : times[1].tv_sec * NS_PER_S + times[1].tv_nsec;
    return leave(&frame);
}

static int call_set_xattr(struct host *host, int file, const char *name, const struct buffer *value)
{
    struct frame frame = enter_on(host, "set_xattr", EFFECT_ATTRIBUTES, file);
    enum xattr which = xattr_named(name);
    assert(which < XATTRS);
    if (which < XATTR_ACCESS_ACL) {
        require(&frame, S_ISREG(frame.node->mode) || S_ISDIR(frame.node->mode), -EPERM);
        require_rights(&frame, frame.call.at[0].node, W_OK);
        require(&frame, value || frame.node->xattrs[which], -ENODATA);
    } else {
        require(&frame, is_owner(&frame), -EPERM);
    }
    if (require(&frame, !value || !frame.machine->is_full, -ENOSPC))
        node_set_xattr(frame.node, which, value ? blob_of(value->data, value->length) : NULL);
    return leave(&frame);
}

static int call_link(struct host *host, struct host_name from, struct host_name to)
{
    struct frame frame =
        enter(host, (struct call){"link", EFFECT_NAMES, {link_of(host, from), link_of(host, to)}});
    struct link made = frame.call.at[1];
    require(&frame, frame.node->names > 0, -ENOENT);
    require(&frame, !frame.node->is_mount, -EXDEV);
    /* Linux protects other users' files from being linked. */
    require(&frame, !S_ISDIR(frame.node->mode) && is_owner(&frame), -EPERM);
    if (require_vacancy(&frame, made))
        tree_link(frame.tree, (struct link){made.directory, frame.call.at[0].node, made.name},
                  frame.machine->now_ns);
    return leave(&frame);
}

static int call_rename(struct host *host, struct host_name from, struct host_name to,
                       unsigned flags)
{
    struct frame frame = enter(
        host, (struct call){"rename", EFFECT_NAMES, {link_of(host, from), link_of(host, to)}});
    const struct link *at = frame.call.at;
    require(&frame, at[0].node && (at[1].node || flags != RENAME_EXCHANGE), -ENOENT);
    require(&frame, !at[1].node || flags != RENAME_NOREPLACE, -EEXIST);
    for (size_t i = 0; i < COUNT_OF(frame.call.at); i++) {
        require_rights(&frame, at[i].directory, W_OK);
        /* A directory that gets a new parent has its ".." rewritten. */
        if (S_ISDIR(frame.tree->nodes[at[i].node].mode) && at[0].directory != at[1].directory)
            require_rights(&frame, at[i].node, W_OK);
    }
    if (require(&frame, at[1].node || !frame.machine->is_full, -ENOSPC))
        frame.result = tree_rename(frame.tree, at[0], at[1], flags, frame.machine->now_ns);
    return leave(&frame);
}

static int call_remove(struct host *host, struct host_name name, bool is_directory)
{
    struct frame frame = enter_at(host, "remove", EFFECT_NAMES, name);
    struct link at = frame.call.at[0];
    require(&frame, at.node, -ENOENT);
    require_rights(&frame, at.directory, W_OK);
    require(&frame, S_ISDIR(frame.node->mode) == is_directory, is_directory ? -ENOTDIR : -EISDIR);
    require(&frame, !frame.node->is_mount, -EBUSY);
    if (require(&frame, tree_is_empty(frame.tree, at.node), -ENOTEMPTY))
        tree_unlink(frame.tree, at.directory, at.name, frame.machine->now_ns);
    return leave(&frame);
}

static int call_sync(struct host *host)
{
    struct frame frame = enter(host, (struct call){.what = "sync", .effect = EFFECT_SYNCS});
    if (frame.result == 0)
        machine_sync(frame.machine);
    return frame.result;
}

const struct host_ops machine_ops = {.now_ns = call_now,
                                     .open_area = call_open_area,
                                     .release_staging = call_release_staging,
                                     .descend = call_descend,
                                     .open = call_open,
                                     .create = call_create,
                                     .close = call_close,
                                     .stat = call_stat,
                                     .may_read = call_may_read,
                                     .check_writable = call_check_writable,
                                     .list = call_list,
                                     .read = call_read,
                                     .seek = call_seek,
                                     .probe = call_probe,
                                     .list_xattrs = call_list_xattrs,
                                     .get_xattr = call_get_xattr,
                                     .write = call_write,
                                     .set_size = call_set_size,
                                     .set_mode = call_set_mode,
                                     .set_owner = call_set_owner,
                                     .set_times = call_set_times,
                                     .set_xattr = call_set_xattr,
                                     .link = call_link,
                                     .rename = call_rename,
                                     .remove = call_remove,
                                     .sync = call_sync};
