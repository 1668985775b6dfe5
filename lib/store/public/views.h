/* Containers and their views: snapshots, transactions and rollback. store/store.h has the rules for
 * locking. store_commit() is in write.h, beside the batches that it takes. */
#ifndef VOFS_STORE_PUBLIC_VIEWS_H
#define VOFS_STORE_PUBLIC_VIEWS_H

#include "store/public/types.h"

/* --- Containers --- */

#define STORE_FIRST_CONTAINER "main"

/* What a container holds. The store only remembers this, so that a layer above can refuse a
 * container that belongs to another. */
enum container_use {
    USE_FILES,
    USE_OBJECTS,
};

/* Whether a container or a view may have this name: 1 to 255 bytes of UTF-8, with no slash or
 * control character, and no leading dot or dash. */
bool store_name_is_valid(const char *name);

/* Adds an empty container. Returns -EINVAL for a bad name, -EEXIST for a name in use, and -EMLINK
 * past the limit. A pointer to a container stays valid until the store is closed. */
int store_create_container(struct store *store, const char *name, enum container_use use,
                           struct container **container);
/* The container with this name, or NULL. */
struct container *store_find_container(const struct store *store, const char *name);
/* Lists the containers: count `index` up from 0 until the result is NULL. */
struct container *store_container_at(const struct store *store, uint32_t index);
/* The use that the container was created for. */
enum container_use store_container_use(const struct container *container);
/* A number from 1 to STORE_CONTAINERS_MAX - 1, which never changes. */
uint32_t store_container_id(const struct container *container);
/* The container's name, in memory that the container owns. */
const char *store_container_name(const struct container *container);
/* Whether damage has ever destroyed records along with their keys. If so, an object may be absent
 * or old although no read fails, and only the caller's own cross-checks can tell. */
bool store_has_lost_records(const struct container *container);
/* Gives out an owner, from 2 up, that the container has never given out in any view. Now and then
 * this writes a record, and can then fail as store_apply() does. Works on a full store. */
int store_new_owner(struct container *container, uint64_t *owner);

/* --- Finding views --- */

enum view_kind {
    VIEW_LIVE,
    VIEW_SNAPSHOT,
    VIEW_TRANSACTION,
    VIEW_POINT,   /* a restore point, which the store makes and drops by itself */
    VIEW_BASE,    /* the state that a transaction builds on; found by its id, but not listed */
    VIEW_SHELVED, /* a transaction that was set aside: read-only, and kept like a restore point */
};

/* Why a restore point was made. */
enum point_cause {
    CAUSE_TIME,
    CAUSE_COMMIT,
    CAUSE_ROLLBACK,
    CAUSE_RESTORE, /* a commit that gets its point even where no history is kept */
    CAUSES,
};

/* The flags of a view. */
enum {
    VIEW_INCOMPLETE = 1, /* a write to it was lost, or the program working in it died */
    VIEW_SERIALIZABLE = 2,
    VIEW_AFTER_PART = 4, /* store_commit_part() has at some time given it a base */
};

struct view_info {
    struct view_id id;
    struct view_id base; /* of a transaction, open or shelved; may be below or above `id` */
    enum view_kind kind;
    enum point_cause cause; /* of a restore point */
    uint32_t flags;
    int64_t created_ns;
    /* When the live view last changed before the view was made; or when the view was shelved. */
    int64_t since_ns;
    bool interrupted;       /* the transaction is incomplete, or was open during a crash */
    bool is_sealed;         /* see store_seal() */
    bool is_restore;        /* see struct view_request */
    bool is_edit;           /* likewise */
    bool is_undo;           /* likewise */
    struct view_id part_of; /* the transaction on whose base this one was begun, or LIVE_VIEW */
    uint64_t writes;        /* batches that were applied to the view since the store was opened */
    /* A restore point has the name and the note of the transaction that was committed, or of the
     * snapshot that was rolled back to. */
    char name[STORE_NAME_MAX + 1];
    char note[STORE_NOTE_MAX + 1];
};

/* The view with this id, of any kind, or NULL. Several bases, and a snapshot or a restore point,
 * may share one id, and then all see the same. The snapshot or the point is preferred; see also
 * BASE_ALIAS. */
struct view *store_view(const struct container *container, struct view_id id);
/* The snapshot or the open transaction with this name, or NULL. */
struct view *store_view_named(const struct container *container, const char *name);
/* The view with the next higher id, or NULL. Start from LIVE_VIEW to list all but the bases. */
struct view *store_view_after(const struct container *container, struct view_id id);
/* The view with the next lower id, or NULL. Start from LIVE_VIEW to list the newest first. */
struct view *store_view_before(const struct container *container, struct view_id id);
/* The view's description, in memory that the view owns. */
const struct view_info *store_view_info(const struct view *view);
/* The base of an open or shelved transaction. NULL for any other view. */
const struct view *store_base(const struct view *transaction);

/* --- Making and ending views --- */

struct view_request {
    const char *name; /* NULL for a temporary view, which is dropped when the store next opens */
    const char *note; /* any text, of which the start is kept; or NULL */
    bool is_transaction;
    bool is_serializable;
    bool is_restore;     /* the commit of this temporary transaction counts as a restore */
    bool is_edit;        /* or it counts as no command, but as edits of the live view */
    bool is_undo;        /* a restore that takes back a step; the store only remembers this */
    struct view_id from; /* the snapshot or restore point to begin on; or LIVE_VIEW */
    bool is_part; /* `from` is an open transaction instead, and this one begins on its base */
    const char *point_name; /* for the restore point of a temporary transaction's commit; or NULL */
};
/* Makes a snapshot of the live view, or begins a transaction on it. Returns -EINVAL for a bad name,
 * -EEXIST for a name in use, -EMLINK past the limit, or an error of store_apply().
 *
 * A transaction that begins `from` another view keeps what it sees of it, even if that view is
 * dropped. Such a request can also fail with -ENOENT if the view has gone, with -EINVAL if it is of
 * another kind or the request is for a snapshot, and with -EPROTONOSUPPORT if the mirror is too
 * old. */
int store_create_view(struct container *container, const struct view_request *request,
                      struct view_id *id);
/* Deletes a snapshot, a restore point or shelved work, or aborts a transaction, and frees the view.
 * Returns -EINVAL for the live view or a base. Works on a full store. */
int store_drop(struct view *view);
/* Marks an open transaction as incomplete, in memory and on flash. Does nothing to other views. */
int store_interrupt(struct view *transaction);
/* Marks a transaction as closed to writes by users, or clears the mark. The layer above enforces
 * the mark, which is kept only in memory. */
void store_seal(struct view *transaction, bool is_sealed);

/* Makes a restore point, and then makes the live view equal to `target`. Returns -EINVAL if the
 * target is a transaction. Works on a full store. `with` is a small batch for other containers,
 * which is applied in the same atomic step, and freed in any case.
 *
 * After a successful call with `sets_ctime_floor`, the caller renews the ctimes of what has
 * changed, and calls store_finish_rollback() before it releases the lock. */
int store_rollback(struct view *target, bool sets_ctime_floor, struct batch *with);
/* Deletes the rollback's ctime floor if the caller `has_renewed_all` ctimes. Otherwise the floor
 * comes into force: see store_ctime_floor(). */
void store_finish_rollback(struct container *container, bool has_renewed_all);

#endif
