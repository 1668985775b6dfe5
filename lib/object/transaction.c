/* The levels of isolation: where a transaction reads from, and what stops its commit. */
#include "object/internal.h"

#include <errno.h>

struct open_transaction {
    version_t id;
    enum isolation isolation;
};

static struct open_transaction *find_open(const struct objects *objects, struct view_id id)
{
    return buffer_find(&objects->transactions, sizeof(struct open_transaction), id.number);
}

/* Of a view that is no transaction, repeatable read. */
static enum isolation isolation_of(const struct objects *objects, const struct view *view)
{
    const struct open_transaction *open = find_open(objects, store_view_info(view)->id);
    return open ? open->isolation : REPEATABLE_READ;
}

int sources_visit(const struct objects *objects, const struct view *view,
                  int (*visit)(void *context, const struct view *source), void *context)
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

static int offer_writer(void *context, const struct view *source)
{
    struct latest *latest = context;
    lsn_t lsn = store_base(source) ? store_own_write(source, latest->head) : 0;
    if (lsn > latest->lsn)
        *latest = (struct latest){latest->head, source, lsn};
    return 0;
}

const struct view *source_of(const struct objects *objects, const struct view *view,
                             const struct store_key *head)
{
    if (isolation_of(objects, view) >= REPEATABLE_READ || store_own_write(view, head) != 0)
        return view;
    struct latest latest = {head, store_view(objects->container, LIVE_VIEW), 0};
    sources_visit(objects, view, offer_writer, &latest);
    return latest.writer;
}

int objects_begin(struct objects *objects, enum isolation isolation, struct view_id *id)
{
    struct view_request request = {.is_transaction = true,
                                   .is_serializable = isolation == SERIALIZABLE};
    store_lock_write(objects->store);
    int result = buffer_reserve(&objects->transactions, sizeof(struct open_transaction));
    if (result == 0)
        result = store_freeze(objects->container, &request, id);
    if (result == 0)
        result =
            buffer_append(&objects->transactions, &(struct open_transaction){id->number, isolation},
                          sizeof(struct open_transaction));
    store_unlock_write(objects->store);
    return result;
}

struct review {
    struct view *transaction;
    const struct view *live;
    enum isolation isolation;
    struct batch batch;
};

static bool has_changed(const struct review *review, const struct store_key *key)
{
    return key->owner == OWNER_HEADS &&
           !store_is_same(store_base(review->transaction), review->live, key);
}

static int review_write(void *context, const struct store_key *key)
{
    struct review *review = context;
    if (!has_changed(review, key))
        return 0;
    if (review->isolation >= REPEATABLE_READ)
        return -EBUSY;
    uint32_t count = pieces_count(review->transaction, key);
    pieces_trim(&review->batch, review->transaction, review->live, key, count > 0 ? count : 1);
    return 0;
}

static int review_read(void *context, const struct store_key *key)
{
    const struct review *review = context;
    bool has_read =
        store_has_read(review->transaction, key) ||
        store_has_read(review->transaction, &(struct store_key){.owner = OWNER_LISTING});
    return has_read && has_changed(review, key) ? -EBUSY : 0;
}

static int commit(const struct objects *objects, struct view *transaction)
{
    struct review review = {.transaction = transaction,
                            .live = store_view(objects->container, LIVE_VIEW),
                            .isolation = isolation_of(objects, transaction)};
    const struct view *base = store_base(transaction);
    int result = store_scan_changes(transaction, base, review_write, &review);
    if (result == 0 && review.isolation == SERIALIZABLE)
        result = store_scan_changes(review.live, base, review_read, &review);
    if (result == 0)
        result = store_commit(transaction, &review.batch, CAUSE_COMMIT);
    batch_free(&review.batch);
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
