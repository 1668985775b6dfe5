/* The outlines of recent steps, as fs_outline() gives them. Only a purge changes frozen views, and
 * their ids are never used again, so nothing else makes an outline go out of date. Any thread may
 * call. */
#ifndef VOFS_FUSE_CALL_OUTLINE_CACHE_H
#define VOFS_FUSE_CALL_OUTLINE_CACHE_H

#include "base/buffer.h"
#include "fuse/daemon.h"

/* Returns an empty cache, or NULL without memory. */
struct outline_cache *outline_cache_new(void);
/* Frees the cache, which may be NULL. */
void outline_cache_free(struct outline_cache *cache);
/* Forgets all outlines, after a purge. */
void outline_cache_clear(struct outline_cache *cache);
/* Works as fs_outline_within() does, or as fs_outline() if `*work_left` is SIZE_MAX. The list must
 * be empty. It keeps the result unless it is of the live tree. A kept result takes as much from
 * `*work_left` as it did at first, so that a log has the same rows each time. */
int outline_cache_get(struct daemon *daemon, struct view_id old, struct view_id new,
                      size_t *work_left, struct buffer *list, bool *is_partial);

#endif
