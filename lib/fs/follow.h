/* For a live tree that follows something else, such as a directory of the host. fs/fs.h has the
 * rules for all calls. */
#ifndef VOFS_FS_FOLLOW_H
#define VOFS_FS_FOLLOW_H

#include "fs/types.h"

/* Is called under the store's write lock, as a commit or a rollback is about to be written.
 * `subject` is the transaction or the target, and `point` the id that the restore point will have.
 * What it adds to the batch is written in the same atomic step. An error refuses the change. */
typedef int fs_switch_hook(void *context, const struct view_info *subject, struct view_id point,
                           struct batch *batch);
/* From now on only a merge or a rollback can change the live tree, and other writes to it fail with
 * -EROFS. A `hook` of NULL ends that. */
void fs_follow(struct fs *fs, fs_switch_hook *hook, void *context);

#endif
