/* Races with other programs for the kernel's caches and locks. */
#include "backing/backing.h"
#include "tests/probe/probe.h"

#include <dirent.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/xattr.h>

enum {
    RIVALS = 3,
    APPENDERS_MAX = 200,
    LENGTHS = 9000
};

static const char *mount;
static atomic_bool over;

static void look_at(const char *name)
{
    char bytes[LENGTHS];
    struct stat status;
    int fd = open(path_of("%s/%s", mount, name).text, O_RDONLY);
    if (fd < 0)
        return;
    if (fstat(fd, &status) == 0 && read(fd, bytes, sizeof bytes) > 0 && bytes[0] % 2)
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    close(fd);
}

static void *look(void *context)
{
    while (!over) {
        look_at("changed");
        look_at("flickers");
        DIR *listing = opendir(mount);
        must(listing != NULL, mount);
        while (readdir(listing))
            continue;
        closedir(listing);
    }
    return NULL;
}

/* Each rmdir takes the kernel's locks on the top directory and on .vofs, in that order. */
static void *meddle(void *context)
{
    while (!over) {
        expect(rmdir(path_of("%s/.vofs", mount).text) < 0, ".vofs was removed");
        usleep(100);
    }
    return NULL;
}

/* Fills in the round's content, and returns its length. Every other round keeps the length of the
 * one before. */
static size_t make_content(uint64_t round, char bytes[LENGTHS])
{
    size_t length = 1 + round / 2 * 2711 % (LENGTHS - 1);
    memset(bytes, (int)('a' + round % 26), length);
    return length;
}

static void change_in_work(uint64_t round)
{
    char bytes[LENGTHS];
    size_t length = make_content(round, bytes);
    struct path flickers = path_of("%s/.vofs/txn/work/flickers", mount);
    must(send_command(mount, "begin", "work"), "begin");
    int fd =
        open(path_of("%s/.vofs/txn/work/changed", mount).text, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    must(fd >= 0 && write(fd, bytes, length) == (ssize_t)length && close(fd) == 0, "write");
    must((round % 2 ? unlink(flickers.text) : mknod(flickers.text, S_IFREG | 0644, 0)) == 0,
         flickers.text);
}

static void check_round(uint64_t round)
{
    char bytes[LENGTHS];
    char seen[LENGTHS];
    size_t length = make_content(round, bytes);
    struct stat status;
    int fd = open(path_of("%s/changed", mount).text, O_RDONLY);
    must(fd >= 0 && fstat(fd, &status) == 0, "changed");
    expect(status.st_size == (off_t)length && read(fd, seen, sizeof seen) == (ssize_t)length &&
               memcmp(seen, bytes, length) == 0,
           "round %" PRIu64 " shows old content", round);
    close(fd);
    expect((access(path_of("%s/flickers", mount).text, F_OK) < 0) == round % 2,
           "round %" PRIu64 " shows an old name", round);
}

/* race MOUNT ROUNDS */
void probe_race(char **words)
{
    pthread_t threads[RIVALS];
    mount = words[0];
    for (size_t i = 0; i < RIVALS; i++)
        expect(pthread_create(&threads[i], NULL, look, NULL) == 0, "no thread");
    for (uint64_t round = 0; round < number(words[1]); round++) {
        change_in_work(round);
        must(send_command(mount, "commit", "work"), "commit");
        check_round(round);
    }
    over = true;
    for (size_t i = 0; i < RIVALS; i++)
        pthread_join(threads[i], NULL);
}

/* meddle MOUNT ROUNDS: a commit that meddle() stalls is refused, and succeeds once that has
 * stopped. */
void probe_meddle(char **words)
{
    mount = words[0];
    for (uint64_t round = 0; round < number(words[1]); round++) {
        pthread_t thread;
        change_in_work(round);
        over = false;
        expect(pthread_create(&thread, NULL, meddle, NULL) == 0, "no thread");
        usleep(1000);
        bool is_committed = send_command(mount, "commit", "work");
        must(is_committed || errno == ETIMEDOUT, "commit");
        over = true;
        pthread_join(thread, NULL);
        must(is_committed || send_command(mount, "commit", "work"), "second commit");
        check_round(round);
    }
}

static void *commit_named(void *name)
{
    must(send_command(mount, "commit", name), "commit");
    over = true;
    return NULL;
}

/* rename MOUNT TRANSACTION FROM TO: commits, and renames as soon as the daemon has switched. */
void probe_rename(char **words)
{
    pthread_t thread;
    mount = words[0];
    struct path from = path_of("%s/%s", mount, words[2]);
    char before[32] = "";
    char now[32] = "";
    must(getxattr(mount, "user.vofs.version", before, sizeof before - 1) > 0, mount);
    must(access(from.text, F_OK) == 0, from.text);
    expect(pthread_create(&thread, NULL, commit_named, words[1]) == 0, "no thread");
    do
        must(getxattr(mount, "user.vofs.version", now, sizeof now - 1) > 0, mount);
    while (!over && strcmp(before, now) == 0);
    must(rename(from.text, path_of("%s/%s", mount, words[3]).text) == 0, "rename");
    pthread_join(thread, NULL);
}

static void *append_on(void *context)
{
    while (!over)
        must(write(*(const int *)context, "more", 4) == 4, "append");
    return NULL;
}

/* append MOUNT FILES: rolls back while that many threads append, each to a file that shrinks. */
void probe_append(char **words)
{
    static struct {
        pthread_t thread;
        int fd;
    } appenders[APPENDERS_MAX];
    size_t count = min_u64(number(words[1]), APPENDERS_MAX);
    mount = words[0];
    for (size_t i = 0; i < count; i++) {
        appenders[i].fd =
            open(path_of("%s/%zu", mount, i).text, O_WRONLY | O_CREAT | O_APPEND, 0644);
        must(appenders[i].fd >= 0, "open");
    }
    must(send_command(mount, "snapshot", "empty"), "snapshot");
    for (size_t i = 0; i < count; i++)
        expect(pthread_create(&appenders[i].thread, NULL, append_on, &appenders[i].fd) == 0,
               "no thread");
    for (int round = 0; round < 4; round++) {
        usleep(300000);
        must(send_command(mount, "rollback", "empty"), "rollback");
    }
    over = true;
    for (size_t i = 0; i < count; i++)
        pthread_join(appenders[i].thread, NULL);
}

/* close-slowly IMAGE: takes longer to close the image than any program waits for an image that is
 * in use. */
void probe_close_slowly(char **words)
{
    struct backing *backing = NULL;
    expect(backing_open_path(words[0], BACKING_WRITE, &backing, &(struct error){0}) == 0, "in use");
    backing_path_closing(backing);
    must(puts("closing") >= 0 && fflush(stdout) == 0, "write");
    sleep(3);
    backing->ops->close(backing);
}
