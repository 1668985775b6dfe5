/* The levels of isolation: where a transaction reads from, and what stops its commit. */
#include "object/transaction.h"

#include "object/value.h"

#include <errno.h>

struct open_transaction {
    version_t id;
    enum isolation isolation;
};

static struct open_transaction *find_open(const struct objects *objects, struct view_id id)
{
    return buffer_find(&objects->transactions, sizeof(struct open_transaction), id.number);
}

/* A view that is no transaction reads only itself, as REPEATABLE_READ does. */
static enum isolation isolation_of(const struct objects *objects, const struct view *view)
{
    const struct open_transaction *open = find_open(objects, store_view_info(view)->id);
    return open ? open->isolation : REPEATABLE_READ;
}

int read_views_visit(const struct objects *objects, const struct view *view,
                     int (*visit)(void *context, const struct view *read_view), void *context)
{
    enum isolation isolation = isolation_of(objects, view);
    const struct open_transaction *open = objects->transactions.data;
    int result = visit(context, view);
    for (size_t i = 0; isolation == READ_UNCOMMITTED && result == 0 &&
                       i < objects->transactions.length / sizeof *open;
         i++)
        result = visit(context, store_view(objects->container, (struct view_id){open[i].id}));
    return result != 0 || isolation >= REPEATABLE_READ
               ? result
               : visit(context, store_view(objects->container, LIVE_VIEW));
}

struct latest {
    const struct store_key *head;
    const struct view *writer;
    lsn_t lsn;
};

static int offer_writer(void *context, const struct view *read_view)
{
    struct latest *latest = context;
    lsn_t lsn = store_base(read_view) ? store_own_write(read_view, latest->head) : 0;
    if (lsn > latest->lsn)
        *latest = (struct latest){latest->head, read_view, lsn};
    return 0;
}

const struct view *read_view_for(const struct objects *objects, const struct view *view,
                                 const struct store_key *head)
{
    if (isolation_of(objects, view) >= REPEATABLE_READ || store_own_write(view, head) != 0)
        return view;
    struct latest latest = {head, store_view(objects->container, LIVE_VIEW), 0};
    read_views_visit(objects, view, offer_writer, &latest);
    return latest.writer;
}

int objects_begin(struct objects *objects, enum isolation isolation, struct view_id *id)
{
    struct view_request request = {.is_transaction = true,
                                   .is_serializable = isolation == SERIALIZABLE};
    store_lock_write(objects->store);
    int result = buffer_reserve(&objects->transactions, sizeof(struct open_transaction));
    if (result == 0)
        result = store_create_view(objects->container, &request, id);
    if (result == 0)
        result =
            buffer_append(&objects->transactions, &(struct open_transaction){id->number, isolation},
                          sizeof(struct open_transaction));
    store_unlock_write(objects->store);
    return result;
}

struct validation {
    struct view *transaction;
    const struct view *live;
    enum isolation isolation;
    struct batch batch;
};

static bool has_changed(const struct validation *validation, const struct store_key *key)
{
    return key->owner == OWNER_HEADS &&
           !store_is_same(store_base(validation->transaction), validation->live, key);
}

/* Checks a key that the transaction wrote. If the live view has changed it too, the lower levels of
 * isolation overwrite it, and so must delete the extra pieces of the live value. */
static int check_write(void *context, const struct store_key *key)
{
    struct validation *validation = context;
    if (!has_changed(validation, key))
        return 0;
    if (validation->isolation >= REPEATABLE_READ)
        return -EBUSY;
    uint32_t count = pieces_count(validation->transaction, key);
    pieces_trim(&validation->batch, validation->transaction, validation->live, key,
                count > 0 ? count : 1);
    return 0;
}

static int check_read(void *context, const struct store_key *key)
{
    const struct validation *validation = context;
    bool has_read =
        store_has_read(validation->transaction, key) ||
        store_has_read(validation->transaction, &(struct store_key){.owner = OWNER_LISTING});
    return has_read && has_changed(validation, key) ? -EBUSY : 0;
}

static int commit(const struct objects *objects, struct view *transaction)
{
    struct validation validation = {.transaction = transaction,
                                    .live = store_view(objects->container, LIVE_VIEW),
                                    .isolation = isolation_of(objects, transaction)};
    const struct view *base = store_base(transaction);
    int result = store_scan_changes(transaction, base, check_write, &validation);
    if (result == 0 && validation.isolation == SERIALIZABLE)
        result = store_scan_changes(validation.live, base, check_read, &validation);
    if (result == 0)
        result = store_commit(transaction, &validation.batch, CAUSE_COMMIT);
    batch_free(&validation.batch);
    return result;
}

static int end(struct objects *objects, struct view_id id, bool commits)
{
    store_lock_write(objects->store);
    const struct open_transaction *open = find_open(objects, id);
    struct view *view = store_view(objects->container, id);
    int result = !open ? -ESTALE : commits ? commit(objects, view) : store_drop(view);
    if (result == 0)
        buffer_remove(&objects->transactions,
                      (size_t)((const char *)open - (const char *)objects->transactions.data),
                      sizeof *open);
    store_unlock_write(objects->store);
    return result;
}

int objects_commit(struct objects *objects, struct view_id id)
{
    return end(objects, id, true);
}

int objects_abort(struct objects *objects, struct view_id id)
{
    return end(objects, id, false);
}
