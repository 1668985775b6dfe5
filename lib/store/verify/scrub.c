/* Scrubbing, slowly in the background and at once on request. Pages are read under the read lock,
 * a block at a time. */
#include "base/arith.h"
#include "log/log.h"
#include "media/test.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"

#include <errno.h>
#include <stdlib.h>

/* With this pause, tests that have piled up while the store was closed read about 16 MiB a
 * second. */
#define ROUTINE_PAUSE_NS (250 * NS_PER_MS)
/* Some labels are checked this often. The wall clock may jump, so the patrol never waits longer. */
#define LABELS_PERIOD_NS (60 * NS_PER_MINUTE)

enum {
    LABELS_PERIODS = 30 * 24, /* in this many periods, every label is checked once */
    STEP_PAGES = 16384,
};

static bool read_block(struct store *store, struct media_test *test)
{
    store_lock_read(store);
    bool did = media_test_step(log_media(store->log), test);
    store_unlock_read(store);
    return did;
}

static void conclude(struct store *store, const struct media_test *test, bool is_strict,
                     struct page_findings *findings)
{
    store_lock_write(store);
    media_test_end(log_media(store->log), test, is_strict, findings);
    store_unlock_write(store);
}

static void check_some_labels(struct store *store)
{
    struct page_findings findings = {0};
    store_lock_write(store);
    uint32_t rows = media_size(log_media(store->log))->segments;
    for (uint32_t i = 0; i < div_up_u32(rows, LABELS_PERIODS); i++)
        flash_check_label(store->flash, store->patrol.next_label++ % rows, &findings);
    /* A failure shows at the next sync. */
    (void)flash_check_superblock(store->flash, !store_is_read_only(store), &findings);
    store_unlock_write(store);
}

static int64_t begin_test(struct store *store, int64_t now_ns)
{
    struct patrol *patrol = &store->patrol;
    const struct media *media = log_media(store->log);
    struct media_scheduled_test next = media_next_test(media);
    if (next.wait_ns != 0)
        return next.wait_ns;
    if (next.is_routine && now_ns < patrol->routine_due_ns)
        return patrol->routine_due_ns - now_ns;
    if (!patrol->test && !(patrol->test = media_test_new(media)))
        return NS_PER_S;
    media_test_begin(media, patrol->test, next.number);
    patrol->is_testing = true;
    patrol->is_routine = next.is_routine;
    return 0;
}

static void end_test(struct store *store, int64_t now_ns)
{
    struct patrol *patrol = &store->patrol;
    struct page_findings findings = {0};
    conclude(store, patrol->test, false, &findings);
    patrol->is_testing = false;
    if (patrol->is_routine)
        patrol->routine_due_ns = now_ns + ROUTINE_PAUSE_NS;
    if (findings.lost > 0 && store_check_image(store) == 0) /* or another program wrote them */
        env_report(store->env, SEVERITY_ERROR,
                   "has pages that are beyond repair; 'vofs scrub' names the files");
}

int64_t store_patrol(struct store *store)
{
    struct patrol *patrol = &store->patrol;
    int64_t now_ns = store->env->steady_ns(store->env->context);
    if (patrol->is_testing) {
        if (!read_block(store, patrol->test))
            end_test(store, now_ns);
        return 0;
    }
    if (now_ns >= patrol->labels_due_ns) {
        if (patrol->labels_due_ns != 0) /* the first time, opening has just checked them */
            check_some_labels(store);
        patrol->labels_due_ns = now_ns + LABELS_PERIOD_NS;
        return 0;
    }
    store_lock_read(store);
    int64_t wait_ns = store_is_read_only(store)
                          ? -1
                          : sooner_ns(begin_test(store, now_ns), patrol->labels_due_ns - now_ns);
    store_unlock_read(store);
    return wait_ns;
}

/* Prepares a scrub. It closes the open segments, since only a closed segment has its parity and can
 * be tested. */
static int begin_scrub(struct store *store, struct page_findings *findings)
{
    struct log_groom_pass pass;
    store_lock_write(store);
    bool writes = !store_is_read_only(store);
    log_drop_page_cache(store->log); /* or a damaged record could be read from the cache */
    int result = log_check_image(store->log);
    if (result == 0)
        result = flash_check_superblock(store->flash, writes, findings);
    if (writes && store->replication.feed)
        store_refetch_lost(store);
    if (result == 0 && writes)
        result = log_groom_pass_begin(store->log, UINT64_MAX, &pass);
    store_unlock_write(store);
    return result;
}

int store_scrub_step(struct store *store, struct scrub *scrub)
{
    const struct media *media = log_media(store->log);
    struct media_test *test = media_test_new(media);
    int result = !test ? -ENOMEM : scrub->next == 0 ? begin_scrub(store, &scrub->findings) : 0;
    store_lock_read(store);
    scrub->segments = media_size(media)->segments;
    store_unlock_read(store);
    for (uint64_t end = scrub->findings.pages + STEP_PAGES;
         result == 0 && scrub->next < scrub->segments && scrub->findings.pages < end;
         scrub->next++) {
        store_lock_read(store);
        media_test_begin(media, test, scrub->next);
        store_unlock_read(store);
        for (bool more = true; more;) {
            step_begin(store);
            more = read_block(store, test);
            step_end(store);
        }
        conclude(store, test, true, &scrub->findings);
    }
    free(test);
    return result;
}
