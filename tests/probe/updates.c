/* Programs that go on working in the transaction 'work' while it is updated. */
#include "api/query.h"
#include "api/vofs.h"
#include "fs/plan.h"
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>

static struct path work;
static atomic_bool over;
static _Atomic uint64_t round_now;

static void update(const char *mount)
{
    must(send_command(mount, "update", "work/prefer=txn"), "update");
}

static void *append_numbers(void *context)
{
    int fd = *(const int *)context;
    uint64_t count = 1;
    for (; !over; count++, usleep(20))
        must(write(fd, &count, sizeof count) == sizeof count, "append");
    for (uint64_t i = 0, seen; i < count; i++)
        expect(pread(fd, &seen, sizeof seen, (off_t)(i * sizeof seen)) == sizeof seen && seen == i,
               "append %" PRIu64 " was lost", i);
    return NULL;
}

static void *count_in_mapping(void *context)
{
    int fd = *(const int *)context;
    void *page = mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    volatile uint64_t *stored = page;
    must(page != MAP_FAILED, "mmap");
    for (uint64_t count = 0; !over; *stored = ++count, usleep(20))
        expect(*stored == count, "a store through the mapping was lost");
    must(msync(page, BLOCK_BYTES, MS_SYNC) == 0, "msync");
    return NULL;
}

/* Works in a directory of the round, which the update joins with the live tree's. */
static void *work_in_directory(void *context)
{
    int directory = *(const int *)context;
    struct stat first;
    struct stat status;
    must(fstat(directory, &first) == 0, "fstat");
    for (uint64_t count = 0, round = round_now; round == round_now; count++) {
        struct path name = path_of("own-%" PRIu64, count % 8);
        must(count < 8 || unlinkat(directory, name.text, 0) == 0, "unlink");
        must(mknodat(directory, name.text, S_IFREG | 0644, 0) == 0, "mknod");
        must(fstat(directory, &status) == 0, "fstat");
        expect(status.st_ino == first.st_ino && status.st_nlink == 2, "the directory is another");
        must(faccessat(directory, "live", F_OK, 0) == 0 || errno == ENOENT, "access");
    }
    must(faccessat(directory, "live", F_OK, 0) == 0, "the live tree's file");
    return NULL;
}

static void join_directories(const char *mount, uint64_t round)
{
    pthread_t thread;
    struct path own = path_of("%s/%" PRIu64, work.text, round);
    must(mkdir(own.text, 0755) == 0 &&
             mkdir(path_of("%s/%" PRIu64, mount, round).text, 0755) == 0 &&
             mknod(path_of("%s/%" PRIu64 "/live", mount, round).text, S_IFREG | 0644, 0) == 0,
         "mkdir");
    int directory = open(own.text, O_PATH);
    expect(pthread_create(&thread, NULL, work_in_directory, &directory) == 0, "no thread");
    while (faccessat(directory, "own-0", F_OK, 0) < 0)
        usleep(20);
    update(mount);
    round_now++;
    pthread_join(thread, NULL);
    close(directory);
}

static int open_new(const char *name, int flags, off_t size)
{
    int fd = open(path_of("%s/%s", work.text, name).text, O_RDWR | O_CREAT | flags, 0644);
    must(fd >= 0 && ftruncate(fd, size) == 0, name);
    return fd;
}

/* Changes the live tree's file, which makes it part of the next update. */
static void spoil(const char *mount, const char *name)
{
    int fd = open(path_of("%s/%s", mount, name).text, O_WRONLY | O_APPEND);
    must(fd >= 0 && write(fd, "live", 4) == 4 && close(fd) == 0, name);
}

/* beside-updates MOUNT ROUNDS: the live tree and the transaction have the files 'log' and
 * 'mapped'. */
void probe_beside_updates(char **words)
{
    const char *mount = words[0];
    pthread_t threads[2];
    work = path_of("%s/.vofs/txn/work", mount);
    int log = open_new("log", O_APPEND, 0);
    int mapped = open_new("mapped", 0, BLOCK_BYTES);
    must(write(log, &(uint64_t){0}, sizeof(uint64_t)) > 0, "append");
    expect(pthread_create(&threads[0], NULL, append_numbers, &log) == 0 &&
               pthread_create(&threads[1], NULL, count_in_mapping, &mapped) == 0,
           "no thread");
    for (uint64_t round = 0; round < number(words[1]); round++) {
        spoil(mount, "log");
        spoil(mount, "mapped");
        join_directories(mount, round);
    }
    over = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
}

/* map-over-update MOUNT FILE OFFSET: maps the file, and closes it untouched. Then updates, and
 * prints the byte at OFFSET. */
void probe_map_over_update(char **words)
{
    size_t offset = number(words[2]);
    int fd = open(words[1], O_RDONLY);
    const volatile char *bytes = mmap(NULL, offset + 1, PROT_READ, MAP_SHARED, fd, 0);
    must(bytes != MAP_FAILED && close(fd) == 0, words[1]);
    update(words[0]);
    printf("%c\n", bytes[offset]);
}

/* plan MOUNT: begins a plan as a merging command does, prints the version of its scratch view, and
 * waits to be killed. */
void probe_plan(char **words)
{
    struct vofs_mount *handle = NULL;
    struct buffer ids = {0};
    expect(vofs_mount_open(words[0], &handle) == 0, "no mount");
    errno = -query_ask(query_open(handle), (const char *[]){"plan", "work", NULL}, &ids);
    must(errno == 0, "plan");
    const char *id = ids.data;
    for (int side = 0; side < SIDE_SCRATCH; side++)
        id += strlen(id) + 1;
    dprintf(STDOUT_FILENO, "%s\n", id);
    pause();
}

/* snapshots PATH: keeps one handle open, makes a snapshot for each line of input, and prints the
 * result. */
void probe_snapshots(char **words)
{
    struct vofs_mount *handle = NULL;
    expect(vofs_mount_open(words[0], &handle) == 0, "no tree");
    for (char name[64]; scanf("%63s", name) == 1;)
        dprintf(STDOUT_FILENO, "%s\n", strerror(-vofs_snapshot_create(handle, name)));
    vofs_mount_close(handle);
}
