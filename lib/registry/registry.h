/* The registry: the user's list of tracked directories, in the file $XDG_DATA_HOME/vofs/registry.
 *
 * This layer knows where stores are, and nothing of what is in an image. The file is only ever
 * replaced whole, so readers need no lock. Nobody waits for a lock of a store while holding that of
 * the registry. Failures are negative errno values. */
#ifndef VOFS_REGISTRY_REGISTRY_H
#define VOFS_REGISTRY_REGISTRY_H

#include "base/buffer.h"
#include "base/error.h"
#include "registry/identity.h"
#include "registry/store_dir.h"

#include <limits.h>
#include <stdbool.h>

struct registry_entry {
    struct store_id id;
    bool is_ready;   /* init has finished */
    char *directory; /* where it was last seen; like `store`, an absolute path without symlinks */
    char *store;
    /* At least one struct identity. The last is the tracked directory. Those before it have had the
     * store earlier, and may turn up again. */
    struct buffer identities;
};

struct registry {
    char home[PATH_MAX];   /* $XDG_DATA_HOME/vofs */
    struct buffer entries; /* struct registry_entry, oldest first */
    int lock;              /* the home, or -1 if the registry is only being read */
};

/* Gives the path of $XDG_DATA_HOME/vofs, which need not exist. Fails with -ENOENT if the
 * environment names no such place. */
int registry_find_home(char home[PATH_MAX]);
/* Reads the registry, which is empty if the user has none. Call registry_close() whatever the
 * result. Fails with -EBADMSG if the file is damaged. */
int registry_read(struct registry *registry, struct error *error);
/* Like registry_read(), but makes the home if need be, and keeps other writers out until
 * registry_close(). */
int registry_lock(struct registry *registry, struct error *error);
/* Writes a locked registry, durably. */
int registry_save(const struct registry *registry, struct error *error);
/* Frees the entries and releases the lock. It may be called twice. */
void registry_close(struct registry *registry);

/* Returns the entry after `previous`, or the first for NULL. Returns NULL at the end. */
struct registry_entry *registry_next(const struct registry *registry,
                                     const struct registry_entry *previous);
/* Returns the entry with this id, or NULL. */
struct registry_entry *registry_find_id(const struct registry *registry, const char *id);
/* Appends an entry that is not ready and has no identity yet. Other entries may move. Returns NULL
 * without memory. */
struct registry_entry *registry_add(struct registry *registry, struct store_id id,
                                    const char *directory, const char *store);
/* Removes an entry. Those after it move up. */
void registry_remove(struct registry *registry, struct registry_entry *entry);

/* Returns the identity of the directory that the entry tracks now. */
struct identity entry_identity(const struct registry_entry *entry);
/* Has the entry track the directory with this identity from now on. Returns 0 or -ENOMEM. */
int entry_push_identity(struct registry_entry *entry, struct identity identity);
/* Removes the identity at this index. The caller sees to it that one is left. */
void entry_remove_identity(struct registry_entry *entry, size_t index);
/* Replaces one of an entry's two paths with a copy of `path`. Returns 0 or -ENOMEM. */
int entry_set_path(char **member, const char *path);

#endif
