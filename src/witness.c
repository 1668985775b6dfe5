#include "src/witness.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    WAKE_PAUSE_MS = 100
};

/* A signal that pkill(1) sent to both would pass for the group's. */
static void drop_name(void)
{
    FILE *line = fopen("/proc/self/cmdline", "re");
    size_t length = 0;
    while (line && fgetc(line) != EOF)
        length++;
    memset(program_invocation_name, 0, length);
    prctl(PR_SET_NAME, "witness");
}

static bool take_pending(int signal)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, signal);
    return sigtimedwait(&only, NULL, &(struct timespec){0}) == signal;
}

static _Noreturn void watch(int socket, pid_t parent, pid_t child)
{
    drop_name();
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || chdir("/") < 0 || dup2(socket, STDIN_FILENO) < 0)
        _exit(EXIT_FAILURE);
    closefrom(STDIN_FILENO + 1);
    struct pollfd waits[] = {{STDIN_FILENO, POLLIN, 0}, {pidfd_open(child, 0), POLLIN, 0}};
    for (bool has_ended = false;; has_ended |= waits[1].revents != 0) {
        int signal;
        if (poll(waits, has_ended ? 1 : 2, has_ended ? WAKE_PAUSE_MS : -1) == 0)
            kill(parent, SIGCONT);
        if (waits[0].revents != 0 &&
            (read(STDIN_FILENO, &signal, sizeof signal) != sizeof signal ||
             write(STDIN_FILENO, &(bool){take_pending(signal)}, sizeof(bool)) < 0))
            _exit(EXIT_SUCCESS);
    }
}

struct witness witness_start(pid_t child)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return (struct witness){-1, -1};
    pid_t parent = getpid();
    struct witness witness = {fork(), ends[0]};
    if (witness.pid == 0)
        watch(ends[1], parent, child);
    close(ends[1]);
    return witness;
}

/* The kernel goes through a group from its newest member, so the witness has the signal by now. */
bool witness_saw(const struct witness *witness, int signal)
{
    bool saw = false;
    siginfo_t stopped = {0}; /* and then it cannot answer */
    return witness->pid > 0 &&
           waitid(P_PID, (id_t)witness->pid, &stopped, WSTOPPED | WNOHANG | WNOWAIT) == 0 &&
           stopped.si_pid == 0 && send(witness->socket, &signal, sizeof signal, MSG_NOSIGNAL) > 0 &&
           read(witness->socket, &saw, sizeof saw) > 0 && saw;
}

void witness_stop(const struct witness *witness)
{
    if (witness->pid > 0 && kill(witness->pid, SIGKILL) == 0)
        waitpid(witness->pid, NULL, 0);
    if (witness->socket >= 0)
        close(witness->socket);
}
