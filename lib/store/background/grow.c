/* The calls that grow a store, or tell it how to find space. */
#include "log/log.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"
#include "store/space/space.h"

/* The growth waits for the host with the lock held, so what is unsynced is flushed before. */
int store_grow(struct store *store, uint64_t image_bytes, struct error *error)
{
    (void)flash_sync_wait(store->flash); /* a failure is final, and the growth meets it again */
    store_lock_write(store);
    int result = log_grow(store->log, image_bytes, error);
    store_unlock_write(store);
    return result;
}

void store_manage_space(struct store *store)
{
    store_lock_write(store);
    growth_start(store);
    wakeup_now(store);
    store_unlock_write(store);
}

void store_spare_history(struct store *store, bool spares)
{
    store_lock_write(store);
    store->spares_history = spares;
    store_unlock_write(store);
}
