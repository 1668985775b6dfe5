/* A load that runs until the daemon dies, and the audit of what it left. The ledger, a file on the
 * host, holds what the daemon has acknowledged. */
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <pthread.h>
#include <sys/mman.h>

enum {
    VALUE_WORDS_MAX = 40000,
    SCRATCH_FILES = 20,
    RECORD_WORDS = 8,
};

struct ledger {
    uint64_t replaced;  /* the lowest round that 'replaced' may hold */
    uint64_t committed; /* the lowest round that 'left' and 'right' may hold */
    uint64_t snapshot;  /* the latest snapshot's name, which is also the round in it */
    uint64_t appended;  /* records in 'journal' */
};

struct load {
    const char *mount;
    /* The mount's top directory. Every path is relative to it, so that none leads to the host once
     * the mount is gone. */
    int top;
    struct ledger *ledger;
};

static size_t make_value(uint64_t round, uint64_t *value)
{
    struct random random = {round};
    size_t length = (1 + (size_t)random_below(&random, VALUE_WORDS_MAX)) * sizeof *value;
    random_fill(&random, value, length);
    value[0] = round;
    return length;
}

static bool put_value(const struct load *load, const char *path, uint64_t round, bool syncs)
{
    static _Thread_local uint64_t value[VALUE_WORDS_MAX];
    size_t length = make_value(round, value);
    int fd = openat(load->top, path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    bool done =
        fd >= 0 && write(fd, value, length) == (ssize_t)length && (!syncs || fsync(fd) == 0);
    int error = errno;
    if (fd >= 0)
        close(fd);
    errno = error;
    return done;
}

/* Returns the round that the file holds, or 0 if the file is absent. */
static uint64_t get_round(const struct load *load, const char *path)
{
    static uint64_t seen[VALUE_WORDS_MAX + 1];
    static uint64_t expected[VALUE_WORDS_MAX];
    int fd = openat(load->top, path, O_RDONLY);
    must(fd >= 0 || errno == ENOENT, path);
    if (fd < 0)
        return 0;
    ssize_t length = read(fd, seen, sizeof seen);
    close(fd);
    expect(length > 0 && (size_t)length == make_value(seen[0], expected) &&
               memcmp(seen, expected, (size_t)length) == 0,
           "%s holds no whole value", path);
    return seen[0];
}

/* Ends a thread after a failed call. Only the daemon's end is an acceptable cause. */
static void *stop(const struct load *load, const char *what)
{
    must(errno == ESHUTDOWN || is_from_dead_daemon(path_of("/proc/self/fd/%d", load->top).text),
         what);
    return NULL;
}

static void *replace(void *context)
{
    const struct load *load = context;
    for (uint64_t round = load->ledger->replaced + 1;; round++) {
        if (!put_value(load, "next", round, false) ||
            renameat(load->top, "next", load->top, "replaced") < 0 || fsync(load->top) < 0)
            return stop(load, "replace");
        load->ledger->replaced = round;
    }
}

static bool send_command_at(const struct load *load, const char *verb, const char *name)
{
    return send_command(path_of("/proc/self/fd/%d", load->top).text, verb, name);
}

static void *transact(void *context)
{
    const struct load *load = context;
    if (!send_command_at(load, "abort", "work") && errno != ENOENT)
        return stop(load, "abort");
    for (uint64_t round = load->ledger->committed + 2;; round++) {
        if (!send_command_at(load, "begin", "work") ||
            !put_value(load, ".vofs/txn/work/left", round, false) ||
            !put_value(load, ".vofs/txn/work/right", round, false) ||
            !send_command_at(load, "commit", "work"))
            return stop(load, "transact");
        load->ledger->committed = round;
        if (round % 8 != 0)
            continue;
        uint64_t old = load->ledger->snapshot;
        if (!send_command_at(load, "snapshot", path_of("%" PRIu64, round).text))
            return stop(load, "snapshot");
        load->ledger->snapshot = round;
        if (old != 0 && !send_command_at(load, "drop", path_of("%" PRIu64, old).text))
            return stop(load, "drop");
    }
}

static void *append(void *context)
{
    const struct load *load = context;
    uint64_t record[RECORD_WORDS];
    struct stat status;
    int fd = openat(load->top, "journal", O_WRONLY | O_CREAT | O_APPEND, 0644);
    if (fd < 0 || fstat(fd, &status) < 0)
        return stop(load, "journal");
    for (uint64_t count = (uint64_t)status.st_size / sizeof record;;) {
        random_fill(&(struct random){count++}, record, sizeof record);
        if (write(fd, record, sizeof record) < 0 || (count % 16 == 0 && fdatasync(fd) < 0))
            return stop(load, "append");
        if (count % 16 == 0)
            load->ledger->appended = count;
    }
}

/* Keeps the groomer busy, and the top directory locked much of the time. */
static void *churn(void *context)
{
    const struct load *load = context;
    for (uint64_t round = 0;; round++) {
        struct path path = path_of("scratch%" PRIu64, round % SCRATCH_FILES);
        if ((unlinkat(load->top, path.text, 0) < 0 && errno != ENOENT) ||
            !put_value(load, path.text, round, false))
            return stop(load, "churn");
    }
}

static struct load open_load(char **words)
{
    int fd = open(words[1], O_RDWR | O_CREAT, 0644);
    must(fd >= 0 && ftruncate(fd, sizeof(struct ledger)) == 0, words[1]);
    struct load load = {
        words[0], open(words[0], O_RDONLY | O_DIRECTORY),
        mmap(NULL, sizeof(struct ledger), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)};
    must(load.ledger != MAP_FAILED, "mmap");
    return load;
}

/* load MOUNT LEDGER */
void probe_load(char **words)
{
    void *(*const jobs[])(void *) = {replace, transact, append, churn};
    pthread_t threads[COUNT_OF(jobs)];
    struct load load = open_load(words);
    if (load.top < 0 || faccessat(load.top, ".vofs", F_OK, 0) < 0)
        return; /* the mount has gone already */
    for (size_t i = 0; i < COUNT_OF(jobs); i++)
        expect(pthread_create(&threads[i], NULL, jobs[i], &load) == 0, "no thread");
    for (size_t i = 0; i < COUNT_OF(jobs); i++)
        pthread_join(threads[i], NULL);
}

static uint64_t count_records(const struct load *load)
{
    uint64_t seen[RECORD_WORDS];
    uint64_t expected[RECORD_WORDS];
    uint64_t count = 0;
    FILE *in = fopen(path_of("%s/journal", load->mount).text, "rb");
    for (; in && fread(seen, sizeof seen, 1, in) == 1; count++) {
        random_fill(&(struct random){count}, expected, sizeof expected);
        expect(memcmp(seen, expected, sizeof seen) == 0, "record %" PRIu64 " is wrong", count);
    }
    if (in)
        fclose(in);
    return count;
}

/* audit MOUNT LEDGER */
void probe_audit(char **words)
{
    struct load load = open_load(words);
    const struct ledger *ledger = load.ledger;
    must(load.top >= 0, load.mount);
    expect(get_round(&load, "replaced") >= ledger->replaced, "a synced rename is lost");
    uint64_t round = get_round(&load, "left");
    expect(round == get_round(&load, "right"), "a commit is torn");
    expect(round >= ledger->committed, "a commit is lost");
    expect(get_round(&load, path_of(".vofs/snapshots/%" PRIu64 "/left", ledger->snapshot).text) ==
               ledger->snapshot,
           "a snapshot is lost or has changed");
    expect(count_records(&load) >= ledger->appended, "a synced append is lost");
    printf("%" PRIu64 " renames, %" PRIu64 " commits and %" PRIu64 " appends were kept\n",
           ledger->replaced, ledger->committed, ledger->appended);
}
