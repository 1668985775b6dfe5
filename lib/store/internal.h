/* Shared by the files of the store layer.
 *
 * 1. Versions form a tree. A view stands on one version, and sees it and its ancestors. Only a
 *    version without children is written.
 * 2. In an object's chain, entries of a version come before those of its ancestors. So the first
 *    entry that a view sees for a block is the newest.
 * 3. Entries of one version have disjoint `live` masks, and none has an empty one.
 * 4. The log holds, for each entry, just the bytes that moving it would take.
 * 5. A tombstone stays while any value of its object is on flash, since a mount would replay that
 *    value. In an open transaction it stays regardless, as a commit must see it.
 * 6. A commit or abort fact stays while any record with its stamp is on flash. */
#ifndef VOFS_STORE_INTERNAL_H
#define VOFS_STORE_INTERNAL_H

#include "store/format/fact.h"
#include "store/store.h"
#include "store/index/table.h"
#include "store/public/change_feed.h"
#include "store/format/value.h"

#include <pthread.h>
#include <sys/queue.h>

enum {
    FIRST_VERSION = 1,
    FIRST_OWNER = 2
};

/* A step of the collector does this much work. To pass an entry of a chain is one unit. */
enum {
    COLLECT_STEP_WORK = 32768,
    COLLECT_OBJECT_WORK = 64,
};

#define VERSION_MAX (UINT64_C(1) << 62)

/* A record that some view may still see. It fills one cache line. */
struct chain_entry {
    struct chain_entry *older;
    struct version *version;
    struct pool_link in_version;
    lsn_t lsn;
    struct log_address address;
    pool_ref object;
    uint32_t mask;   /* the blocks in the record */
    uint32_t live;   /* those of them that nothing in this version has overwritten */
    uint32_t hidden; /* blocks that only restore points can see in it: see weigh.c */
    unsigned value_length : 20;
    unsigned name_length : 12; /* the object's, which accounting then need not fetch */
    unsigned payload_length : 24;
    unsigned flags : 8;
};

/* One or more version numbers that no view tells apart. */
struct version {
    struct container *container;
    struct version *parent;
    LIST_HEAD(, version) children;
    LIST_ENTRY(version) sibling;
    pool_ref entries; /* the first, or 0 */
    uint32_t entry_count;
    LIST_HEAD(, view) views;
    LIST_ENTRY(version) in_dead_list;
    uint64_t enter, leave;  /* a descendant's `enter` lies between these */
    uint64_t bytes;         /* that its entries hold and set aside */
    uint64_t history_bytes; /* those of them that are hidden */
    uint64_t span;
    uint64_t run; /* unless it is 0, versions that share it have no view or fork between them */
    struct chain_entry *unweighed; /* the first of the entries that wait for that */
    struct version *heir; /* that it merges into, or NULL if no view sees it; set when needed */
    /* These three are for opening the store. */
    const struct object *covered_in; /* and the blocks of that object that it has so far */
    uint32_t covered;
    version_t rank; /* orders chains */
    bool in_transaction;
    bool listed_dead;
    bool heads_span;
};

struct view {
    struct view_info info;
    struct container *container;
    struct version *version;
    LIST_ENTRY(view) in_version;
    struct view *base;       /* of a transaction; its id is the version that it froze */
    struct reads *reads;     /* of a serializable one */
    int64_t since_steady_ns; /* info.since_ns by the steady clock, or when it was loaded */
    int64_t born_ns;         /* by the steady clock; or when it was shelved */
    uint64_t seen_changes;   /* the container's, when it was made; 0 if it was loaded */
    uint32_t pins;
    _Atomic uint32_t
        readers;     /* they keep a point as pins do, but not from being dropped on request */
    bool is_history; /* a point, shelved work or its base: what only these see counts as free */
};

enum fate {
    FATE_LIVE, /* written straight to the live view */
    FATE_OPEN,
    FATE_COMMITTED,
    FATE_ABORTED,
};

/* A version number as records on flash carry it, and what became of it. */
struct stamp {
    version_t number;
    version_t committed_as;
    int64_t committed_ns; /* 0 if that is not known */
    enum fate fate;
    uint64_t records_on_flash;
    lsn_t first_lsn;
    struct version *loading; /* its own version, until the store is open */
    struct container *container;
    LIST_ENTRY(stamp) in_spent;
};

struct listed_view {
    version_t id;
    struct view *view;
};

/* From `start` on, live versions descend from `parent`. */
struct branch {
    version_t start;
    version_t parent;
};

/* From version `start` on, no ctime is older than `time_ns`: see ctime_floor.c. */
struct ctime_floor {
    version_t start;
    int64_t time_ns;
};

enum guard {
    GUARD_COMMIT,
    GUARD_ROLLBACK,
    GUARD_RESTORE,
    GUARDS,
};

struct container {
    struct store *store;
    uint32_t id;
    struct fact state; /* as it is on flash */
    uint64_t next_owner;
    struct version *root;
    struct view live;
    struct buffer views;      /* struct listed_view, by id; without the live one */
    void *named_views;        /* tsearch() tree, by name */
    void *stamps;             /* tsearch() tree */
    struct stamp *last_stamp; /* that was asked for, or NULL */
    struct buffer branches;   /* struct branch, by start */
    bool review_branches;
    int64_t reviewed_ns;
    struct buffer ctime_floors;   /* struct ctime_floor, by start */
    struct ctime_floor new_floor; /* of the rollback that is under way, or zeros */

    uint64_t seen_changes;      /* counts those of the live view that a user could see, from 1 */
    struct buffer points;       /* those of `views` that are restore points */
    struct buffer shelved;      /* those that are shelved, by the time at which they were */
    struct fact lapses[GUARDS]; /* of type 0 if there is none */
    int64_t changed_ns;         /* the live view, by the wall clock */
    int64_t changed_steady_ns;
    int64_t point_due_ns;
    int64_t expiry_due_ns; /* before this, retention.c need not look again */
    /* The wall clock less the steady one: at the last change, and at the last that a view keeps. */
    double changed_offset_ns, kept_offset_ns;
    bool keeps_history;
    bool has_changed; /* since the last point */
    bool needs_thinning;
    bool has_stale_spans;
};

struct worker {
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
    bool started; /* changes under the write lock */
    bool woken, stopping;
    _Atomic bool has_to_collect;
};

struct roster {
    struct buffer listings; /* by LSN */
    lsn_t end;              /* a record below it counts only if it is listed */
};

struct store {
    const struct env *env;
    struct flash *flash;
    struct log *log;
    enum log_mode mode;
    uint32_t all_blocks;
    uint32_t rejected_facts;

    pthread_rwlock_t lock;
    pthread_mutex_t sync_mutex; /* taken before `lock`; lets waiting syncs share one flush */
    struct {
        _Atomic uint64_t waits_begun, waits_ended; /* for the lock, outside a step */
        _Atomic int64_t pause_end_ns;
    } sharing;

    struct table table;
    struct pool entries;
    struct container *containers[STORE_CONTAINERS_MAX];
    uint32_t container_limit;
    LIST_HEAD(, version) dead_list; /* versions that no view stands on, for the collector */
    uint64_t dead_listed;
    LIST_HEAD(, stamp) spent; /* committed or aborted, with nothing left on flash */
    uint64_t aborted_stamps;

    uint64_t delete_reserve_bytes;
    uint64_t tombstone_bytes;
    uint64_t history_bytes;
    uint64_t last_span, last_run;
    bool needs_weighing;
    /* Since history has taken the groomer's slack: see retention.c. */
    struct crowding {
        uint64_t written_bytes, moved_bytes;
        bool is_found;
    } crowding;

    const struct store_tap *tap; /* or NULL */
    struct ledger ledger;
    struct roster *roster; /* as it was when the store was opened */
    uint64_t voids_loaded;
    uint32_t blocks_loaded; /* all masks together */
    bool is_put_down;

    bool was_worn_out; /* so it was opened for reading instead */
    struct patrol {
        struct media_test *test; /* allocated when first needed */
        bool is_testing, is_routine;
        int64_t routine_due_ns;
        int64_t labels_due_ns;
        uint32_t next_label;
    } patrol;

    struct worker worker;
    int64_t pending_since_ns; /* when the background first saw something unsynced, or 0 */
    int64_t witness_due_ns;   /* 0 if the last sync has its witness */
    lsn_t worker_saw_lsn;     /* the log as the background last saw it */
    uint64_t worker_saw_segments;
    bool worker_rests; /* it has no timer running for a sync */
};

static inline uint32_t entry_kind(const struct chain_entry *entry)
{
    return entry->flags & KIND_MASK;
}

static inline struct object *entry_object(const struct chain_entry *entry)
{
    return pool_at(&entry->version->container->store->table.objects, entry->object);
}

/* These two step through the entries of a version. */
static inline struct chain_entry *entry_first(const struct version *version)
{
    return pool_at(&version->container->store->entries, version->entries);
}

static inline struct chain_entry *entry_next(const struct chain_entry *entry)
{
    return pool_at(&entry->version->container->store->entries, entry->in_version.next);
}

static inline bool version_sees(const struct version *viewer, const struct version *version)
{
    return version->enter <= viewer->enter && viewer->enter <= version->leave;
}

static inline struct store_key record_key(const struct log_record *record)
{
    return (struct store_key){record->owner, record->name, record->name_length};
}

static inline struct view *facts_view(const struct store *store)
{
    return &store->containers[FACTS_CONTAINER]->live;
}

/* chain.c */
/* NULL without memory. */
struct chain_entry *entry_new(struct store *store);
/* For one that is in no chain, or NULL. */
void entry_free(struct store *store, struct chain_entry *entry);
/* Fills in an entry from its record, and puts it in a chain at `link`. */
void entry_place(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                 struct version *version, const struct log_record *record, uint32_t live);
/* Lists a placed entry in its version, and accounts for its space. */
void entry_enlist(struct chain_entry *entry);
/* Both at once. */
void entry_insert(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                  struct version *version, const struct log_record *record, uint32_t live);
/* Points an entry at a copy of its live blocks. */
void entry_repoint(struct chain_entry *entry, const struct log_record *copy);
/* Takes blocks from an entry, and frees it if none is left. Returns whether it did. */
bool entry_cede(struct chain_entry **link, uint32_t mask);
/* The same for blocks that die. */
bool entry_trim(struct chain_entry **link, uint32_t mask);
void entry_hand_over(struct chain_entry *entry, struct version *version);
struct chain_entry **entry_link(const struct chain_entry *entry);
/* Takes blocks from the entries that `version` itself has for the object. */
void chain_cover(struct object *object, const struct version *version, uint32_t mask);
/* The blocks that a viewer gets from this entry. */
uint32_t entry_shown(const struct chain_entry *entry, const struct version *viewer);
/* Drops tombstones that have nothing left to hide, and then the object if it is empty. */
void object_tidy(struct store *store, struct object *object);
/* The length of a value of just its live blocks. */
uint32_t entry_live_length(const struct chain_entry *entry);
/* What the log holds for an entry, and what is set aside for deleting it. */
uint32_t entry_cost(const struct chain_entry *entry);
uint32_t entry_reserve(const struct chain_entry *entry);
/* Both together, if only these of its blocks were live. */
uint32_t entry_weight(const struct chain_entry *entry, uint32_t blocks);
void entry_hide(struct chain_entry *entry, uint32_t hidden);
uint32_t delete_reserve(uint32_t kind, uint16_t name_length, uint32_t value_length);

/* search.c */
/* The newest entry of a chain that the viewer sees, and that has any of the blocks. The search
 * starts at `entry`, before which there must be no such one. */
const struct chain_entry *chain_search(const struct chain_entry *entry,
                                       const struct version *viewer, uint32_t blocks);
const struct chain_entry *chain_newest(const struct object *object, const struct version *viewer);
uint32_t chain_blocks(const struct object *object, const struct version *viewer);

/* read.c */
/* Reads a range of an entry's value, in which its blocks lie side by side. */
typedef int entry_reader(const struct chain_entry *entry, uint32_t offset, void *bytes,
                         uint32_t length);
entry_reader entry_read_stored;
/* The same, but what is damaged is fetched from the mirror, if there is one. */
entry_reader entry_read;

/* version.c */
struct version *version_new(struct container *container);
void version_set_parent(struct version *version, struct version *parent);
/* Frees a version that has no views or children, and leaves any entries behind. */
void version_free(struct version *version);
/* For a version without a view. If it has one child, their runs become one.
 */
void version_join_run(struct version *version);
/* Lists the version for the collector if no view stands on it. */
void version_suspect(struct version *version);
void version_acquit(struct version *version);
/* Makes version_sees() right for the whole tree, and leaves the live view room to grow. */
void versions_renumber(struct container *container);
/* Puts `current`, and a transaction's `own` if there is one, under the live view's version, and
 * moves the live view to the first. Both are leaves. It takes constant time. */
void versions_advance(struct version *current, struct version *own);
/* Visits a container's versions, children before their parent. Start from NULL. */
struct version *version_after(const struct container *container, const struct version *version);
/* The same with parents first. Start from the root. */
struct version *version_below(const struct version *version);
void versions_find_heirs(const struct container *container, bool with_points);
/* Moves a view to a version, or with NULL off any. */
void view_place(struct view *view, struct version *version);

/* view.c */
/* These two are for a list of struct listed_view. Past its end there is NULL. */
size_t view_count(const struct buffer *list);
struct view *view_at(const struct buffer *list, size_t index);
struct view_info view_describe(const struct fact *fact);
struct view *view_new(struct container *container, const struct fact *fact);
void view_free(struct view *view);
struct fact view_fact(const struct view *view);
/* Lists a view that was just made, which has the highest id. */
void view_enlist(struct view *view);
/* Takes it off the lists, and frees it. */
void view_remove(struct view *view);
/* Gives a transaction the kind and the flags of its new fact, which shelves or reopens it. */
void view_convert(struct view *view, const struct fact *fact);
/* Makes a view known by its name. Returns false without memory. */
bool view_claim_name(struct view *view);
void view_release_name(struct view *view);
/* Lists the restore points and the shelved views anew, from all the views. */
void views_list_history(struct container *container);
/* Whether another snapshot or transaction would be past the limit. */
bool container_is_full_of_views(const struct container *container);
bool container_has_transactions(const struct container *container);

/* freeze.c */
int point_create(struct container *container);
/* As store_drop(), in one step with the batch. */
int view_drop(struct view *view, struct batch *batch);

/* ctime_floor.c */
/* Adds a floor to the batch of a rollback, whose first version is `start`. */
void ctime_floor_prepare(struct container *container, version_t start, struct batch *batch);
int ctime_floors_load(struct container *container);

/* history.c */
/* `is_seen` unless it only frees what no user can reach. */
void history_note_change(struct container *container, bool is_seen);
/* Finds out whether the live view of a container that was just loaded is new to its history. */
void history_load(struct container *container);
/* Makes a point, if history is kept and the live view has changed. */
int history_catch_up(struct container *container);
/* Makes or drops one point. Returns 1, 0 or an error, and when the next is due, or -1. */
int history_step(struct store *store, int64_t *wait_ns);
/* Which history may go for space. Each level includes those before it. */
enum yield_level {
    YIELD_ORDINARY,
    YIELD_GUARDED,
    YIELD_OPEN, /* even if a program has one of its files open */
};
/* Drops the point that is least missed. Returns 1, 0 if there is none, or an error. */
int history_yield(struct store *store, enum yield_level most);
void lapse_load(struct container *container, const struct fact *fact);

/* retention.c */
/* About the part of the store's history_bytes that views hold which are pinned or being read. */
uint64_t retention_bytes_in_use(const struct store *store);
/* For a write that adds so many bytes. */
void retention_note_growth(struct store *store, uint64_t bytes);

/* timeline.c */
/* Starts the container's clocks, and estimates the ages of the views that it was loaded with. */
void timeline_load(struct container *container);
/* For a view that was just made, shelved or reopened. */
void timeline_note_view(struct view *view);

/* lock.c */
/* Long work puts each step between these two, without the store's lock. The first may sleep. */
void step_begin(struct store *store);
void step_end(struct store *store);
/* No pause is to follow the step that the thread is taking. */
void step_is_urgent(void);

/* weigh.c */
/* For an entry that was just written. */
void entry_hide_older(const struct chain_entry *entry);
/* Returns the work that this took, as a share of COLLECT_STEP_WORK. */
int64_t object_weigh(const struct object *object);
/* For after a change to the tree of versions or to its views. */
void weighing_request(struct container *container);
/* Gives a version a span of its own. One that is written must never be left with span 0. */
void span_begin(struct version *version);
/* Draws the spans anew, and leaves versions' heirs as they would be without restore points. */
void spans_draw(struct container *container);
bool weigh_step(struct store *store);

/* tap.c */
/* -EPROTONOSUPPORT if the mirror is too old for them. */
int store_add_features(struct store *store, uint64_t features);

/* reads.c */
struct reads *reads_new(void);
void reads_free(struct reads *reads);
void reads_save(const struct view *view);
void reads_load(const struct view *view);
int reads_erase(const struct container *container);

/* container.c */
struct container *container_new(struct store *store, uint32_t id);
/* Leaves its entries, which go with their pool. */
void container_free(struct container *container);
/* Adds the container's new state to the batch, applies it, and on success takes the state. */
int container_update(struct container *container, struct fact *state, struct batch *batch,
                     enum store_claim claim);
void batch_put_fact(struct batch *batch, const struct container *about, const struct fact *fact);
void batch_delete_fact(struct batch *batch, const struct container *about, const struct fact *fact);
/* For a user's change that the groomer can erase every record of, such as a deletion. In a store
 * that has a mirror, store_changes_since() must still count it. */
void batch_leave_trace(struct batch *batch, const struct container *about);

/* stamp.c */
struct stamp *stamp_find(const struct container *container, version_t number);
/* Finds or makes one. NULL without memory. */
struct stamp *stamp_get(struct container *container, version_t number);
/* The commit fact, or with 0 the abort fact. */
/* What became of a transaction. Zeros for an abort. */
struct outcome {
    version_t committed_as;
    int64_t committed_ns;
};
struct fact stamp_outcome(version_t stamp, struct outcome outcome);
void stamp_settle(struct stamp *stamp, struct outcome outcome);
/* A record has reached the flash, or has durably left it. */
void count_written(struct stamp *stamp, struct object *object, const struct log_record *record);
void count_erased(void *context, const struct log_record *record);
/* Appends a pointer to each of the container's stamps, in order. */
int stamps_list(const struct container *container, struct buffer *stamps);
lsn_t stamps_oldest_aborted(const struct store *store);
/* Deletes a few commit and abort facts that govern nothing. Returns 1, 0 or an error. */
int stamps_retire_step(struct store *store);

/* lineage.c */
/* Builds the container's tree of versions from its stamps, views and branches. */
int lineage_build(struct container *container);
struct fact branch_fact(const struct branch *branch);
/* The version that a rollback to `target` should name as its parent. */
version_t branch_origin(const struct container *container, version_t target);
/* Deletes rollback facts that no longer matter. Finding them takes a look at every version, so
 * unless `eager` it is done only now and then. Returns 1, 0 or an error. */
int branches_retire_step(struct store *store, bool eager);

/* collect.c */
/* Frees a bounded number of entries that no view sees, or weighs some. Returns whether there was
 * anything to do. */
bool collect_step(struct store *store);

static inline bool collector_is_idle(const struct store *store)
{
    return LIST_EMPTY(&store->dead_list) && !store->needs_weighing;
}

/* Frees the blocks of forks that every branch has overwritten. It is not done in steps, and needs
 * the dead list empty. */
void collect_forks(struct store *store);

/* settle.c */
/* Enlists the entries of a table that was just loaded, and does the collector's work on it. */
int settle_table(struct store *store);

/* role.c */
#define STORE_LOAD_AGAIN (-ERESTART)
bool role_voids(const struct store *store, const struct log_record *record);
/* After the replay. If that was done without the roster, it sets it and asks for another. */
int role_load(struct store *store, struct error *error);
/* Before anything else is written. */
int role_take_up(struct store *store);

/* maintain.c */
/* Syncs here, unless everything below `lsn` has become durable while waiting for its turn. */
int sync_below(struct store *store, lsn_t lsn);

/* move.c */
/* Makes `copy` a plain record of these blocks, in `payload`, but for those that are damaged. */
int entry_gather(const struct chain_entry *entry, uint32_t blocks, entry_reader *read,
                 uint8_t *payload, struct log_record *copy);
int move_record(void *context, const struct log_record *record);
bool record_is_vital(void *context, const struct log_record *record);

/* space.c */
/* Makes room for the records, within what the claim allows. */
int space_admit(struct store *store, const struct log_record *records, size_t count,
                enum store_claim claim, bool can_wait);

/* load.c */
int load_record(void *context, const struct log_record *record);
void load_foresee(void *context, const struct log_record *records, size_t count);
/* Has the log replay them. */
int load_records(struct store *store);
int load_containers(struct store *store);

/* worker.c */
/* Wakes the worker if there is news for it. Called with the write lock held. */
void worker_notify(struct store *store);
/* Wakes it in any case, from under either lock. */
void worker_alert(void *context);
void worker_stop(struct store *store);

#endif
