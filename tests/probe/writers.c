/* Programs that write while the kernel's caches are dropped under them. */
#include "api/vofs.h"
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

enum {
    WORD = sizeof(uint64_t),
    SLOTS = 48,
    SLOT_BYTES = 3 * BLOCK_BYTES,
    PAUSE_US_MAX = 300,
};

/* A slot's first word is the round, and its second word is one of these, for who wrote it. */
enum author {
    COMMITTER,
    SCRIBBLER
};

static const char *mount;
static atomic_bool over;
static uint64_t round_now;
static int slots_fd;

static void write_slot(int fd, size_t slot, enum author author, size_t length)
{
    uint64_t words[SLOT_BYTES / WORD] = {round_now, author};
    must(pwrite(fd, words, length, (off_t)(slot * SLOT_BYTES)) == (ssize_t)length, "pwrite");
}

static enum author read_slot(int fd, size_t slot)
{
    _Alignas(BLOCK_BYTES) uint64_t words[BLOCK_BYTES / WORD];
    must(pread(fd, words, sizeof words, (off_t)(slot * SLOT_BYTES)) == sizeof words, "pread");
    expect(words[0] == round_now, "round %" PRIu64 " shows one before it", round_now);
    return words[1] == SCRIBBLER ? SCRIBBLER : COMMITTER;
}

/* The lengths vary, because the kernel keeps the pages that a write fills, but locks a page in
 * which a write ends. */
static void *scribble(void *context)
{
    struct random random = {round_now};
    for (size_t slot = 0; slot < SLOTS && !over; slot++) {
        write_slot(slots_fd, slot, SCRIBBLER, (1 + random_below(&random, 6)) * BLOCK_BYTES / 2);
        usleep((useconds_t)random_below(&random, PAUSE_US_MAX));
    }
    return NULL;
}

static void *watch(void *authors)
{
    while (access(path_of("%s/%" PRIu64, mount, round_now).text, F_OK) < 0)
        must(errno == ENOENT, "access");
    over = true;
    for (size_t slot = SLOTS; slot-- > 0;)
        ((enum author *)authors)[slot] = read_slot(slots_fd, slot);
    return NULL;
}

/* Writes the round's content. The file grows or shrinks with each round, and a new name shows when
 * the commit has happened. */
static void prepare(const char *directory)
{
    int fd = open(path_of("%s/slots", directory).text, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    for (size_t slot = 0; slot < SLOTS + round_now % 3; slot++)
        write_slot(fd, slot, COMMITTER, SLOT_BYTES);
    must(close(fd) == 0 &&
             mknod(path_of("%s/%" PRIu64, directory, round_now).text, S_IFREG | 0644, 0) == 0,
         directory);
}

static void scribble_round(struct vofs_mount *handle, int direct_fd)
{
    enum author seen[SLOTS];
    pthread_t scribbler;
    pthread_t watcher;
    must(send_command(mount, "begin", "work"), "begin");
    prepare(path_of("%s/.vofs/txn/work", mount).text);
    over = false;
    expect(pthread_create(&scribbler, NULL, scribble, NULL) == 0 &&
               pthread_create(&watcher, NULL, watch, seen) == 0,
           "no thread");
    errno = -vofs_txn_commit(handle, "work", VOFS_COMMIT_PREFER_TXN);
    must(errno == 0, "commit");
    pthread_join(scribbler, NULL);
    pthread_join(watcher, NULL);
    for (size_t slot = 0; slot < SLOTS; slot++) {
        enum author stored = read_slot(direct_fd, slot);
        expect(seen[slot] == COMMITTER || stored == SCRIBBLER,
               "commit %" PRIu64 " was seen, and then a write that it had replaced", round_now);
        expect(read_slot(slots_fd, slot) == stored, "the cache differs from the store");
    }
}

/* scribble MOUNT ROUNDS: commits over a file that is being written, and reads it at once. */
void probe_scribble(char **words)
{
    struct vofs_mount *handle = NULL;
    mount = words[0];
    expect(vofs_mount_open(mount, &handle) == 0, "no mount");
    prepare(mount);
    slots_fd = open(path_of("%s/slots", mount).text, O_RDWR);
    int direct_fd = open(path_of("%s/slots", mount).text, O_RDONLY | O_DIRECT);
    must(slots_fd >= 0 && direct_fd >= 0, "open");
    for (round_now = 1; round_now <= number(words[1]); round_now++)
        scribble_round(handle, direct_fd);
    vofs_mount_close(handle);
}

static void *read_on(void *context)
{
    for (uint64_t word; !over;)
        must(pread(slots_fd, &word, WORD, 0) == WORD, "pread");
    return NULL;
}

/* Stores into the page whenever the kernel has fetched a stale copy of it, which lacks a write that
 * is still under way. */
static void *store_in_old_page(void *context)
{
    volatile uint64_t *words =
        mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, slots_fd, 0);
    must(words != MAP_FAILED, "mmap");
    for (uint64_t count = 0, before = 0; !over;) {
        uint64_t written = words[0];
        if (written < before)
            words[1] = ++count;
        before = written;
        expect(words[1] == count, "a store through the mapping was lost");
    }
    return NULL;
}

static void *write_and_check(void *length)
{
    for (uint64_t words[BLOCK_BYTES / WORD] = {1}, seen; !over; words[0]++) {
        must(pwrite(slots_fd, words, *(const size_t *)length, 0) > 0 &&
                 pread(slots_fd, &seen, WORD, 0) == WORD,
             "pwrite");
        expect(seen == words[0], "wrote %" PRIu64 ", and read %" PRIu64, words[0], seen);
    }
    return NULL;
}

/* reread MOUNT page|word|mapped ROUNDS: a program reads what it wrote, while transactions begin and
 * another thread reads that page or stores into it. */
void probe_reread(char **words)
{
    pthread_t threads[2];
    size_t length = strcmp(words[1], "page") == 0 ? BLOCK_BYTES : WORD;
    bool maps = strcmp(words[1], "mapped") == 0;
    mount = words[0];
    slots_fd = open(path_of("%s/%s", mount, words[1]).text, O_RDWR | O_CREAT | O_TRUNC, 0644);
    must(slots_fd >= 0 && ftruncate(slots_fd, BLOCK_BYTES) == 0, "open");
    expect(pthread_create(&threads[0], NULL, maps ? store_in_old_page : read_on, NULL) == 0 &&
               pthread_create(&threads[1], NULL, write_and_check, &length) == 0,
           "no thread");
    for (uint64_t round = 0; round < number(words[2]); round++)
        must(send_command(mount, "begin", "work") && send_command(mount, "abort", "work"), "begin");
    over = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
}

static void commit_size(struct vofs_mount *handle, off_t size, void *(*rival)(void *),
                        void *context)
{
    pthread_t thread;
    must(send_command(mount, "begin", "work") &&
             truncate(path_of("%s/.vofs/txn/work/resized", mount).text, size) == 0,
         "begin");
    over = false;
    expect(pthread_create(&thread, NULL, rival, context) == 0, "no thread");
    errno = -vofs_txn_commit(handle, "work", VOFS_COMMIT_PREFER_TXN);
    must(errno == 0, "commit");
    over = true;
    pthread_join(thread, NULL);
}

/* The commit may replace the page, but not its last byte alone. */
static void *mark_second_page(void *mapping)
{
    volatile uint8_t *bytes = (uint8_t *)mapping + BLOCK_BYTES;
    const uint8_t page[BLOCK_BYTES] = {'w'};
    while (!over) {
        must(pwrite(slots_fd, page, sizeof page, BLOCK_BYTES) == sizeof page, "pwrite");
        bytes[BLOCK_BYTES - 1] = 'm';
        usleep(50);
        expect(bytes[BLOCK_BYTES - 1] == 'm' || bytes[0] != 'w',
               "a store through the mapping was lost");
    }
    return NULL;
}

static void *idle(void *context)
{
    return NULL;
}

/* resize MOUNT ROUNDS: commits lengthen a file by a page that a program adds too. */
void probe_resize(char **words)
{
    struct vofs_mount *handle = NULL;
    size_t size = (size_t)2 * BLOCK_BYTES;
    mount = words[0];
    expect(vofs_mount_open(mount, &handle) == 0, "no mount");
    slots_fd = open(path_of("%s/resized", mount).text, O_RDWR | O_CREAT, 0644);
    void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, slots_fd, 0);
    must(bytes != MAP_FAILED, "mmap");
    for (uint64_t round = 0; round < number(words[1]); round++) {
        must(ftruncate(slots_fd, BLOCK_BYTES) == 0, "ftruncate");
        commit_size(handle, (off_t)size, mark_second_page, bytes);
    }
    int left = 0;
    commit_size(handle, 100, idle, NULL);
    must(ioctl(slots_fd, FIONREAD, &left) == 0, "FIONREAD");
    expect(left == 100, "the kernel takes a file of 100 bytes to have %d", left);
    vofs_mount_close(handle);
}

/* misplace MOUNT ROUNDS: appends two pages to a file that has just shrunk by one. */
void probe_misplace(char **words)
{
    struct vofs_mount *handle = NULL;
    uint8_t pages[2 * BLOCK_BYTES] = {[0] = 1, [BLOCK_BYTES] = 2};
    mount = words[0];
    expect(vofs_mount_open(mount, &handle) == 0, "no mount");
    int fd = open(path_of("%s/resized", mount).text, O_RDWR | O_CREAT | O_APPEND, 0644);
    for (uint64_t round = 0; round < number(words[1]); round++) {
        uint8_t seen = 0;
        must(ftruncate(fd, BLOCK_BYTES) == 0, "ftruncate");
        commit_size(handle, 0, idle, NULL);
        must(write(fd, pages, sizeof pages) == sizeof pages &&
                 pread(fd, &seen, 1, BLOCK_BYTES) == 1,
             "append");
        expect(seen == 2, "an append shows at the old end");
    }
    vofs_mount_close(handle);
}

static void *stat_when_over(void *context)
{
    while (!over)
        continue;
    must(fstat(slots_fd, &(struct stat){0}) == 0, "fstat");
    return NULL;
}

/* refill MOUNT ROUNDS: a write fills a file again just as another thread asks for its new size. */
void probe_refill(char **words)
{
    static uint8_t bytes[32 * BLOCK_BYTES];
    struct vofs_mount *handle = NULL;
    mount = words[0];
    memset(bytes, 'w', sizeof bytes);
    expect(vofs_mount_open(mount, &handle) == 0, "no mount");
    slots_fd = open(path_of("%s/resized", mount).text, O_RDWR | O_CREAT, 0644);
    int direct_fd = open(path_of("%s/resized", mount).text, O_RDONLY | O_DIRECT);
    must(direct_fd >= 0 && ftruncate(slots_fd, sizeof bytes) == 0, "open");
    for (uint64_t round = 0; round < number(words[1]); round++) {
        pthread_t thread;
        uint8_t seen = 0;
        _Alignas(BLOCK_BYTES) uint8_t stored[BLOCK_BYTES];
        commit_size(handle, 1, idle, NULL);
        over = false;
        expect(pthread_create(&thread, NULL, stat_when_over, NULL) == 0, "no thread");
        usleep(100);
        over = true;
        must(pwrite(slots_fd, bytes, sizeof bytes, 0) == sizeof bytes, "pwrite");
        pthread_join(thread, NULL);
        must(pread(slots_fd, &seen, 1, 1) == 1 && pread(direct_fd, stored, sizeof stored, 0) > 1,
             "pread");
        expect(seen == 'w' && stored[1] == 'w', "a write was cut off at the end before it");
    }
    vofs_mount_close(handle);
}

static void *seek_on(void *context)
{
    while (!over)
        must(lseek(slots_fd, 0, SEEK_END) >= 0, "lseek");
    return NULL;
}

/* seek MOUNT ROUNDS: lseek(2) holds a file's lock while it waits. The size of another file, later
 * in the same commit, must still be up to date. */
void probe_seek(char **words)
{
    pthread_t thread;
    mount = words[0];
    slots_fd = open(path_of("%s/sought", mount).text, O_RDONLY | O_CREAT, 0644);
    int later_fd = open(path_of("%s/later", mount).text, O_RDONLY | O_CREAT, 0644);
    expect(pthread_create(&thread, NULL, seek_on, NULL) == 0, "no thread");
    for (int size = 1, known = 0; size <= (int)number(words[1]); size++) {
        must(send_command(mount, "begin", "work") &&
                 truncate(path_of("%s/.vofs/txn/work/sought", mount).text, size) == 0 &&
                 truncate(path_of("%s/.vofs/txn/work/later", mount).text, size) == 0 &&
                 send_command(mount, "commit", "work") && ioctl(later_fd, FIONREAD, &known) == 0,
             "commit");
        expect(known == size, "the kernel takes a file of %d bytes to have %d", size, known);
    }
    over = true;
    pthread_join(thread, NULL);
}
