/* A backing in memory that behaves as badly as a host may. It remembers which changes are not yet
 * synced, and can show any state in which a power cut could leave it. */
#ifndef VOFS_TESTS_DISK_H
#define VOFS_TESTS_DISK_H

#include "backing/backing.h"
#include "base/buffer.h"
#include "tests/support/random.h"

#include <pthread.h>

enum disk_fault {
    FAULT_NONE,
    FAULT_READ,  /* one read gives EIO */
    FAULT_WRITE, /* one write gives EIO, perhaps after a part of it */
    FAULT_SYNC,  /* a sync gives EIO, and drops some of what it should have saved */
    /* From one write on, the disk can fill or reserve only as many pages as it gets back. */
    FAULT_FULL,
    FAULT_FULL_UNRESERVED,   /* like FAULT_FULL, but reservations mean nothing */
    FAULT_LOST_WRITE,        /* one write claims success and does nothing */
    FAULT_MISDIRECTED_WRITE, /* one write's first page lands somewhere else */
};

struct disk {
    struct backing backing;
    pthread_mutex_t mutex;
    struct random random;
    struct buffer visible; /* a pointer for each page; NULL is a hole */
    struct buffer durable;
    struct buffer unsynced; /* the changes that lead from `durable` to `visible` */
    uint64_t pages_read;
    uint64_t changes; /* counts writes, discards, resizes and syncs */

    bool is_choppy;     /* reads and writes are often short or interrupted */
    bool is_unreadable; /* every read gives EIO */
    enum disk_fault fault;
    uint32_t calls_before_fault; /* counts only calls of the kind that the fault strikes */
    bool has_struck;
    uint64_t free_pages; /* what a full host has left */
    /* The size of the host, on which the image is alone; 0 if it does not tell. Writes beyond it do
     * not fail. */
    uint64_t host_bytes;
    bool lacks_holes;        /* the host counts the whole size as allocated */
    uint64_t size_bytes_max; /* a larger size gives EFBIG; 0 for no limit */

    /* Called after each change, with the disk's mutex held. */
    void (*on_change)(void *context, struct disk *disk);
    void *context;
};

/* Returns an empty disk, whose misbehaviour follows from the seed. */
struct disk *disk_new(uint64_t seed);
void disk_free(struct disk *disk);

/* Returns a copy of the disk as a killed process leaves it: every change is there, but not all are
 * durable. */
struct disk *disk_after_kill(struct disk *disk, uint64_t seed);
/* Returns a copy of the disk as a power cut leaves it. Each unsynced page is whole, lacks a few
 * bits or some sectors, is garbage, or is missing. */
struct disk *disk_after_power_cut(struct disk *disk, uint64_t seed);

uint64_t disk_pages(const struct disk *disk);
/* Returns the bytes of a page, or NULL for a hole. */
const uint8_t *disk_page(const struct disk *disk, uint64_t index);
/* Counts the pages that are not holes. */
uint64_t disk_allocated_pages(const struct disk *disk);
/* Fills pages with noise, durably. */
void disk_damage(struct disk *disk, uint64_t first_page, uint64_t count);
/* Returns the offset of the first occurrence of the bytes within one page, or -1. */
int64_t disk_find(const struct disk *disk, const void *bytes, size_t length);

#endif
