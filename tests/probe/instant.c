/* Changes of many files at once, watched by readers that must never see an older state after a
 * newer one. */
#include "api/vofs.h"
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>

/* Each file shows the round in its own way. The last three are not for writes. */
enum file {
    STEADY, /* keeps its size and time */
    LARGE,
    WOBBLY,   /* grows and shrinks */
    REPLACED, /* is a new file each time */
    LENGTHY,  /* shows the round in its size */
    FILES,
    FILES_WRITTEN = WOBBLY,
};

enum {
    WORD = sizeof(uint64_t),
    LARGE_WORDS = 512 * 1024 / WORD,
    READERS = 4,
};

static const char *mount;
static struct path watched; /* the view that the readers are in */
static enum file file_count;
static atomic_bool over;
static _Atomic uint64_t newest_seen;

static void check_seen(uint64_t floor, uint64_t round, enum file file)
{
    expect(round >= floor, "file %d shows round %" PRIu64 " after %" PRIu64 " was seen", file,
           round, floor);
    for (uint64_t seen = newest_seen; seen < round;)
        if (atomic_compare_exchange_weak(&newest_seen, &seen, round))
            break;
}

static void look(enum file file, int fd, struct random *random)
{
    uint64_t words[4];
    struct stat status;
    struct path path = path_of("%s/%d", watched.text, file);
    uint64_t floor = newest_seen;
    if (file == LENGTHY) {
        must((random_one_in(random, 2) ? stat(path.text, &status) : fstat(fd, &status)) == 0,
             "stat");
        check_seen(floor, (uint64_t)status.st_size, file);
        return;
    }
    int own = file == REPLACED || random_one_in(random, 8) ? open(path.text, O_RDONLY) : dup(fd);
    off_t offset = file == LARGE ? (off_t)random_below(random, LARGE_WORDS) * WORD : 0;
    ssize_t length = pread(own, words, file == WOBBLY ? 3 * WORD : WORD, offset);
    must(length >= WORD && close(own) == 0, path.text);
    for (ssize_t i = 0; i < length / WORD; i++)
        check_seen(floor, words[i], file);
}

static void *read_on(void *context)
{
    struct random random = {*(const uint64_t *)context};
    int fds[FILES];
    for (enum file file = STEADY; file < file_count; file++)
        must((fds[file] = open(path_of("%s/%d", watched.text, file).text, O_RDONLY)) >= 0, "open");
    while (!over) {
        enum file file = random_below(&random, file_count);
        look(file, fds[file], &random);
    }
    return NULL;
}

static const uint64_t *content_of(uint64_t round)
{
    static uint64_t words[LARGE_WORDS];
    for (size_t i = 0; i < LARGE_WORDS; i++)
        words[i] = round;
    return words;
}

static size_t size_of(enum file file, uint64_t round)
{
    return file == LENGTHY  ? round
           : file == LARGE  ? (size_t)LARGE_WORDS * WORD
           : file == WOBBLY ? (1 + round % 2 * 2) * WORD
                            : WORD;
}

static void fill(const char *directory, uint64_t round)
{
    const uint64_t *words = content_of(round);
    for (enum file file = STEADY; file < FILES; file++) {
        struct path path = path_of("%s/%d", directory, file);
        size_t size = size_of(file, round);
        if (file == REPLACED)
            unlink(path.text);
        int fd = open(path.text, O_WRONLY | O_CREAT | O_TRUNC, 0644);
        must(fd >= 0 && write(fd, words, size) == (ssize_t)size &&
                 futimens(fd, (struct timespec[2]){{1, 0}, {1, 0}}) == 0 && close(fd) == 0,
             path.text);
    }
}

static void commit_round(uint64_t round)
{
    must(send_command(mount, "begin", "work"), "begin");
    fill(path_of("%s/.vofs/txn/work", mount).text, round);
    must(send_command(mount, "commit", "work"), "commit");
}

static void update_round(uint64_t round)
{
    fill(mount, round);
    must(send_command(mount, "update", "work"), "update");
}

static void write_round(uint64_t round)
{
    struct vofs_extent extents[FILES_WRITTEN];
    for (enum file file = STEADY; file < FILES_WRITTEN; file++)
        extents[file] = (struct vofs_extent){open(path_of("%s/%d", mount, file).text, O_WRONLY), 0,
                                             0, size_of(file, round), content_of(round)};
    errno = -vofs_write(extents, FILES_WRITTEN);
    must(errno == 0, "vofs_write");
    for (enum file file = STEADY; file < FILES_WRITTEN; file++)
        close(extents[file].fd);
}

/* instant MOUNT commit|update|write ROUNDS */
void probe_instant(char **words)
{
    bool commits = strcmp(words[1], "commit") == 0;
    bool updates = strcmp(words[1], "update") == 0;
    pthread_t threads[READERS];
    uint64_t seeds[READERS];
    mount = words[0];
    file_count = commits || updates ? FILES : FILES_WRITTEN;
    fill(mount, 1);
    watched = path_of("%s%s", mount, updates ? "/.vofs/txn/work" : "");
    must(!updates || send_command(mount, "begin", "work"), "begin");
    for (size_t i = 0; i < READERS; i++) {
        seeds[i] = i;
        expect(pthread_create(&threads[i], NULL, read_on, &seeds[i]) == 0, "no thread");
    }
    for (uint64_t round = 2; round <= number(words[2]); round++) {
        (commits ? commit_round : updates ? update_round : write_round)(round);
        check_seen(0, round, FILES);
    }
    over = true;
    for (size_t i = 0; i < READERS; i++)
        pthread_join(threads[i], NULL);
}

/* remap MOUNT TRANSACTION FILE OFFSET: maps the file and prints its first byte. Then commits, and
 * prints the first byte and the one at OFFSET from the same mapping. */
void probe_remap(char **words)
{
    size_t offset = number(words[3]);
    const volatile char *bytes =
        mmap(NULL, offset + 1, PROT_READ, MAP_SHARED, open(words[2], O_RDONLY), 0);
    must(bytes != MAP_FAILED, words[2]);
    putchar(bytes[0]);
    must(send_command(words[0], "commit", words[1]), "commit");
    printf("%c%c\n", bytes[0], bytes[offset]);
}

/* cut MOUNT SNAPSHOT FILE: truncates through a descriptor that was written before the rollback. */
void probe_cut(char **words)
{
    int fd = open(words[2], O_WRONLY);
    must(write(fd, "x", 1) == 1, words[2]);
    must(send_command(words[0], "rollback", words[1]), "rollback");
    must(ftruncate(fd, 1) == 0, "ftruncate");
}

enum {
    SHARED_PAGES = 3
};

static int shared_fd;

static void *write_middle_page(void *context)
{
    static const uint8_t page[BLOCK_BYTES];
    while (!over)
        must(pwrite(shared_fd, page, sizeof page, BLOCK_BYTES) == sizeof page, "pwrite");
    return NULL;
}

static void *count_in_mapping(void *counter)
{
    volatile uint64_t *stored = counter;
    for (uint64_t count = 0; !over; *stored = ++count)
        expect(*stored == count, "a store through the mapping was lost");
    return NULL;
}

/* share FILE ROUNDS: a mapping, write(2) and vofs_write() each change a page of their own. */
void probe_share(char **words)
{
    pthread_t threads[2];
    size_t size = (size_t)SHARED_PAGES * BLOCK_BYTES;
    shared_fd = open(words[0], O_RDWR | O_CREAT, 0644);
    must(shared_fd >= 0 && ftruncate(shared_fd, (off_t)size) == 0, words[0]);
    void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, shared_fd, 0);
    must(bytes != MAP_FAILED, "mmap");
    expect(pthread_create(&threads[0], NULL, write_middle_page, NULL) == 0 &&
               pthread_create(&threads[1], NULL, count_in_mapping, bytes) == 0,
           "no thread");
    for (uint64_t round = 0; round < number(words[1]); round++) {
        errno = -vofs_write(&(struct vofs_extent){shared_fd, 0, size - WORD, WORD, &round}, 1);
        must(errno == 0, "vofs_write");
    }
    over = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    must(msync(bytes, size, MS_SYNC) == 0, "msync");
}

static void *mark_each_end(void *mapping)
{
    volatile char *bytes = mapping;
    struct stat status;
    for (off_t marked = 0; fstat(shared_fd, &status) == 0 && (marked < status.st_size || !over);) {
        if (marked < status.st_size)
            bytes[status.st_size - 1] = 'm';
        newest_seen = (uint64_t)(marked = status.st_size);
    }
    return NULL;
}

/* grow FILE ROUNDS: vofs_write() lengthens the file, and a mapping changes each new last byte at
 * once. */
void probe_grow(char **words)
{
    enum {
        STEP = BLOCK_BYTES / 3
    };
    pthread_t thread;
    uint64_t size = number(words[1]) * STEP;
    shared_fd = open(words[0], O_RDWR | O_CREAT, 0644);
    char *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, shared_fd, 0);
    must(bytes != MAP_FAILED, words[0]);
    expect(pthread_create(&thread, NULL, mark_each_end, bytes) == 0, "no thread");
    for (uint64_t end = STEP; end <= size; end += STEP) {
        errno = -vofs_write(&(struct vofs_extent){shared_fd, 0, end - 1, 1, "w"}, 1);
        must(errno == 0, "vofs_write");
        while (newest_seen < end)
            usleep(1);
    }
    over = true;
    pthread_join(thread, NULL);
    must(msync(bytes, size, MS_SYNC) == 0, "msync");
    for (uint64_t end = STEP; end <= size; end += STEP)
        expect(bytes[end - 1] == 'm', "a store through the mapping was lost");
}
