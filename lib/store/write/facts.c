/* Adding facts to a batch. */
#include "store/format/fact.h"
#include "store/parts.h"
#include "store/public/identity.h"
#include "store/public/read.h"
#include "store/public/write.h"
#include "store/write/write.h"

void batch_put_fact(struct batch *batch, const struct container *about, const struct fact *fact)
{
    uint8_t name[FACT_BYTES_MAX];
    struct store_key key = {about->id, name, fact_encode(fact, name)};
    batch_put(batch, facts_view(about->store), &key, NULL, 0);
}

void batch_delete_fact(struct batch *batch, const struct container *about, const struct fact *fact)
{
    uint8_t name[FACT_BYTES_MAX];
    struct store_key key = {about->id, name, fact_encode(fact, name)};
    if (store_blocks(facts_view(about->store), &key) != 0)
        batch_delete(batch, facts_view(about->store), &key);
}

void batch_mark_change(struct batch *batch, const struct container *about)
{
    struct fact mark = fact_new(FACT_CHANGE_MARK, "");
    if (about->store->replication.state.identity.role != ROLE_NONE)
        batch_put_fact(batch, about, &mark);
}
