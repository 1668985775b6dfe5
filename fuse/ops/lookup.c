#include "fuse/ops/lookup.h"

#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/entries.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/self_call.h"
#include "fuse/control/directory.h"
#include "fuse/daemon.h"
#include "fuse/events/answers.h"
#include "fuse/events/new_directories.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/fixed.h"
#include "fuse/nodes/node.h"
#include "fuse/ops/handles.h"

#include <errno.h>
#include <string.h>

int entry_for_name(struct daemon *daemon, struct fs_ref directory, const char *name,
                   const struct fs_attr *attr, struct fuse_entry_param *entry)
{
    bool is_guarded =
        S_ISDIR(attr->mode) &&
        new_directories_record_lookup(daemon, (struct directory_name){directory, name, attr->ino});
    int result = entry_of(daemon, directory, name, attr, entry);
    if (is_guarded)
        entry->attr_timeout = 0;
    return result;
}

/* The kernel does not have the file locked yet, so it must not take a size from this answer. The
 * notification sees to that: the kernel ignores the attributes in a reply that a notification has
 * overtaken. */
static int look_up_by_number(struct daemon *daemon, const char *name,
                             struct fuse_entry_param *entry)
{
    struct fs_ref file = private_file_named(name);
    struct fs_attr attr;
    gate_lock_shared(daemon);
    int result = fs_getattr(daemon->fs, file, &attr);
    if (result == 0)
        result = entry_of(daemon, (struct fs_ref){file.view, 0}, name, &attr, entry);
    gate_unlock(daemon);
    entry->entry_timeout = 0;
    if (result == 0)
        fuse_lowlevel_notify_inval_inode(daemon->session, entry->ino, -1, 0);
    return result;
}

/* Serves a lookup of the private directory or in it, and returns true. Returns false for any other.
 */
static bool private_serve_lookup(fuse_req_t req, const struct node *parent, const char *name)
{
    struct daemon *daemon = daemon_of(req);
    struct fuse_entry_param entry = {0};
    int result = 0;
    if (parent->kind == NODE_PRIVATE)
        result = self_is_caller(req) ? look_up_by_number(daemon, name, &entry) : -ENOENT;
    else if (node_is_root(parent) && name[0] == '.' &&
             strcmp(name, private_directory_name().text) == 0 && self_is_caller(req))
        entry = fixed_node_entry(daemon, NODE_PRIVATE);
    else
        return false;
    reply_entry(req, result, &entry);
    return true;
}

/* The calls that raise events are no reads of a serializable transaction. The kernel must not cache
 * their answers then, or a program could use a name that the read set lacks. */
static bool is_peek(fuse_req_t req, struct view_id id)
{
    struct view_info view;
    return is_event_call(req) && fs_describe_view(daemon_of(req)->fs, id, &view) == 0 &&
           (view.flags & VIEW_SERIALIZABLE);
}

static void look_up(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    const struct node *parent = node_of(request->req, request->id);
    const char *name = request->name;
    struct fuse_entry_param entry = {0};
    bool is_held = false;
    int result;
    gate_lock_shared(daemon);
    if (is_control_name(parent, name)) {
        result = control_lookup(daemon, parent, name, &entry);
    } else {
        struct fs_attr attr;
        bool peeks = is_peek(request->req, parent->ref.view);
        result = (peeks ? fs_peek : fs_lookup)(daemon->fs, parent->ref, name, &attr);
        is_held = result == 0 && !S_ISDIR(attr.mode) &&
                  window_holds_attr(daemon, (struct fs_ref){parent->ref.view, attr.ino}, request);
        if (result == 0 && !is_held) {
            result = entry_for_name(daemon, parent->ref, name, &attr, &entry);
        } else if (result == -ENOENT) {
            /* An entry without a node lets the kernel cache the absence. */
            entry.entry_timeout = window_name_seconds(daemon, parent->ref, name);
            result = 0;
        }
        if (peeks)
            entry.entry_timeout = 0;
    }
    gate_unlock(daemon);
    if (!is_held)
        reply_entry(request->req, result, &entry);
}

void serve_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    struct held_request request = {.serve = look_up, .req = req, .id = parent};
    if (handles_serve_lookup(req, parent, name) || events_answer_lookup(req, parent, name) ||
        private_serve_lookup(req, node_of(req, parent), name))
        return;
    if (memccpy(request.name, name, '\0', sizeof request.name))
        look_up(&request);
    else
        reply_result(req, -ENAMETOOLONG);
}
