/* Whole commands, timed from before the fork until they have been waited for. */
#include "bench/work.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Runs the command with `ends[1]` as its output, and reads `ends[0]` until it has ended. Closes
 * both.
 */
static void run_into(char **command, const int ends[2])
{
    posix_spawn_file_actions_t actions;
    pid_t child = 0;
    errno = posix_spawn_file_actions_init(&actions);
    must(errno == 0, "spawn");
    errno = posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    must(errno == 0, "spawn");
    errno = posix_spawnp(&child, command[0], &actions, NULL, command, environ);
    must(errno == 0, command[0]);
    posix_spawn_file_actions_destroy(&actions);
    close_file(ends[1]);

    static char output[64 * KIB];
    for (ssize_t length = 1; length > 0;) {
        length = read(ends[0], output, sizeof output);
        must(length >= 0 || errno == EIO, "output"); /* a terminal ends with EIO */
    }
    close_file(ends[0]);
    await_child(child);
}

/* The output goes to a pipe, because GNU tar reads no file if it goes to /dev/null. */
static void run_command(char **command)
{
    int ends[2];
    must(pipe2(ends, O_CLOEXEC) == 0, "pipe");
    /* A larger pipe only makes the two processes wake each other less often, so a failure is
     * ignored. */
    (void)fcntl(ends[0], F_SETPIPE_SZ, (int)MIB);
    run_into(command, ends);
}

void work_time_on_terminal(char **arguments)
{
    int ends[2] = {posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC)};
    must(ends[0] >= 0 && unlockpt(ends[0]) == 0, "terminal");
    ends[1] = open_file(ptsname(ends[0]), O_RDWR | O_NOCTTY | O_CLOEXEC);
    must(ioctl(ends[1], TIOCSWINSZ, &(struct winsize){.ws_row = 24, .ws_col = 80}) == 0,
         "terminal");
    double start_s = now_s();
    run_into(arguments, ends);
    tell("seconds", now_s() - start_s);
}

void work_time(char **arguments)
{
    double start_s = now_s();
    run_command(arguments);
    tell("seconds", now_s() - start_s);
}

/* Times a command until its changes are durable. No single call achieves that on every peer: syncfs
 * does not reach a FUSE daemon, and a daemon that keeps its files on the host passes on an fsync
 * only for the one file. */
void work_time_durable(char **arguments)
{
    int top = open_file(arguments[0], O_RDONLY);
    int host = open_file(arguments[1], O_RDONLY);
    double start_s = now_s();
    run_command(arguments + 2);
    must(fsync(top) == 0, "fsync");
    must(syncfs(top) == 0, "syncfs");
    must(syncfs(host) == 0, "syncfs");
    tell("seconds", now_s() - start_s);
    close_file(host);
    close_file(top);
}

/* Takes snapshots. Each differs from the one before by a new file, and by one block of a file that
 * they all have. */
void work_snapshots(char **arguments)
{
    uint32_t count = count_of(arguments[1]);
    struct random random = {7};
    must(chdir(arguments[0]) == 0, arguments[0]);
    make_directory("past");
    int common = open_file("past/common", O_WRONLY | O_CREAT | O_EXCL);
    for (uint32_t i = 0; i < count; i++) {
        uint8_t block[BLOCK_BYTES];
        random_fill(&random, block, sizeof block);
        write_at(common, block, sizeof block, random_below(&random, 16) * BLOCK_BYTES);
        char name[32];
        snprintf(name, sizeof name, "past/%" PRIu32, i);
        int fd = open_file(name, O_WRONLY | O_CREAT | O_EXCL);
        write_at(fd, block, 100, 0);
        close_file(fd);
        int length = snprintf(name, sizeof name, "past-%" PRIu32, i);
        must(setxattr(".vofs", "user.vofs.snapshot", name, (size_t)length, 0) == 0, "snapshot");
    }
    close_file(common);
}
