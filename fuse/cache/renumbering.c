#include "fuse/cache/renumbering.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

int renumbering_list_former(struct fs_changes *changes)
{
    const struct fs_renumbering *all = changes->renumbered.data;
    size_t count = changes->renumbered.length / sizeof *all;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = buffer_append(&changes->inos, &all[i].former, sizeof all[i].former);
    struct buffer names = {0};
    uint64_t directory;
    const char *name;
    for (size_t at = 0; count > 0 && result == 0 &&
                        fs_changes_next_name(&changes->names, &at, &directory, &name);) {
        const struct fs_renumbering *found =
            buffer_find(&changes->renumbered, sizeof *all, directory);
        if (found)
            result = buffer_append(&names, &found->former, sizeof found->former);
        if (found && result == 0)
            result = buffer_append_text(&names, name);
    }
    if (result == 0)
        result = buffer_append(&changes->names, names.data, names.length);
    buffer_free(&names);
    return result;
}

void renumbering_apply(struct daemon *daemon, struct view_id view, const struct fs_changes *changes)
{
    const struct fs_renumbering *all = changes->renumbered.data;
    for (size_t i = 0; i < changes->renumbered.length / sizeof *all; i++)
        nodes_renumber(daemon->nodes, (struct fs_ref){view, all[i].former}, all[i].ino);
}

static bool can_be_renumbered(const struct node *node)
{
    return node->is_directory && node->ref.view.number != LIVE_VIEW.number;
}

void renumbering_block(struct daemon *daemon, const struct node *node)
{
    if (can_be_renumbered(node))
        gate_lock_shared(daemon);
}

void renumbering_unblock(struct daemon *daemon, const struct node *node)
{
    if (can_be_renumbered(node))
        gate_unlock(daemon);
}
