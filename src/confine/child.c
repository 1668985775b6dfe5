#include "src/confine/child.h"

#include "base/arith.h"
#include "base/console.h"
#include "src/confine/launch.h"
#include "src/confine/plan.h"
#include "src/confine/subreaper.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EXIT_SIGNALLED = 128
};

static struct inherited_signals inherited;
static volatile sig_atomic_t interruption;
/* Whether we were in the foreground of the terminal on standard input when last started or
 * continued. */
static bool is_in_foreground;

void child_init(void)
{
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &inherited.on_child);
    sigaction(SIGPIPE, NULL, &inherited.on_pipe);
}

/* Raises a signal that is blocked, with its default action, which may stop or kill this process. */
static void raise_default(int number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    signal(number, SIG_DFL);
    raise(number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    sigprocmask(SIG_BLOCK, &only, NULL);
}

static void relay(const struct child *child, struct relayed_signal signal)
{
    (void)send(child->socket, &signal, sizeof signal, MSG_NOSIGNAL);
}

/* Reads one signal from the signalfd `signals`, and relays it to the subreaper. Signals that are
 * sent to vofs are meant for the command. */
static void forward_signal(const struct child *child, int signals)
{
    struct signalfd_siginfo info;
    if (read(signals, &info, sizeof info) < 0 || info.ssi_signo == SIGCHLD)
        return;
    pid_t sender = info.ssi_code <= 0 ? (pid_t)info.ssi_pid : 0;
    if (info.ssi_signo == SIGCONT) {
        pid_t group = tcgetpgrp(STDIN_FILENO); /* fails after a hangup, which also sends SIGCONT */
        if (group > 0 && sender != child->subreaper)
            is_in_foreground = group == getpgrp();
        kill(child->subreaper, SIGCONT); /* the whole group may have been stopped */
    }
    if (sender != child->subreaper)
        relay(child, (struct relayed_signal){(int)info.ssi_signo, sender});
}

/* Forwards signals, and stops this process whenever the command stops, until the command has ended
 * or failed to start. */
static void forward_until_end(struct child *child, int signals)
{
    for (;;) {
        struct pollfd waits[] = {{signals, POLLIN, 0}, {child->socket, POLLIN, 0}};
        (void)poll(waits, COUNT_OF(waits), -1);
        if (waits[0].revents != 0)
            forward_signal(child, signals);
        if (waits[1].revents == 0)
            continue;
        /* If the subreaper was killed, the kernel has killed the command too. */
        if (read(child->socket, &child->end, sizeof child->end) <= 0)
            child->end = (struct run_event){.kind = EVENT_ENDED, .status = W_EXITCODE(0, SIGKILL)};
        if (child->end.kind != EVENT_STOPPED)
            break;
        raise_default(WSTOPSIG(child->end.status));
    }
    relay(child, (struct relayed_signal){0});
}

/* If the command was a shell that got killed, its dead process group still has the terminal, and
 * reading from that would stop vofs. Takes the terminal back in that case. */
static void reclaim_terminal(void)
{
    int terminal = open("/dev/tty", O_RDONLY | O_CLOEXEC);
    pid_t group = terminal < 0 ? -1 : tcgetpgrp(terminal);
    if (group > 0 && kill(-group, 0) < 0 && errno == ESRCH)
        tcsetpgrp(terminal, getpgrp());
    close(terminal);
}

static void record_interruption(int number)
{
    interruption = number;
}

static void catch_interruptions(void)
{
    static const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        /* A second signal kills vofs, except for SIGHUP: one hangup can send it twice, from the
         * kernel and from the shell. */
        struct sigaction action = {.sa_handler = record_interruption,
                                   .sa_flags = numbers[i] == SIGHUP ? 0 : (int)SA_RESETHAND};
        struct sigaction before;
        if (sigaction(numbers[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN)
            sigaction(numbers[i], &action, NULL);
    }
}

/* The command's status does not show a hangup: a shell whose terminal is closed may take that for
 * the end of its input, and exit with 0. */
static bool has_lost_terminal(void)
{
    struct sigaction on_hangup;
    struct pollfd terminal = {STDIN_FILENO, 0, 0};
    return is_in_foreground && sigaction(SIGHUP, NULL, &on_hangup) == 0 &&
           on_hangup.sa_handler != SIG_IGN && poll(&terminal, 1, 0) > 0 &&
           (terminal.revents & POLLHUP);
}

int child_interruption(void)
{
    return interruption;
}

static bool start(const struct run_plan *plan, struct child *child)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return false;
    child->subreaper = fork();
    if (child->subreaper == 0) {
        close(ends[0]);
        subreaper_run(plan, &inherited, ends[1]);
    }
    if (child->subreaper > 0)
        child->socket = ends[0];
    else
        close(ends[0]);
    close(ends[1]);
    return child->subreaper > 0;
}

bool child_run(const struct run_plan *plan, struct child *child)
{
    *child = (struct child){.socket = -1, .end.kind = EVENT_NOT_STARTED};
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &inherited.mask);
    fflush(NULL);
    is_in_foreground = tcgetpgrp(STDIN_FILENO) == getpgrp();
    int signals = signalfd(-1, &all, SFD_CLOEXEC);
    if (signals >= 0 && start(plan, child))
        forward_until_end(child, signals);
    else
        console_error(plan->words[0], "cannot be started: %s", strerror(errno));
    close(signals);
    reclaim_terminal();
    catch_interruptions();
    if (has_lost_terminal())
        interruption = SIGHUP;
    while (sigtimedwait(&all, NULL, &(struct timespec){0}) > 0)
        continue; /* discard pending signals, which were meant for the command */
    sigprocmask(SIG_SETMASK, &inherited.mask, NULL);
    return child->end.kind == EVENT_ENDED;
}

bool child_await_all(struct child *child, int timeout_ms)
{
    if (child->socket >= 0 && poll(&(struct pollfd){child->socket, POLLIN, 0}, 1, timeout_ms) > 0) {
        close(child->socket);
        child->socket = -1;
        (void)TEMP_FAILURE_RETRY(waitpid(child->subreaper, NULL, 0));
    }
    return child->socket < 0;
}

/* If there are no leftovers, the wait is short: the subreaper only has to remove its
 * placeholders. */
void child_release(struct child *child)
{
    if (!child_await_all(child, child->end.has_leftovers ? 0 : -1))
        close(child->socket);
    child->socket = -1;
}

int exit_status_of(int status)
{
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_SIGNALLED + WTERMSIG(status);
}

int child_propagate_status(int status)
{
    if (WIFSIGNALED(status)) {
        fflush(NULL);
        prctl(PR_SET_DUMPABLE, 0); /* do not overwrite the command's core dump */
        raise_default(WTERMSIG(status));
    }
    return exit_status_of(status);
}
