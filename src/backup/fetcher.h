/* Fetching the parts of a stream from a daemon. A thread has the daemon make the next part on one
 * descriptor of .vofs/query, while the caller reads the last one from another and writes it out. */
#ifndef VOFS_SRC_BACKUP_FETCHER_H
#define VOFS_SRC_BACKUP_FETCHER_H

#include "api/vofs.h"
#include "base/buffer.h"

struct fetcher;

/* Starts to fetch the stream that was begun on `query`, which must stay open until the stop. */
int fetcher_start(const struct vofs_mount *mount, int query, struct fetcher **fetcher);
/* Replaces the buffer's bytes with the next answer to "send-part". Returns 0 or an error. The
 * part may have waited long, so after a purge it fails with -ESTALE. Call it again only after an
 * answer of SEND_MORE. */
int fetcher_next(struct fetcher *fetcher, struct buffer *answer);
/* Ends the thread, and frees the fetcher. */
void fetcher_stop(struct fetcher *fetcher);

#endif
