/* Keeping a write from being lost to the kernel's cache.
 *
 * The kernel copies a write into its page, and only then sends it. If the daemon has that page
 * dropped in between, a reader can fetch the old bytes again, and the kernel would keep them. So
 * each node knows what was dropped and read again since its last write. A write that meets such
 * pages has them dropped once more before it is answered. */
#ifndef VOFS_FUSE_CACHE_IO_H
#define VOFS_FUSE_CACHE_IO_H

#include "fuse/daemon.h"

/* A read goes between these, up to its reply. The second takes what the first gave. */
pthread_rwlock_t *refetch_begin_read(struct daemon *daemon, struct node *node, struct range range);
void refetch_end_read(pthread_rwlock_t *lock);

/* A write is stored between these, and answered after them. `stored` is NULL if it failed. The
 * pages in `wrong` are dropped in any case. */
void refetch_begin_write(struct daemon *daemon, const struct node *node);
void refetch_end_write(struct daemon *daemon, struct node *node, const struct fs_extent *stored,
                       struct range wrong);

/* Mapped pages are stored between these. They may lack a write that is not answered yet, so the
 * first can point `pages` to a copy that has it, which the second frees. It returns 0 or -ENOMEM,
 * and the second is due either way. */
int refetch_begin_mapped(struct daemon *daemon, const struct node *node, struct fs_extent *pages,
                         char **copy);
void refetch_end_mapped(struct daemon *daemon, const struct node *node, char *copy);

#endif
