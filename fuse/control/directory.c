#include "fuse/control/directory.h"

#include "fs/fs.h"
#include "fuse/cache/entries.h"
#include "fuse/call/lease.h"
#include "fuse/daemon.h"
#include "fuse/nodes/fixed.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PLAN_VIEW_SECONDS 0.05

bool is_control_name(const struct node *parent, const char *name)
{
    return parent->kind != NODE_INODE ||
           (node_is_root(parent) && strcmp(name, FS_CONTROL_NAME) == 0);
}

static enum view_kind kind_listed_in(const struct node *directory)
{
    return directory->kind == NODE_SNAPSHOTS      ? VIEW_SNAPSHOT
           : directory->kind == NODE_TRANSACTIONS ? VIEW_TRANSACTION
                                                  : VIEW_POINT;
}

static void name_after_version(struct view_info *view)
{
    snprintf(view->name, sizeof view->name, "%" PRIu64, view->id.number);
}

static int find_version(struct daemon *daemon, const char *name, struct view_info *view)
{
    struct view_id id = {strtoull(name, NULL, 10)};
    int result = fs_describe_view(daemon->fs, id, view);
    /* The kernel lets a directory have only one name. A base that shares a snapshot's id therefore
     * gets nodes of its own, under its alias. */
    if (result == 0 && view->kind == VIEW_SNAPSHOT) {
        id.number += BASE_ALIAS;
        result = fs_describe_view(daemon->fs, id, view);
    }
    bool is_scratch = result == 0 && view->kind == VIEW_TRANSACTION && view->name[0] == '\0' &&
                      (!view->is_restore || leases_have_draft(daemon, view->id));
    if (result < 0 || (view->kind != VIEW_POINT && view->kind != VIEW_BASE &&
                       view->kind != VIEW_SHELVED && !is_scratch))
        return -ENOENT;
    name_after_version(view);
    view->id = id;
    return strcmp(view->name, name) == 0 ? 0 : -ENOENT;
}

/* Gives the view a tag, unless the kernel has it already: its inode numbers must not change then,
 * even if it got no tag of its own. */
static void assign_tag(struct daemon *daemon, const struct view_info *view)
{
    if (!nodes_find(daemon->nodes, (struct fs_ref){view->id, FS_ROOT}))
        view_tags_assign(daemon->tags, daemon->fs, view);
}

static int lookup_view(struct daemon *daemon, const struct node *parent, const char *name,
                       struct fuse_entry_param *entry)
{
    struct view_info view;
    struct fs_attr root;
    int result = parent->kind == NODE_VERSIONS
                     ? find_version(daemon, name, &view)
                     : fs_find_view(daemon->fs, kind_listed_in(parent), name, &view);
    if (result == 0)
        result = fs_getattr(daemon->fs, (struct fs_ref){view.id, FS_ROOT}, &root);
    if (result == 0)
        assign_tag(daemon, &view);
    if (result == 0)
        result = entry_of(daemon, (struct fs_ref){view.id, 0}, name, &root, entry);
    /* The store drops points without telling the daemon, so the kernel has to ask each time. The
     * views of a plan are evicted when it ends, and its command goes through them a thousand times.
     */
    if (result == 0 && parent->kind == NODE_VERSIONS)
        entry->entry_timeout =
            (leases_plan_with(daemon, view.id) || leases_have_draft(daemon, view.id)) &&
                    view.kind != VIEW_POINT
                ? PLAN_VIEW_SECONDS
                : 0;
    return result;
}

/* An absence is not cached here, so a new view needs no notification. */
int control_lookup(struct daemon *daemon, const struct node *parent, const char *name,
                   struct fuse_entry_param *entry)
{
    if (parent->kind == NODE_SNAPSHOTS || parent->kind == NODE_TRANSACTIONS ||
        parent->kind == NODE_VERSIONS)
        return lookup_view(daemon, parent, name, entry);
    enum node_kind kind = parent->kind == NODE_INODE ? NODE_CONTROL : NODE_SNAPSHOTS;
    while (kind < NODE_PRIVATE && strcmp(fixed_node_name(kind), name) != 0)
        kind++;
    if (kind == NODE_PRIVATE)
        return -ENOENT;
    *entry = fixed_node_entry(daemon, kind);
    return 0;
}

int control_list(struct daemon *daemon, const struct node *directory, uint64_t cookie,
                 control_visitor *visit, void *context)
{
    uint64_t after = cookie < FS_FIRST_COOKIE ? 0 : cookie - FS_FIRST_COOKIE;
    int result = 0;
    if (directory->kind == NODE_PRIVATE)
        return 0;
    if (directory->kind == NODE_CONTROL) {
        for (uint64_t kind = after + 1; kind < NODE_PRIVATE && result == 0; kind++) {
            struct fuse_entry_param entry = {.attr = fixed_node_stat(daemon, (enum node_kind)kind)};
            result = visit(context, fixed_node_name((enum node_kind)kind), &entry,
                           FS_FIRST_COOKIE + kind);
        }
        return result;
    }
    struct view_info view = {.id = {after}};
    while (result == 0 && fs_next_view(daemon->fs, view.id, &view) == 0) {
        if (view.kind == VIEW_POINT)
            name_after_version(&view);
        if (view.kind != kind_listed_in(directory) || view.name[0] == '\0')
            continue;
        assign_tag(daemon, &view);
        struct fuse_entry_param entry = {
            .attr = {.st_ino = inode_number(daemon->tags, view.id, FS_ROOT), .st_mode = S_IFDIR}};
        result = visit(context, view.name, &entry, FS_FIRST_COOKIE + view.id.number);
    }
    return result;
}
