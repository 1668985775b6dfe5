/* Settling a conflict for one side, the winner. The other side is the loser.
 *
 * The loser's change to a name is cancelled together with the changes that belong to it. A file
 * that it had moved goes back, and so does the file that it had moved it over. A directory that one
 * side lacks comes out with all its content as the winner has it. If a name stays in a directory
 * that the loser has removed, and the preference covers that directory, all of it stays. What is
 * settled already stays so.
 *
 * The commit of a restore cancels no name, because that may lie outside the restored path. It fails
 * with -EBUSY instead. */
#ifndef VOFS_FS_MERGE_SETTLE_H
#define VOFS_FS_MERGE_SETTLE_H

#include "fs/merge/model.h"

/* Gives the name what the winner has there. */
void settle_slot(struct merge *merge, struct slot *slot, enum fs_side winner);
/* Gives the file or directory the names that the winner has for it. */
void settle_node(struct merge *merge, struct node *node, enum fs_side winner);

#endif
