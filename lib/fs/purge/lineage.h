/* Following a file through the saves of an editor, each of which gives it a new inode.
 *
 * One inode has *replaced* another if two neighbouring views have them under the same name, and
 * neither view has the other's under any name. So a file that is moved over an unrelated one does
 * not replace that, and neither does a new file whose forerunner was moved away. */
#ifndef VOFS_FS_PURGE_LINEAGE_H
#define VOFS_FS_PURGE_LINEAGE_H

#include "fs/purge/search.h"

/* Adds to the search's inodes those that replacements connect with them. It leaves out the ones
 * that are also connected with another file of the live tree, since they are that file's history.
 * It adds no paths to the plan. */
int purge_follow_replacements(struct purge_search *search);

#endif
