/* Properties of an open store that belong to no subsystem. Every subsystem may ask for them. */
#include "base/arith.h"
#include "log/log.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"

const struct env *store_env(const struct store *store)
{
    return store->env;
}

uint32_t store_value_max(const struct store *store)
{
    return count_bits(store->all_blocks) * STORE_BLOCK_BYTES;
}

bool store_compresses(const struct store *store)
{
    return flash_superblock(store->flash)->options & FLASH_OPTION_COMPRESS;
}

bool store_is_read_only(const struct store *store)
{
    return !log_is_writable(store->log);
}

lsn_t store_next_lsn(const struct store *store)
{
    return log_next_lsn(store->log);
}

lsn_t store_durable_lsn(const struct store *store)
{
    return log_durable_lsn(store->log);
}

bool store_is_encrypted(const struct store *store)
{
    return flash_binding(store->flash).keys != NULL;
}

uint64_t store_features(const struct store *store)
{
    return flash_superblock(store->flash)->features;
}
