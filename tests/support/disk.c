#include "tests/support/disk.h"

#include "base/arith.h"
#include "flash/superblock.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum {
    PAGE = FLASH_PAGE_BYTES,
    SECTOR = 512,
    MISSING_BITS_MAX = 8,
};

/* A page never changes once it is shared, so a copy of a disk costs only its pointers. */
struct page {
    atomic_uint references;
    uint8_t bytes[PAGE];
};

struct change {
    bool resizes;
    uint64_t index;    /* of the page; for a resize, the new number of pages */
    struct page *page; /* NULL for a discard */
};

static struct page *hold(struct page *page)
{
    if (page)
        page->references++;
    return page;
}

static void drop(struct page *page)
{
    if (page && --page->references == 0)
        free(page);
}

static struct page *copy_page(const struct page *from)
{
    struct page *page = must_allocate(sizeof *page);
    atomic_init(&page->references, 1);
    if (from)
        memcpy(page->bytes, from->bytes, PAGE);
    return page;
}

static uint64_t count_of(const struct buffer *pages)
{
    return pages->length / sizeof(struct page *);
}

static struct page *page_at(const struct buffer *pages, uint64_t index)
{
    return index < count_of(pages) ? ((struct page *const *)pages->data)[index] : NULL;
}

static void apply(struct buffer *pages, const struct change *change)
{
    if (change->resizes) {
        for (uint64_t index = change->index; index < count_of(pages); index++)
            drop(page_at(pages, index));
        if (change->index > count_of(pages))
            must_extend(pages, (change->index - count_of(pages)) * sizeof(struct page *));
        pages->length = change->index * sizeof(struct page *);
    } else if (change->index < count_of(pages)) {
        struct page *old = page_at(pages, change->index);
        ((struct page **)pages->data)[change->index] = hold(change->page);
        drop(old);
    }
}

/* Applies a change that is not yet durable, and takes ownership of its page. */
static void make_change(struct disk *disk, struct change change)
{
    apply(&disk->visible, &change);
    *(struct change *)must_extend(&disk->unsynced, sizeof change) = change;
    disk->backing.size_bytes = count_of(&disk->visible) * PAGE;
}

static void forget_unsynced(struct disk *disk)
{
    const struct change *changes = disk->unsynced.data;
    for (size_t i = 0; i < disk->unsynced.length / sizeof *changes; i++)
        drop(changes[i].page);
    disk->unsynced.length = 0;
}

static void copy_pages(struct buffer *to, const struct buffer *from)
{
    apply(to, &(struct change){.resizes = true});
    apply(to, &(struct change){.resizes = true, .index = count_of(from)});
    for (uint64_t index = 0; index < count_of(from); index++)
        ((struct page **)to->data)[index] = hold(page_at(from, index));
}

/* Tears a page so slightly that ECC can usually complete it: one sector differs in a few bits. A
 * random tear does that only where a page's content ends just inside a sector. */
static struct page *tear_slightly(struct random *random, const struct page *new)
{
    struct page *page = copy_page(new);
    uint8_t *sector = page->bytes + (size_t)random_below(random, PAGE / SECTOR) * SECTOR;
    for (uint32_t bits = 1 + random_below(random, MISSING_BITS_MAX); bits > 0; bits--)
        sector[random_below(random, SECTOR)] ^= (uint8_t)(1U << random_below(random, 8));
    return page;
}

static struct page *spoil(struct random *random, const struct page *old, const struct page *new)
{
    static const struct page zeros;
    if (random_one_in(random, 3))
        return tear_slightly(random, new);
    struct page *page = copy_page(old);
    bool is_garbage = random_one_in(random, 3);
    for (size_t at = 0; at < PAGE; at += SECTOR) {
        if (is_garbage)
            random_fill(random, page->bytes + at, SECTOR);
        else if (random_one_in(random, 2))
            memcpy(page->bytes + at, (new ? new : &zeros)->bytes + at, SECTOR);
    }
    return page;
}

/* Applies a random share of the unsynced changes. The share varies, because losing very few pages
 * or very many finds other bugs than losing half. */
static void land_some(struct buffer *pages, const struct buffer *unsynced, struct random *random)
{
    static const uint32_t percents_missing[] = {0, 3, 10, 10, 25, 50, 85, 100};
    uint32_t missing = percents_missing[random_below(random, COUNT_OF(percents_missing))];
    const struct change *changes = unsynced->data;
    for (size_t i = 0; i < unsynced->length / sizeof *changes; i++) {
        struct change change = changes[i];
        if (random_below(random, 100) >= missing) {
            apply(pages, &change);
        } else if (!change.resizes && random_one_in(random, 3)) {
            change.page = spoil(random, page_at(pages, change.index), change.page);
            apply(pages, &change);
            drop(change.page);
        }
    }
}

static struct disk *enter(struct backing *backing)
{
    struct disk *disk = (struct disk *)backing;
    pthread_mutex_lock(&disk->mutex);
    return disk;
}

static ssize_t leave(struct disk *disk, bool changed, ssize_t result)
{
    disk->changes += changed;
    if (changed && disk->on_change)
        disk->on_change(disk->context, disk);
    pthread_mutex_unlock(&disk->mutex);
    return result;
}

static bool strikes(struct disk *disk, enum disk_fault fault)
{
    if (disk->fault != fault || disk->has_struck || disk->calls_before_fault-- > 0)
        return false;
    disk->has_struck = true;
    return true;
}

static size_t chop(struct disk *disk, size_t length)
{
    if (!disk->is_choppy || !random_one_in(&disk->random, 3))
        return length;
    return random_one_in(&disk->random, 4) ? 0 : 1 + random_below(&disk->random, (uint32_t)length);
}

static ssize_t disk_read(struct backing *backing, uint64_t offset, void *bytes, size_t length)
{
    struct disk *disk = enter(backing);
    if (disk->is_unreadable || strikes(disk, FAULT_READ))
        return leave(disk, false, -EIO);
    length = chop(disk, length);
    if (length == 0)
        return leave(disk, false, -EINTR);
    length = min_u64(length, excess_u64(backing->size_bytes, offset));
    for (size_t done = 0; done < length; disk->pages_read++) {
        const struct page *page = page_at(&disk->visible, (offset + done) / PAGE);
        size_t within = (offset + done) % PAGE;
        size_t piece = min_u64(length - done, PAGE - within);
        if (page)
            memcpy((uint8_t *)bytes + done, page->bytes + within, piece);
        else
            memset((uint8_t *)bytes + done, 0, piece);
        done += piece;
    }
    return leave(disk, false, (ssize_t)length);
}

static bool is_full(const struct disk *disk)
{
    return disk->has_struck && (disk->fault == FAULT_FULL || disk->fault == FAULT_FULL_UNRESERVED);
}

static bool take_page(struct disk *disk)
{
    if (is_full(disk) && disk->free_pages == 0)
        return false;
    disk->free_pages -= is_full(disk);
    return true;
}

static ssize_t put(struct disk *disk, uint64_t offset, const uint8_t *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        uint64_t index = (offset + done) / PAGE;
        size_t within = (offset + done) % PAGE;
        size_t piece = min_u64(length - done, PAGE - within);
        if (index >= count_of(&disk->visible))
            abort(); /* a real file would grow here, which vofs never intends */
        if (!page_at(&disk->visible, index) && !take_page(disk))
            return done > 0 ? (ssize_t)done : -ENOSPC;
        struct page *page = copy_page(page_at(&disk->visible, index));
        memcpy(page->bytes + within, bytes + done, piece);
        make_change(disk, (struct change){.index = index, .page = page});
        done += piece;
    }
    return (ssize_t)length;
}

static ssize_t disk_write(struct backing *backing, uint64_t offset, const void *bytes,
                          size_t length)
{
    struct disk *disk = enter(backing);
    strikes(disk, FAULT_FULL);
    strikes(disk, FAULT_FULL_UNRESERVED);
    if (strikes(disk, FAULT_LOST_WRITE))
        return leave(disk, true, (ssize_t)length);
    if (strikes(disk, FAULT_WRITE)) {
        put(disk, offset, bytes, random_below(&disk->random, (uint32_t)length + 1));
        return leave(disk, true, -EIO);
    }
    if (strikes(disk, FAULT_MISDIRECTED_WRITE)) {
        offset = (uint64_t)random_below(&disk->random, (uint32_t)count_of(&disk->visible)) * PAGE;
        length = min_u64(length, PAGE);
    }
    length = chop(disk, length);
    return leave(disk, length > 0, length > 0 ? put(disk, offset, bytes, length) : -EINTR);
}

static int disk_sync(struct backing *backing)
{
    struct disk *disk = enter(backing);
    bool fails = strikes(disk, FAULT_SYNC);
    const struct change *changes = disk->unsynced.data;
    if (fails) {
        land_some(&disk->durable, &disk->unsynced, &disk->random);
    } else {
        for (size_t i = 0; i < disk->unsynced.length / sizeof *changes; i++)
            apply(&disk->durable, &changes[i]);
    }
    forget_unsynced(disk);
    return (int)leave(disk, true, fails ? -EIO : 0);
}

static int disk_reserve(struct backing *backing, uint64_t offset, uint64_t length)
{
    struct disk *disk = enter(backing);
    for (uint64_t index = offset / PAGE; index < (offset + length) / PAGE; index++) {
        if (disk->fault == FAULT_FULL_UNRESERVED || page_at(&disk->visible, index))
            continue;
        if (!take_page(disk))
            return (int)leave(disk, false, -ENOSPC);
        struct change zeros = {.index = index, .page = copy_page(NULL)};
        apply(&disk->visible, &zeros);
        drop(zeros.page);
    }
    return (int)leave(disk, false, 0);
}

static int disk_discard(struct backing *backing, uint64_t offset, uint64_t length)
{
    struct disk *disk = enter(backing);
    for (uint64_t index = offset / PAGE; index < (offset + length) / PAGE; index++) {
        if (!page_at(&disk->visible, index))
            continue;
        make_change(disk, (struct change){.index = index});
        disk->free_pages += is_full(disk);
    }
    return (int)leave(disk, true, 0);
}

static int disk_measure_host(struct backing *backing, struct host_space *space)
{
    struct disk *disk = enter(backing);
    uint64_t taken = (disk->lacks_holes ? disk_pages(disk) : disk_allocated_pages(disk)) * PAGE;
    *space = (struct host_space){disk->host_bytes, excess_u64(disk->host_bytes, taken), taken};
    return (int)leave(disk, false, disk->host_bytes > 0 ? 0 : -EOPNOTSUPP);
}

static int disk_resize(struct backing *backing, uint64_t size_bytes)
{
    struct disk *disk = enter(backing);
    if (disk->size_bytes_max > 0 && size_bytes > disk->size_bytes_max)
        return (int)leave(disk, false, -EFBIG);
    make_change(disk, (struct change){.resizes = true, .index = size_bytes / PAGE});
    return (int)leave(disk, true, 0);
}

static void disk_close(struct backing *backing)
{
    disk_free((struct disk *)backing);
}

static const struct backing_ops disk_ops = {.read = disk_read,
                                            .write = disk_write,
                                            .sync = disk_sync,
                                            .reserve = disk_reserve,
                                            .discard = disk_discard,
                                            .measure_host = disk_measure_host,
                                            .resize = disk_resize,
                                            .close = disk_close};

struct disk *disk_new(uint64_t seed)
{
    struct disk *disk = must_allocate(sizeof *disk);
    *disk =
        (struct disk){.backing = {.ops = &disk_ops, .wants_prezeroing = true}, .random = {seed}};
    pthread_mutex_init(&disk->mutex, NULL);
    return disk;
}

void disk_free(struct disk *disk)
{
    if (!disk)
        return;
    forget_unsynced(disk);
    apply(&disk->visible, &(struct change){.resizes = true});
    apply(&disk->durable, &(struct change){.resizes = true});
    buffer_free(&disk->visible);
    buffer_free(&disk->durable);
    buffer_free(&disk->unsynced);
    pthread_mutex_destroy(&disk->mutex);
    free(disk);
}

/* Whatever a failed sync dropped is missing from the new disk, as it is once a host's cache is
 * dropped. */
struct disk *disk_after_kill(struct disk *disk, uint64_t seed)
{
    struct disk *after = disk_new(seed);
    copy_pages(&after->durable, &disk->durable);
    copy_pages(&after->visible, &disk->durable);
    after->backing.size_bytes = count_of(&after->visible) * PAGE;
    const struct change *changes = disk->unsynced.data;
    for (size_t i = 0; i < disk->unsynced.length / sizeof *changes; i++) {
        hold(changes[i].page);
        make_change(after, changes[i]);
    }
    return after;
}

struct disk *disk_after_power_cut(struct disk *disk, uint64_t seed)
{
    struct disk *after = disk_new(seed);
    copy_pages(&after->durable, &disk->durable);
    land_some(&after->durable, &disk->unsynced, &after->random);
    copy_pages(&after->visible, &after->durable);
    after->backing.size_bytes = count_of(&after->visible) * PAGE;
    return after;
}

uint64_t disk_pages(const struct disk *disk)
{
    return count_of(&disk->visible);
}

uint64_t disk_allocated_pages(const struct disk *disk)
{
    uint64_t count = 0;
    for (uint64_t index = 0; index < disk_pages(disk); index++)
        count += page_at(&disk->visible, index) != NULL;
    return count;
}

void disk_damage(struct disk *disk, uint64_t first_page, uint64_t count)
{
    for (uint64_t index = first_page; index < first_page + count; index++) {
        struct change noise = {.index = index, .page = copy_page(NULL)};
        random_fill(&disk->random, noise.page->bytes, PAGE);
        apply(&disk->visible, &noise);
        apply(&disk->durable, &noise);
        drop(noise.page);
    }
}

const uint8_t *disk_page(const struct disk *disk, uint64_t index)
{
    const struct page *page = page_at(&disk->visible, index);
    return page ? page->bytes : NULL;
}

int64_t disk_find(const struct disk *disk, const void *bytes, size_t length)
{
    for (uint64_t index = 0; index < disk_pages(disk); index++) {
        const struct page *page = page_at(&disk->visible, index);
        const uint8_t *found = page ? memmem(page->bytes, PAGE, bytes, length) : NULL;
        if (found)
            return (int64_t)(index * PAGE) + (found - page->bytes);
    }
    return -1;
}
