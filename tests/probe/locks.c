/* Probes that hold file locks. */
#include "tests/probe/probe.h"

#include <sys/file.h>
#include <sys/wait.h>

static bool set_lock(int fd, const char *kind, bool locks)
{
    struct flock range = {.l_type = locks ? F_RDLCK : F_UNLCK, .l_start = 1000, .l_len = 1};
    return (strcmp(kind, "flock") == 0
                ? flock(fd, locks ? LOCK_SH : LOCK_UN)
                : fcntl(fd, strcmp(kind, "ofd") == 0 ? F_OFD_SETLKW : F_SETLKW, &range)) == 0;
}

/* lock posix|ofd|flock FILE: says "locked", and holds a shared lock until it is killed. */
void probe_lock(char **words)
{
    must(set_lock(open(words[1], O_RDONLY), words[0], true), words[1]);
    dprintf(STDOUT_FILENO, "locked\n");
    pause();
}

/* Takes and releases the lock until the process is killed. While the lock is held, neither the file
 * nor the name beside it may change. */
static _Noreturn void watch_under_lock(const char *mount, const char *kind)
{
    int fd = open(path_of("%s/locked", mount).text, O_RDONLY);
    struct random random = {1};
    for (;; usleep(random_below(&random, 3000))) {
        char seen[2][16] = {"", ""};
        bool has_twin[2];
        must(set_lock(fd, kind, true), "lock");
        for (int i = 0; i < 2; i++, usleep(random_below(&random, 1000))) {
            has_twin[i] = access(path_of("%s/twin", mount).text, F_OK) == 0;
            must(pread(fd, seen[i], sizeof seen[i] - 1, 0) > 0, "read");
        }
        expect(strcmp(seen[0], seen[1]) == 0 && has_twin[0] == has_twin[1],
               "a commit came while the lock was held");
        must(set_lock(fd, kind, false), "unlock");
    }
}

static void put_count(const char *path, uint64_t count)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    must(fd >= 0 && dprintf(fd, "%ju", (uintmax_t)count) > 0 && close(fd) == 0, path);
}

/* lock-race MOUNT KIND COMMITS: commits while a process keeps taking the lock. Prints how often a
 * commit was refused. */
void probe_lock_race(char **words)
{
    const char *mount = words[0];
    put_count(path_of("%s/locked", mount).text, 0);
    pid_t holder = fork();
    if (holder == 0)
        watch_under_lock(mount, words[1]);
    unsigned refusals = 0;
    for (uint64_t round = 1; round <= number(words[2]); round++) {
        struct path twin = path_of("%s/.vofs/txn/work/twin", mount);
        must(send_command(mount, "begin", "work"), "begin");
        put_count(path_of("%s/.vofs/txn/work/locked", mount).text, round);
        if (unlink(twin.text) < 0)
            put_count(twin.text, round);
        for (; !send_command(mount, "commit", "work"); refusals++)
            must(errno == ETXTBSY, "commit");
    }
    expect(waitpid(holder, NULL, WNOHANG) == 0, "the holder has failed");
    kill(holder, SIGKILL);
    waitpid(holder, NULL, 0);
    printf("%u\n", refusals);
}
