/* Questions to a mount's daemon, for the library and the vofs command. Not exported. */
#ifndef VOFS_API_QUERY_H
#define VOFS_API_QUERY_H

#include "api/vofs.h"
#include "api/wire.h"
#include "base/buffer.h"

#include <stdbool.h>

/* Tries again while the daemon is busy. */
int wire_send(int fd, const struct wire_message *message);

/* Returns a descriptor, or an error. */
int query_open(const struct vofs_mount *mount);
/* `words` ends with NULL. Appends the answer and a NUL, unless `answer` is NULL. */
int query_ask(int query, const char *const *words, struct buffer *answer);
/* The two together. */
int query_once(const struct vofs_mount *mount, const char *const *words, struct buffer *answer);

/* Begins a transaction that is interrupted if the descriptor is closed before it is asked to
 * "release" that. With `wants_unused_name`, the name of shelved work gives -EEXIST too. */
int query_lease(int query, const char *name, bool wants_unused_name, enum vofs_isolation isolation,
                const char *command);

/* As the functions of vofs.h, with the options of the commands. */
int query_rollback(const struct vofs_mount *mount, const char *point, bool force);
int query_restore(const struct vofs_mount *mount, const char *point, const char *path, bool force,
                  bool keeps_times);
/* Reopens shelved work, by its name or its version. */
int query_reopen(const struct vofs_mount *mount, const char *name);

#endif
