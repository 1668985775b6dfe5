/* Changes of files that other programs are busy with. */
#include "api/vofs.h"
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

enum {
    FILES_MAX = 400,
    WORD = sizeof(uint64_t),
};

static const char *mount;
static atomic_bool over;
static uint64_t round_now;
static size_t file_count;
static int fds[FILES_MAX];

static pthread_t spawn(void *(*work)(void *), void *context)
{
    pthread_t thread;
    expect(pthread_create(&thread, NULL, work, context) == 0, "no thread");
    return thread;
}

static void open_files(const char *directory, size_t count, int access)
{
    expect(count <= FILES_MAX, "too many files");
    mount = directory;
    file_count = count;
    for (size_t i = 0; i < count; i++)
        must((fds[i] = open(path_of("%s/%zu", mount, i).text, access | O_CREAT, 0644)) >= 0,
             "open");
}

static struct path in_work(size_t file)
{
    return path_of("%s/.vofs/txn/work/%zu", mount, file);
}

/* Checks the kernel's size of each file. FIONREAD gives the cached size that a mapping goes by, and
 * a later fstat(2) corrects that size. */
static void check_sizes(void)
{
    for (size_t i = 0; i < file_count; i++) {
        int known = 0;
        struct stat status;
        must(ioctl(fds[i], FIONREAD, &known) == 0 && fstat(fds[i], &status) == 0, "FIONREAD");
        expect(known == status.st_size, "the kernel takes a file of %jd bytes to have %d",
               (intmax_t)status.st_size, known);
    }
}

static void write_to_all(uint64_t offset)
{
    struct vofs_extent extents[FILES_MAX];
    for (size_t i = 0; i < file_count; i++)
        extents[i] = (struct vofs_extent){fds[i], 0, offset, WORD, &round_now};
    errno = -vofs_write(extents, file_count);
    must(errno == 0, "vofs_write");
}

static bool lengthen_in_work(size_t file)
{
    bool is_done = truncate(in_work(file).text, (off_t)round_now) == 0;
    must(is_done || errno == ESTALE || errno == ENOENT, "truncate");
    return is_done;
}

static void *lengthen_each(void *context)
{
    for (size_t i = 0; i < file_count && lengthen_in_work(i); i++)
        continue;
    return NULL;
}

/* straggle MOUNT ROUNDS: a program changes more and more files of a transaction during its
 * commit. */
void probe_straggle(char **words)
{
    open_files(words[0], FILES_MAX, O_RDONLY);
    for (round_now = 1; round_now <= number(words[1]); round_now++) {
        must(send_command(mount, "begin", "work"), "begin");
        pthread_t thread = spawn(lengthen_each, NULL);
        usleep(500);
        must(send_command(mount, "commit", "work"), "commit");
        pthread_join(thread, NULL);
        check_sizes();
    }
}

static bool stamp_in_work(size_t file)
{
    int fd = open(in_work(file).text, O_WRONLY);
    bool is_done = fd >= 0 && pwrite(fd, &round_now, WORD, 0) == WORD;
    must(is_done || errno == ESTALE || errno == ENOENT, "pwrite");
    if (fd >= 0)
        close(fd);
    return is_done;
}

static uint64_t stamp_of(size_t file)
{
    uint64_t stamp = 0;
    must(pread(fds[file], &stamp, WORD, 0) >= 0, "pread");
    return stamp;
}

static void *stamp_last(void *is_done)
{
    usleep((useconds_t)(round_now % 20 * 100));
    *(bool *)is_done = stamp_in_work(file_count - 1);
    return NULL;
}

static void *read_last_after_first(void *stamp)
{
    while (stamp_of(0) != round_now)
        continue;
    *(uint64_t *)stamp = stamp_of(file_count - 1);
    return NULL;
}

/* late-file MOUNT ROUNDS: one more file joins a commit that is under way, and must show at the same
 * instant as the first. */
void probe_late_file(char **words)
{
    open_files(words[0], 10, O_RDONLY);
    for (round_now = 1; round_now <= number(words[1]); round_now++) {
        bool has_joined = false;
        must(send_command(mount, "begin", "work"), "begin");
        uint64_t last = stamp_of(file_count - 1); /* reading it puts it in the kernel's cache */
        for (size_t i = 0; i < file_count - 1; i++)
            must(stamp_in_work(i), "pwrite");
        pthread_t reader = spawn(read_last_after_first, &last);
        pthread_t writer = spawn(stamp_last, &has_joined);
        must(send_command(mount, "commit", "work"), "commit");
        pthread_join(reader, NULL);
        pthread_join(writer, NULL);
        expect(!has_joined || last == round_now,
               "commit %" PRIu64 " was seen, and then old content", round_now);
    }
}

static struct path any_file(struct random *random)
{
    return path_of("%s/%" PRIu32, mount, random_below(random, (uint32_t)file_count));
}

static void *exchange_names(void *context)
{
    for (struct random random = {1}; !over;)
        must(renameat2(AT_FDCWD, any_file(&random).text, AT_FDCWD, any_file(&random).text,
                       RENAME_EXCHANGE) == 0,
             "rename");
    return NULL;
}

/* lengthen MOUNT FILES still|renamed ROUNDS: vofs_write() lengthens open files. A rename locks two
 * of them, one after the other. */
void probe_lengthen(char **words)
{
    open_files(words[0], number(words[1]), O_WRONLY);
    over = strcmp(words[2], "still") == 0;
    pthread_t thread = spawn(exchange_names, NULL);
    for (round_now = 1; round_now <= number(words[3]); round_now++) {
        write_to_all(round_now);
        check_sizes();
    }
    over = true;
    pthread_join(thread, NULL);
}

static void *write_first(void *context)
{
    static const uint8_t page[BLOCK_BYTES];
    while (!over)
        must(pwrite(fds[0], page, sizeof page, 0) == sizeof page, "pwrite");
    return NULL;
}

static void *store_round_when_seen(void *mapping)
{
    volatile uint64_t *words = mapping;
    while (words[0] != round_now)
        continue;
    words[1] = round_now;
    return NULL;
}

/* bystand MOUNT ROUNDS: vofs_write() changes two files. One is being written meanwhile. A thread
 * stores into a mapping of the other as soon as it sees the change. */
void probe_bystand(char **words)
{
    open_files(words[0], 2, O_RDWR);
    uint64_t *mapped = mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fds[1], 0);
    must(mapped != MAP_FAILED && ftruncate(fds[1], BLOCK_BYTES) == 0, "mmap");
    pthread_t writer = spawn(write_first, NULL);
    for (round_now = 1; round_now <= number(words[1]); round_now++) {
        must(msync(mapped, BLOCK_BYTES, MS_SYNC) == 0, "msync");
        pthread_t thread = spawn(store_round_when_seen, mapped);
        write_to_all(0);
        pthread_join(thread, NULL);
        expect(mapped[1] == round_now, "a store through the mapping was lost");
    }
    over = true;
    pthread_join(writer, NULL);
}

/* stall FILE SOURCE PID: stops the daemon that serves SOURCE, and writes to FILE from a mapping of
 * SOURCE. The kernel keeps FILE locked while it waits for the page. */
void probe_stall(char **words)
{
    struct stat status;
    int fd = open(words[0], O_WRONLY);
    int source = open(words[1], O_RDONLY);
    must(fd >= 0 && source >= 0 && fstat(source, &status) == 0, "open");
    void *bytes = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, source, 0);
    must(bytes != MAP_FAILED && kill((pid_t)number(words[2]), SIGSTOP) == 0, "mmap");
    usleep(100000);
    must(puts("stopped") >= 0 && fflush(stdout) == 0, "puts");
    /* This is a raw system call, since a sanitizer's write() would touch the bytes first. */
    must(syscall(SYS_write, fd, bytes, status.st_size) == status.st_size, "write");
}

enum {
    OUTRUN_FILES = 2000,
    OUTRUN_WRITERS = 3,
};

static const char *busy_tree;

/* Lengthens one existing file after another, and makes new ones, until the tree is gone. */
static void *change_further_files(void *first)
{
    for (size_t i = *(const size_t *)first; !over; i += OUTRUN_WRITERS) {
        struct path paths[] = {path_of("%s/%zu", busy_tree, i % OUTRUN_FILES),
                               path_of("%s/new-%" PRIu64 "-%zu", busy_tree, round_now, i)};
        for (size_t j = 0; j < 2; j++) {
            int fd = open(paths[j].text, O_WRONLY | O_APPEND | O_CREAT, 0644);
            must((fd >= 0 && write(fd, "x", 1) == 1) || errno == ESTALE || errno == ENOENT,
                 paths[j].text);
            if (fd >= 0)
                close(fd);
        }
        usleep(100);
    }
    return NULL;
}

static void check_only_xs(void)
{
    for (size_t i = 0; i < OUTRUN_FILES; i++) {
        char bytes[BLOCK_BYTES];
        struct stat status;
        int fd = open(path_of("%s/%zu", mount, i).text, O_RDONLY);
        must(fd >= 0 && fstat(fd, &status) == 0, "open");
        ssize_t length = read(fd, bytes, sizeof bytes);
        expect(length == status.st_size && length > 0 && !memchr(bytes, 0, (size_t)length),
               "file %zu has zeros, or the wrong size", i);
        close(fd);
    }
}

/* outrun MOUNT commit|rollback ROUNDS: programs never stop adding to what the switch changes. */
void probe_outrun(char **words)
{
    mount = words[0];
    bool commits = strcmp(words[1], "commit") == 0;
    struct path work = path_of("%s/.vofs/txn/work", mount);
    busy_tree = commits ? work.text : mount;
    for (size_t i = 0; i < OUTRUN_FILES; i++) {
        int fd = open(path_of("%s/%zu", mount, i).text, O_WRONLY | O_CREAT, 0644);
        must(fd >= 0 && write(fd, "x", 1) == 1 && close(fd) == 0, "write");
    }
    must(commits || send_command(mount, "snapshot", "work"), "snapshot");
    for (round_now = 1; round_now <= number(words[2]); round_now++) {
        pthread_t writers[OUTRUN_WRITERS];
        size_t firsts[OUTRUN_WRITERS];
        must(!commits || send_command(mount, "begin", "work"), "begin");
        over = false;
        for (size_t i = 0; i < OUTRUN_WRITERS; i++) {
            firsts[i] = i;
            writers[i] = spawn(change_further_files, &firsts[i]);
        }
        usleep(20000);
        must(send_command(mount, words[1], "work"), words[1]);
        usleep(2000);
        over = true;
        for (size_t i = 0; i < OUTRUN_WRITERS; i++)
            pthread_join(writers[i], NULL);
        check_only_xs();
    }
}
