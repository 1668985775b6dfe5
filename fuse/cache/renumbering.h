/* Keeps programs working in a directory whose inode number an update changes.
 *
 * If a transaction and the live tree have both made a directory of one name, the result has the
 * live tree's inode. To replace the transaction's directory would leave its programs in a deleted
 * one. The kernel's node is therefore pointed at the new inode. The kernel keeps the directory's
 * name and the names in it, and sees the old inode number until it forgets the node. */
#ifndef VOFS_FUSE_CACHE_RENUMBERING_H
#define VOFS_FUSE_CACHE_RENUMBERING_H

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Lists the renumbered directories of a preview, and their changed names, under the former numbers
 * too, since a window goes by those until the switch. Returns 0 or -ENOMEM. */
int renumbering_list_former(struct fs_changes *changes);
/* Points the nodes at the new inodes, once the view has changed. Needs the gate, held alone. */
void renumbering_apply(struct daemon *daemon, struct view_id view,
                       const struct fs_changes *changes);

/* Shares the gate if the node could be renumbered. A request that uses `node->ref` without the gate
 * calls it first. */
void renumbering_block(struct daemon *daemon, const struct node *node);
/* Ends what renumbering_block() began. Call it before the reply, after which the node may be gone.
 */
void renumbering_unblock(struct daemon *daemon, const struct node *node);

#endif
