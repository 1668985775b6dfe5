#include "src/child.h"

#include "base/console.h"
#include "src/witness.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EXIT_CANNOT_RUN = 126,
    EXIT_NOT_FOUND = 127,
    EXIT_SIGNALLED = 128,
};

struct launch {
    const struct child_plan *plan;
    char *directory; /* the working one, or NULL if it has no name */
    pid_t parent;
    sigset_t mask; /* as we were started with */
};

static struct sigaction inherited_on_child;

void child_init(void)
{
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &inherited_on_child);
}

/* What a child tells if it gives up before the command. */
struct failure {
    bool in_namespace;
    int error;
};

static int write_setting(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    int result = fd < 0 || write(fd, text, strlen(text)) < 0 ? -errno : 0;
    if (fd >= 0)
        close(fd);
    return result;
}

/* The user keeps their ids, and the rights that they gain here end at exec. */
static int enter_user_namespace(void)
{
    char users[64];
    char groups[64];
    snprintf(users, sizeof users, "%u %u 1", geteuid(), geteuid());
    snprintf(groups, sizeof groups, "%u %u 1", getegid(), getegid());
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) < 0)
        return -errno;
    int result = write_setting("/proc/self/setgroups", "deny");
    if (result == 0)
        result = write_setting("/proc/self/uid_map", users);
    return result < 0 ? result : write_setting("/proc/self/gid_map", groups);
}

static int enter_namespace(const struct child_plan *plan)
{
    int result = unshare(CLONE_NEWNS) == 0 ? 0 : enter_user_namespace();
    if (result == 0 && (mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0 ||
                        mount(plan->transaction, plan->root, NULL, MS_BIND, NULL) < 0))
        return -errno;
    return result;
}

/* The working directory from the root of the mount, or NULL if it is outside. */
static const char *within_mount(const struct launch *launch)
{
    size_t length = strlen(launch->plan->root);
    if (!launch->directory || strncmp(launch->directory, launch->plan->root, length) != 0)
        return NULL;
    const char *rest = launch->directory + length;
    return rest[0] == '/' || rest[0] == '\0' ? rest : NULL;
}

/* Whether relative paths would lead into the live tree from a place that the command's has not. */
static bool is_astray(const struct launch *launch)
{
    struct stat here;
    struct stat root;
    if (within_mount(launch))
        return false;
    return stat(".", &here) < 0
               ? errno == ESTALE
               : stat(launch->plan->root, &root) == 0 && here.st_dev == root.st_dev;
}

/* The working directory is still that of the live tree, until it is entered anew. */
static int enter_directory(const struct launch *launch, bool has_namespace)
{
    const char *rest = within_mount(launch);
    if (has_namespace)
        return rest && chdir(launch->directory) < 0 ? -errno : 0;
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s%s", launch->plan->transaction, rest ? rest : "");
    return chdir(path) < 0 || setenv("PWD", path, 1) < 0 ? -errno : 0;
}

static _Noreturn void become_command(const struct launch *launch, bool has_namespace, int pipe)
{
    struct failure failure = {true, has_namespace ? enter_namespace(launch->plan) : 0};
    if (failure.error == 0)
        failure = (struct failure){false, enter_directory(launch, has_namespace)};
    if (failure.error < 0)
        _exit(write(pipe, &failure, sizeof failure) < 0 ? EXIT_CANNOT_RUN : EXIT_FAILURE);
    /* Killing vofs kills the command, as it would have without vofs. */
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != launch->parent)
        _exit(EXIT_CANNOT_RUN);
    sigaction(SIGCHLD, &inherited_on_child, NULL);
    sigprocmask(SIG_SETMASK, &launch->mask, NULL);
    const char *program = launch->plan->words[0];
    execvp(program, launch->plan->words);
    int error = errno;
    console_error(program, "%s",
                  error == ENOENT && !strchr(program, '/') ? "command not found" : strerror(error));
    _exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

/* Returns the child, or -1 with `*failure` set. */
static pid_t start(const struct launch *launch, bool has_namespace, struct failure *failure)
{
    int ends[2];
    *failure = (struct failure){0};
    if (pipe2(ends, O_CLOEXEC) < 0) {
        failure->error = -errno;
        return -1;
    }
    pid_t child = fork();
    if (child == 0)
        become_command(launch, has_namespace, ends[1]);
    failure->error = child < 0 ? -errno : 0;
    close(ends[1]);
    if (child > 0 && read(ends[0], failure, sizeof *failure) == sizeof *failure) {
        waitpid(child, NULL, 0);
        child = -1;
    }
    close(ends[0]);
    return child;
}

/* Lets a signal that is blocked do to us what it does by default. */
static void suffer(int number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    signal(number, SIG_DFL);
    raise(number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    sigprocmask(SIG_BLOCK, &only, NULL);
}

/* What is sent to us is meant for the child, but it has by itself what went to a group of both. */
static void pass_on(const siginfo_t *info, pid_t child, const struct witness *witness)
{
    bool went_to_group = witness_saw(witness, info->si_signo);
    bool is_our_own = info->si_code <= 0 && (info->si_pid == child || info->si_pid == witness->pid);
    if (!is_our_own && !(went_to_group && getpgid(child) == getpgrp()))
        kill(child, info->si_signo);
}

static int stand_in(pid_t child, const sigset_t *signals)
{
    struct witness witness = witness_start(child);
    for (;;) {
        siginfo_t info;
        int number = sigwaitinfo(signals, &info);
        int status;
        if (number > 0 && number != SIGCHLD)
            pass_on(&info, child, &witness);
        if (number != SIGCHLD || waitpid(child, &status, WNOHANG | WUNTRACED) != child)
            continue;
        if (!WIFSTOPPED(status)) {
            witness_stop(&witness);
            return status;
        }
        suffer(WSTOPSIG(status));
    }
}

int child_run(const struct child_plan *plan, int *status)
{
    struct launch launch = {.plan = plan, .directory = getcwd(NULL, 0), .parent = getpid()};
    if (is_astray(&launch)) {
        console_error(
            plan->words[0],
            "cannot be started here: the working directory is in the mount, but has "
            "been moved or removed, or was reached through another mount point; cd to it anew");
        free(launch.directory);
        return -ESTALE;
    }
    sigset_t signals;
    sigfillset(&signals);
    sigprocmask(SIG_BLOCK, &signals, &launch.mask);
    fflush(NULL);

    struct failure failure;
    pid_t child = start(&launch, true, &failure);
    if (child < 0 && failure.in_namespace) {
        console_error(plan->root,
                      "warning: namespaces are not allowed here (%s), so the command runs in the "
                      "transaction's own directory, and absolute paths reach the live tree",
                      strerror(-failure.error));
        child = start(&launch, false, &failure);
    }
    if (child < 0)
        console_error(plan->words[0],
                      "cannot be started, as the transaction lacks this directory (%s); cd into "
                      "the live tree",
                      strerror(-failure.error));
    else
        *status = stand_in(child, &signals);
    while (sigtimedwait(&signals, NULL, &(struct timespec){0}) > 0)
        continue; /* they were meant for the child */
    sigprocmask(SIG_SETMASK, &launch.mask, NULL);
    free(launch.directory);
    return child < 0 ? failure.error : 0;
}

int child_follow(int status)
{
    if (WIFEXITED(status))
        return WEXITSTATUS(status);
    fflush(NULL);
    prctl(PR_SET_DUMPABLE, 0); /* the core that matters is the child's */
    suffer(WTERMSIG(status));
    return EXIT_SIGNALLED + WTERMSIG(status);
}
