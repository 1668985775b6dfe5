/* Snapshots that pass from one store to another. store/store.h has the rules for locking. */
#ifndef VOFS_STORE_PUBLIC_RECEIVED_H
#define VOFS_STORE_PUBLIC_RECEIVED_H

#include "store/public/write.h"

/* Tells a snapshot from all others in all stores, even from one that had its name before. Only its
 * copies have the same one. */
struct snapshot_uuid {
    uint8_t bytes[16];
};

/* What a copy of a snapshot keeps, besides the objects. The members are as in struct view_info. */
struct snapshot_label {
    struct snapshot_uuid uuid;
    int64_t created_ns;
    int64_t since_ns;
    char name[STORE_NAME_MAX + 1];
    char note[STORE_NOTE_MAX + 1];
};

/* The label of a snapshot. Its UUID reveals nothing about the store. */
struct snapshot_label store_snapshot_label(const struct view *snapshot);
/* The snapshot with this UUID, or NULL. It looks at every snapshot. */
struct view *store_snapshot_by_uuid(const struct container *container, struct snapshot_uuid uuid);

/* In one atomic step, commits the transaction and makes a snapshot of the result with this label.
 * The commit is recorded without a time. Returns -EINVAL for a bad name or note, -EEXIST for a name
 * in use, -EMLINK past the limit of views, or as store_commit() does. */
int store_commit_as_snapshot(struct view *transaction, const struct snapshot_label *label);

#endif
