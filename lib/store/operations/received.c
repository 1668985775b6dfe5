/* The UUIDs of snapshots, and making a snapshot that was received from another store.
 *
 * A snapshot that was made here has a UUID that is computed. That of a received one is kept in the
 * container of facts, under an owner that older releases do not look at. */
#include "store/public/received.h"
#include "base/bytes.h"
#include "base/text.h"
#include "flash/keys.h"
#include "store/format/fact.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/read.h"
#include "store/versions/versions.h"
#include "store/write/write.h"

#include <errno.h>
#include <sodium.h>
#include <string.h>

enum {
    VERSION_BYTES = 8,
    UUID_KEY_BYTES = VERSION_BYTES + sizeof(struct snapshot_uuid),
};

static struct store_key uuid_key(const struct container *container, struct view_id id,
                                 struct snapshot_uuid uuid, uint8_t name[UUID_KEY_BYTES])
{
    uint8_t *at = name;
    put_u64(&at, id.number);
    put_bytes(&at, uuid.bytes, sizeof uuid.bytes);
    return (struct store_key){FIRST_UUID_OWNER + container->id, name, UUID_KEY_BYTES};
}

static int take_first(void *context, const struct store_key *key)
{
    if (key->name_length == UUID_KEY_BYTES)
        memcpy(context, key->name, UUID_KEY_BYTES);
    return key->name_length == UUID_KEY_BYTES;
}

/* The time is part of it because two copies of one image give out the same ids. */
static struct snapshot_uuid compute_uuid(const struct view *snapshot)
{
    uint8_t fields[4 + 8 + 8];
    uint8_t *at = fields;
    put_u32(&at, snapshot->container->id);
    put_u64(&at, snapshot->info.id.number);
    put_u64(&at, (uint64_t)snapshot->info.created_ns);
    struct snapshot_uuid uuid;
    crypto_generichash(uuid.bytes, sizeof uuid.bytes, fields, sizeof fields,
                       store_secret(snapshot->container->store), KEY_SECRET_BYTES);
    return uuid;
}

static struct snapshot_uuid uuid_of(const struct view *snapshot)
{
    struct snapshot_uuid uuid = {{0}};
    uint8_t name[UUID_KEY_BYTES];
    uint8_t found[UUID_KEY_BYTES];
    struct store_key from = uuid_key(snapshot->container, snapshot->info.id, uuid, name);
    if (!store_scan(facts_view(snapshot->container->store), &from, take_first, found) ||
        memcmp(found, name, VERSION_BYTES) != 0)
        return compute_uuid(snapshot);
    memcpy(uuid.bytes, found + VERSION_BYTES, sizeof uuid.bytes);
    return uuid;
}

struct snapshot_label store_snapshot_label(const struct view *snapshot)
{
    const struct view_info *info = &snapshot->info;
    struct snapshot_label label = {
        .uuid = uuid_of(snapshot), .created_ns = info->created_ns, .since_ns = info->since_ns};
    memcpy(label.name, info->name, sizeof label.name);
    memcpy(label.note, info->note, sizeof label.note);
    return label;
}

struct view *store_snapshot_by_uuid(const struct container *container, struct snapshot_uuid uuid)
{
    struct view *view = store_view_before(container, LIVE_VIEW);
    for (; view; view = store_view_before(container, view->info.id))
        if (view->info.kind == VIEW_SNAPSHOT &&
            memcmp(uuid_of(view).bytes, uuid.bytes, sizeof uuid.bytes) == 0)
            break;
    return view;
}

struct cleanup {
    const struct container *container;
    struct batch *batch;
};

/* The UUID of a deleted snapshot does no harm meanwhile, since no id is given out twice. */
static int delete_if_stale(void *context, const struct store_key *key)
{
    const struct cleanup *cleanup = context;
    const uint8_t *at = key->name;
    if (key->name_length == UUID_KEY_BYTES &&
        !store_view(cleanup->container, (struct view_id){get_u64(&at)}))
        batch_delete(cleanup->batch, facts_view(cleanup->container->store), key);
    return 0;
}

static void put_uuid(struct batch *batch, const struct container *container, struct view_id id,
                     struct snapshot_uuid uuid)
{
    struct view *facts = facts_view(container->store);
    uint8_t name[UUID_KEY_BYTES];
    struct store_key key = uuid_key(container, id, uuid, name);
    store_scan(facts, &(struct store_key){.owner = key.owner}, delete_if_stale,
               &(struct cleanup){container, batch});
    batch_put(batch, facts, &key, NULL, 0);
}

int store_commit_as_snapshot(struct view *transaction, const struct snapshot_label *label)
{
    struct container *container = transaction->container;
    if (!store_name_is_valid(label->name) || !text_is_printable(label->note))
        return -EINVAL;
    if (store_view_named(container, label->name))
        return -EEXIST;
    if (container_is_full_of_views(container))
        return -EMLINK;
    struct batch batch = {0};
    struct pending_commit commit;
    commit_prepare_untimed(transaction, &batch, &commit);
    struct fact fact = fact_new(FACT_SNAPSHOT, label->name);
    memcpy(fact.note, label->note, sizeof fact.note);
    fact.view.id = commit.state.container.current;
    fact.view.created_ns = label->created_ns;
    fact.view.since_ns = label->since_ns;
    commit.state.container.current = commit.state.container.next++;
    batch_put_fact(&batch, container, &fact);
    put_uuid(&batch, container, (struct view_id){fact.view.id}, label->uuid);

    struct view *snapshot = view_new(container, &fact);
    struct version *current = version_new(container);
    if (!snapshot || !current)
        batch.error = -ENOMEM;
    int result = commit_finish(transaction, &batch, &commit);
    if (result < 0) {
        view_free(snapshot);
        version_free(current);
        return result;
    }
    view_install(snapshot, container->live.version);
    versions_advance(current, NULL);
    return 0;
}
