#include "src/confine/subreaper.h"

#include "api/launch.h"
#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "src/confine/filter.h"
#include "src/confine/launch.h"
#include "src/confine/plan.h"
#include "src/confine/policy.h"
#include "src/confine/processes.h"

#include <errno.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    WAKE_PAUSE_MS = 100
};

struct subreaper {
    pid_t parent;
    int socket;   /* to vofs, or -1 once vofs has gone */
    int children; /* a signalfd for SIGCHLD */
    struct policy policy;
    struct launched command;
    bool has_ended; /* the command has ended */
    /* vofs has not acknowledged EVENT_ENDED yet. It may have stopped itself along with the command,
     * so it is sent SIGCONT until it does. */
    bool must_wake;
};

/* Erases our command line. Otherwise 'pkill -f' would signal both vofs and this process, and the
 * signal probe would conclude that the whole group had got the signal. */
static void hide_command_line(void)
{
    FILE *line = fopen("/proc/self/cmdline", "re");
    size_t length = 0;
    while (line && fgetc(line) != EOF)
        length++;
    if (line)
        fclose(line);
    memset(program_invocation_name, 0, length);
}

static int compare_descriptors(const void *a, const void *b)
{
    return *(const int *)a - *(const int *)b;
}

/* Closes every inherited descriptor. This process may outlive vofs, and must then keep no pipe
 * open, no mount busy and no lease alive. */
static void close_other_descriptors(const struct subreaper *self)
{
    const int own[] = {self->socket, self->children, self->command.listener};
    struct buffer list = {0};
    if (buffer_append(&list, own, sizeof own) < 0 ||
        buffer_append(&list, self->policy.locks.data, self->policy.locks.length) < 0)
        _exit(EXIT_FAILURE);
    int *kept = list.data;
    int next = 0;
    qsort(kept, list.length / sizeof *kept, sizeof *kept, compare_descriptors);
    for (size_t i = 0; i < list.length / sizeof *kept; next = kept[i++] + 1)
        while (next < kept[i])
            close(next++);
    closefrom(next);
    buffer_free(&list);
}

static void send_event(const struct subreaper *self, const struct run_event *event)
{
    (void)send(self->socket, event, sizeof *event, MSG_NOSIGNAL);
}

/* Collects the children that have changed state, and tells vofs if the command has stopped or
 * ended. Returns whether any child is left. */
static bool reap(struct subreaper *self)
{
    struct run_event event = {.id_in_proc = processes_own_id()};
    bool had_ended = self->has_ended;
    pid_t pid;
    for (int status; (pid = waitpid(-1, &status, WNOHANG | WUNTRACED)) > 0;) {
        if (pid != self->command.pid || self->has_ended)
            continue;
        event.status = status;
        self->has_ended = !WIFSTOPPED(status);
        event.kind = self->has_ended ? EVENT_ENDED : EVENT_STOPPED;
        if (!self->has_ended)
            send_event(self, &event);
    }
    if (self->has_ended && !had_ended) {
        event.has_leftovers = pid == 0;
        event.was_confined = self->command.has_executed && !self->policy.allows_all;
        self->must_wake = self->socket >= 0;
        send_event(self, &event);
    }
    return pid == 0;
}

/* The signal probe: returns whether a signal that vofs has received was sent to the whole process
 * group, and consumes our copy. The kernel signals a group from its newest member to its oldest, so
 * our copy is pending by the time vofs has its own. A copy that vofs or the command sent was meant
 * for this process alone, and does not count. */
static bool probe_group_signal(const struct subreaper *self, int number)
{
    sigset_t only;
    siginfo_t info;
    sigemptyset(&only);
    sigaddset(&only, number);
    return sigtimedwait(&only, &info, &(struct timespec){0}) == number &&
           (info.si_code > 0 || (info.si_pid != self->parent && info.si_pid != self->command.pid));
}

/* Reads one message from vofs. Sends its signal to the command, unless the command has already
 * received it or was its sender. */
static void handle_relayed_signal(struct subreaper *self)
{
    pid_t command = self->command.pid;
    struct relayed_signal signal = {0};
    if (read(self->socket, &signal, sizeof signal) <= 0) {
        close(self->socket);
        self->socket = -1;
        signal.number = SIGKILL; /* killing vofs kills the command */
    }
    if (signal.number == 0 || self->socket < 0)
        self->must_wake = false;
    if (signal.number == 0 || self->has_ended)
        return;
    bool has_had_it = probe_group_signal(self, signal.number) && getpgid(command) == getpgrp();
    if (!has_had_it && signal.sender != command)
        kill(command, signal.number);
}

static void supervise(struct subreaper *self)
{
    while (reap(self) || self->must_wake) {
        struct pollfd waits[] = {{self->children, POLLIN, 0},
                                 {self->socket, POLLIN, 0},
                                 {self->command.listener, POLLIN, 0}};
        if (poll(waits, COUNT_OF(waits), self->must_wake ? WAKE_PAUSE_MS : -1) == 0)
            kill(self->parent, SIGCONT);
        if (waits[0].revents != 0 && read(self->children, &(struct signalfd_siginfo){0},
                                          sizeof(struct signalfd_siginfo)) < 0)
            return;
        if (waits[1].revents != 0)
            handle_relayed_signal(self);
        if (waits[2].revents & POLLIN)
            filter_answer(self->command.listener, &self->policy);
        else if (waits[2].revents != 0)
            self->command.listener = -1; /* no process is under the filter any more */
    }
}

static bool start(struct subreaper *self, const struct run_plan *plan,
                  const struct inherited_signals *signals)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGCHLD);
    self->children = signalfd(-1, &set, SFD_CLOEXEC);
    if (self->children < 0 || prctl(PR_SET_CHILD_SUBREAPER, 1) < 0) {
        console_error(plan->words[0], "cannot be started: %s", strerror(errno));
        return false;
    }
    if (!policy_build(plan, &self->policy))
        return false;
    /* Discard the pending signals. They were sent before the command existed, so the copies that
     * vofs relays must be delivered to it. */
    sigfillset(&set);
    while (sigtimedwait(&set, NULL, &(struct timespec){0}) > 0)
        continue;
    return launch(&self->policy, signals, &self->command);
}

void subreaper_run(const struct run_plan *plan, const struct inherited_signals *signals, int socket)
{
    struct subreaper self = {.parent = getppid(), .socket = socket};
    /* The new name hides this process from pkill(1). It is set before the command starts, since a
     * vofs in the command looks for it among its ancestors. */
    prctl(PR_SET_NAME, RUN_SUBREAPER_NAME);
    if (start(&self, plan, signals)) {
        hide_command_line();
        close_other_descriptors(&self);
        if (chdir("/") == 0)
            supervise(&self);
    } else {
        send_event(&self, &(struct run_event){.kind = EVENT_NOT_STARTED});
    }
    launch_clean_up(&self.command);
    policy_free(&self.policy);
    _exit(EXIT_SUCCESS);
}
