/* Telling the kernel that an open file has grown, with no harm to its pages.
 *
 * From Linux 7.3, a setattr that shows a larger size, and a write past the end that the kernel
 * knows, zero whatever is cached in between. After a change that is content, and a mapping could
 * write the zeros back. So the size must come first, in a notification. That then waits for the
 * file's last page, which a held read may have locked, and so it has a thread of its own. */
#ifndef VOFS_FUSE_GROWTH_H
#define VOFS_FUSE_GROWTH_H

#include "fuse/daemon.h"

struct growth;

/* NULL if the file is no larger than `old_size`, and without memory or a thread. */
struct growth *growth_tell(struct daemon *daemon, struct fs_ref file, uint64_t old_size);
/* Returns once the kernel has the size, or that has stalled, and leaves the thread to end by
 * itself. Takes NULL too. */
void growth_finish(struct growth *growth);

#endif
