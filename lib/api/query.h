/* Queries and commands to a mount's daemon that vofs.h does not offer. The library and the vofs
 * command use them, and they are not exported. Failures are negative errno values. */
#ifndef VOFS_API_QUERY_H
#define VOFS_API_QUERY_H

#include "api/vofs.h"
#include "api/wire.h"
#include "base/buffer.h"

#include <stdbool.h>

/* Sends one ioctl message, and retries for as long as the daemon is busy. Returns 0, -EMEDIUMTYPE
 * if the file is not on vofs, or the daemon's error. */
int wire_send(int fd, const struct wire_message *message);

/* How vofs_mount_open() treats a tracked directory in this process. */
enum mount_manner {
    MANNER_LIBRARY, /* each call that needs it scans */
    MANNER_COMMAND, /* only the first open scans; vofsd is the one beside this program */
    MANNER_PASSIVE, /* nothing scans, and a daemon that is not running gives -ESRCH */
};
/* Sets the manner, before the first open. Only MANNER_LIBRARY allows threads. */
void mount_set_manner(enum mount_manner manner);

/* Like vofs_mount_open(), but it knows nothing of tracked directories, and so starts no daemon. A
 * private mount counts as any other. */
int mount_open_real(const char *path, struct vofs_mount **mount);
/* The two halves of vofs_mount_open(), for a caller that needs the handle after a failed scan. */
int mount_open_unscanned(const char *path, struct vofs_mount **mount);
int mount_scan_once(const struct vofs_mount *mount);
/* Scans a tracked directory now, in any manner, and does nothing on a mount. Gives -EREMCHG if the
 * directory is no longer at its path. */
int query_scan(const struct vofs_mount *mount);
/* Returns the cause and the way forward, if this thread's latest open or query_scan() has failed
 * with `code` before it reached a tracked directory's daemon. Otherwise returns NULL. */
const char *mount_explain(int code);

/* Returns the directory that holds a tracked directory's store, or NULL for a mount. */
const char *mount_store_directory(const struct vofs_mount *mount);
/* Whether the tree is a tracked directory. vofs_mount_root() then gives that directory. */
bool mount_is_tracked(const struct vofs_mount *mount);
/* Returns the top of the FUSE mount, which has .vofs and so all views. For a tracked directory it
 * is a private mount, whose live tree is read-only; otherwise it is vofs_mount_root(). */
const char *mount_views_root(const struct vofs_mount *mount);

/* Opens .vofs/query. Returns a descriptor that the caller closes, or an error. */
int query_open(const struct vofs_mount *mount);

/* Sends a query on a descriptor from query_open(). `words` ends with NULL. Appends the answer and a
 * NUL to `answer`, unless that is NULL. Returns 0, -ENAMETOOLONG if the words do not fit in one
 * message, or the daemon's error. */
int query_ask(int query, const char *const *words, struct buffer *answer);

/* Sends a list of words, each with its NUL, as the arguments of as few queries `verb` as will hold
 * them. Returns as query_ask() does. */
int query_send_words(int query, const char *verb, const char *words, size_t length);

/* Like query_ask(), on a descriptor that it opens and closes itself. */
int query_once(const struct vofs_mount *mount, const char *const *words, struct buffer *answer);

/* Like vofs_txn_begin(), but begins on the point `from`, unless that is NULL. For a point that
 * cannot be found it fails as vofs_rollback() does, and if the mirror is too old with
 * -EPROTONOSUPPORT. */
int query_begin(const struct vofs_mount *mount, const char *name, enum vofs_isolation isolation,
                const char *from);

/* Begins a transaction with this note, and ties it to the descriptor: closing that without first
 * sending the query "release" marks the transaction as interrupted. Returns as query_begin()
 * does. With `wants_unused_name`, the name of shelved work gives -EEXIST too. */
int query_lease(int query, const char *name, bool wants_unused_name, enum vofs_isolation isolation,
                const char *from, const char *note);

/* Sets user.vofs.commit, or with `updates` user.vofs.update, to the name followed by the
 * options. */
int query_merge(const struct vofs_mount *mount, bool updates, const char *name,
                const char *options);

/* Like vofs_rollback(). With `force`, files that are in use do not prevent it. */
int query_rollback(const struct vofs_mount *mount, const char *point, bool force);

/* Has the daemon carry out the request of api/restore_request.h that was sent on a descriptor with
 * the query "filter". `ticket` is that descriptor's answer to the query "ticket". The query "words"
 * then gives the answer to the request. */
int query_restore_paths(const struct vofs_mount *mount, const char *ticket);

#endif
