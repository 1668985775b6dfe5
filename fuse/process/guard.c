#include "fuse/process/guard.h"

#include "base/secret.h"
#include "mirror/key.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t guard = -1;
static int to_guard = -1;

/* The descriptor stays with this connection, even if a later one gets its number. */
static int open_abort_file(uint32_t connection)
{
    char path[64];
    snprintf(path, sizeof path, "/sys/fs/fuse/connections/%u/abort", connection);
    int fd = open(path, O_WRONLY);
    if (fd >= 0)
        return fd;
    /* In a container fusectl is seldom mounted, but root can use it without a mount point. */
    int context = fsopen("fusectl", 0);
    if (context < 0 || fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) < 0)
        return -1;
    snprintf(path, sizeof path, "%u/abort", connection);
    return openat(fsmount(context, 0, 0), path, O_WRONLY);
}

static _Noreturn void run_guard(pid_t daemon, int from_daemon)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    prctl(PR_SET_NAME, "vofs-guard");
    prctl(PR_SET_PDEATHSIG, SIGUSR1);
    dup2(from_daemon, STDIN_FILENO);
    closefrom(STDIN_FILENO + 1);
    setsid();
    shutdown(STDIN_FILENO, SHUT_WR);

    uint32_t connection;
    if (chdir("/") < 0 || read(STDIN_FILENO, &connection, sizeof connection) != sizeof connection)
        _exit(0);
    int fd = open_abort_file(connection);
    if (fd < 0 || getppid() != daemon)
        _exit(0);
    for (siginfo_t info; sigwaitinfo(&all, &info) != SIGUSR1 || info.si_pid != daemon;)
        continue;
    _exit(write(fd, "1", 1) < 0);
}

void guard_start(struct secret *passphrase, struct mirror_key *key)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return;
    pid_t daemon = getpid();
    guard = fork();
    if (guard == 0) {
        secret_wipe(passphrase);
        sodium_free(key);
        run_guard(daemon, ends[0]);
    }
    close(ends[0]);
    to_guard = ends[1];
    /* The guard ends its side of the stream once it has closed the caller's descriptors. */
    (void)TEMP_FAILURE_RETRY(recv(to_guard, &(char){0}, 1, 0));
}

void guard_watch(uint32_t connection)
{
    if (write(to_guard, &connection, sizeof connection) < 0)
        guard_stop();
}

void guard_stop(void)
{
    if (guard > 0 && kill(guard, SIGKILL) == 0)
        waitpid(guard, NULL, 0);
    if (to_guard >= 0)
        close(to_guard);
    guard = -1;
    to_guard = -1;
}
