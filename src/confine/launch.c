#include "src/confine/launch.h"

#include "base/buffer.h"
#include "base/console.h"
#include "src/cli/paths.h"
#include "src/confine/filter.h"
#include "src/confine/landlock.h"
#include "src/confine/namespace.h"
#include "src/confine/plan.h"
#include "src/confine/policy.h"
#include "src/confine/processes.h"
#include "src/confine/ssh_config.h"
#include "src/confine/user_namespace.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/capability.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EXIT_CANNOT_RUN = 126,
    EXIT_NOT_FOUND = 127,
};

struct attempt {
    const struct policy *policy;
    const struct inherited_signals *signals;
    char *directory; /* the working directory, or NULL if it has no path */
    pid_t parent;
    enum confinement confinement;
    int socket; /* the child's socket to its parent; a successful exec closes it */
};

/* A message from the child to its parent before the exec. The parent sees NOTICE_NONE when the
 * socket closes. */
struct notice {
    enum notice_kind {
        NOTICE_NONE,
        /* Carries the child's directory in /proc. The parent replies with an int: 0 or a negative
         * errno. */
        NOTICE_MAP_IDS,
        NOTICE_LISTENER,    /* carries the listener of the seccomp filter */
        NOTICE_UNAVAILABLE, /* the host refuses this confinement; `error` says why */
        NOTICE_FAILED,      /* the reason has been printed */
        NOTICE_NOT_EXECUTED,
    } kind;
    int error;
};

union descriptor_room {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
};

/* Sends a notice, together with the descriptor `fd` unless that is -1. */
static int notify(int socket, struct notice notice, int fd)
{
    union descriptor_room room = {.bytes = {0}};
    room.header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(&room.header), &fd, sizeof fd);
    struct msghdr message = {.msg_iov = &(struct iovec){&notice, sizeof notice},
                             .msg_iovlen = 1,
                             .msg_control = fd >= 0 ? &room : NULL,
                             .msg_controllen = fd >= 0 ? sizeof room : 0};
    return sendmsg(socket, &message, MSG_NOSIGNAL) < 0 ? -errno : 0;
}

static struct notice receive(int socket, int *fd)
{
    struct notice notice = {NOTICE_NONE, 0};
    union descriptor_room room;
    struct msghdr message = {.msg_iov = &(struct iovec){&notice, sizeof notice},
                             .msg_iovlen = 1,
                             .msg_control = &room,
                             .msg_controllen = sizeof room};
    *fd = -1;
    if (recvmsg(socket, &message, MSG_CMSG_CLOEXEC) > 0 && message.msg_controllen > 0)
        memcpy(fd, CMSG_DATA(&room.header), sizeof *fd);
    return notice;
}

static _Noreturn void give_up(const struct attempt *attempt, enum notice_kind kind, int error)
{
    (void)notify(attempt->socket, (struct notice){kind, error}, -1);
    _exit(EXIT_CANNOT_RUN);
}

static int enter_user_namespace(const struct attempt *attempt)
{
    int self = open("/proc/self", O_PATH | O_CLOEXEC);
    if (self < 0 || unshare(CLONE_NEWUSER | CLONE_NEWNS) < 0)
        return -errno;
    int result = notify(attempt->socket, (struct notice){NOTICE_MAP_IDS, 0}, self);
    return result == 0 && read(attempt->socket, &result, sizeof result) <= 0 ? -EPIPE : result;
}

static void confine_by_namespace(const struct attempt *attempt)
{
    const struct policy *policy = attempt->policy;
    uint64_t bounds = capabilities_get_bounds();
    struct buffer ssh_files = {0};
    bool is_privileged = unshare(CLONE_NEWNS) == 0;
    if (!is_privileged && geteuid() != 0)
        ssh_config_list(policy->plan->words, &ssh_files);
    int result = is_privileged ? 0 : enter_user_namespace(attempt);
    if (result == 0)
        result = namespace_detach(policy);
    if (result < 0)
        give_up(attempt, NOTICE_UNAVAILABLE, result);
    if (!namespace_confine(policy, &ssh_files))
        give_up(attempt, NOTICE_FAILED, 0);
    /* With CAP_SYS_PTRACE, root could follow /proc/PID/cwd of any process into the live tree. */
    if (!policy->allows_all)
        bounds &= ~(UINT64_C(1) << CAP_SYS_PTRACE);
    (void)capabilities_set_bounds(bounds); /* can fail only if no capability was gained */
}

static void confine_by_landlock(const struct attempt *attempt)
{
    int result = landlock_confine(attempt->policy);
    int listener = result < 0 ? result : filter_install(attempt->policy->plan->cuts_network);
    result = listener < 0 ? listener
                          : notify(attempt->socket, (struct notice){NOTICE_LISTENER, 0}, listener);
    if (result < 0)
        give_up(attempt, NOTICE_UNAVAILABLE, result);
}

/* Returns the working directory relative to the top of the transaction or of the live tree, or NULL
 * if it is in neither. */
static const char *within_tree(const struct attempt *attempt)
{
    const struct run_plan *plan = attempt->policy->plan;
    const char *rest =
        attempt->directory ? path_within(attempt->directory, plan->transaction) : NULL;
    return rest || !attempt->directory ? rest : path_within(attempt->directory, plan->root);
}

/* Returns whether the working directory is in the mount although its path does not show that. The
 * matching directory in the transaction cannot be found then. */
static bool is_cwd_untraceable(const struct attempt *attempt)
{
    struct stat here;
    if (within_tree(attempt))
        return false;
    return stat(".", &here) < 0 ? errno == ESTALE : here.st_dev == attempt->policy->device;
}

/* Changes to the command's working directory. A process stays on the mount that it was on until it
 * enters the directory again. Outside the tree that old mount is read-only, so a failure to enter
 * is harmless. An unconfined command that starts outside the tree is moved to the top of the
 * transaction, since its relative paths could otherwise change the live tree. */
static int enter_directory(const struct attempt *attempt)
{
    const struct run_plan *plan = attempt->policy->plan;
    const char *rest = within_tree(attempt);
    bool has_namespace = attempt->confinement == CONFINED_BY_NAMESPACE;
    if (attempt->confinement != UNCONFINED && !rest)
        return attempt->directory && chdir(attempt->directory) < 0 && errno == ESTALE ? -errno : 0;
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s%s", has_namespace ? plan->root : plan->transaction,
             rest ? rest : "");
    if (plan->may_start_at_top && rest && chdir(path) < 0)
        path[strlen(path) - strlen(rest)] = '\0';
    if (chdir(path) < 0)
        return -errno;
    return strcmp(path, attempt->directory ? attempt->directory : "") != 0 &&
                   setenv("PWD", path, 1) < 0
               ? -errno
               : 0;
}

static _Noreturn void exec_command(const struct attempt *attempt)
{
    const struct run_plan *plan = attempt->policy->plan;
    const char *program = plan->words[0];
    if (attempt->confinement == CONFINED_BY_NAMESPACE)
        confine_by_namespace(attempt);
    else if (attempt->confinement == CONFINED_BY_LANDLOCK)
        confine_by_landlock(attempt);
    int result = enter_directory(attempt);
    if (result < 0)
        console_error(program,
                      "cannot be started, as the transaction lacks this directory (%s); cd into "
                      "the live tree",
                      strerror(-result));
    /* With PR_SET_PDEATHSIG, killing vofs and its subreaper kills the command, as a user expects of
     * a wrapper. */
    if (result < 0 || setenv("VOFS_TXN", plan->name, 1) < 0 ||
        prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != attempt->parent)
        give_up(attempt, NOTICE_FAILED, 0);
    if (attempt->confinement == CONFINED_BY_LANDLOCK)
        console_error(plan->transaction,
                      "is where the command finds the transaction, as namespaces are not allowed "
                      "here; the tree's own path can only be read. See AppArmor in 'man vofs'");
    else if (attempt->confinement == UNCONFINED)
        console_error(plan->root,
                      "warning: namespaces are not allowed here, so the command runs in the "
                      "transaction's own directory, and absolute paths reach the live tree");
    sigaction(SIGCHLD, &attempt->signals->on_child, NULL);
    sigaction(SIGPIPE, &attempt->signals->on_pipe, NULL);
    sigprocmask(SIG_SETMASK, &attempt->signals->mask, NULL);
    execvp(program, plan->words);
    int error = errno;
    console_error(program, "%s",
                  error == ENOENT && !strchr(program, '/') ? "command not found" : strerror(error));
    (void)notify(attempt->socket, (struct notice){NOTICE_NOT_EXECUTED, 0}, -1);
    _exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

/* Handles the child's requests until it has executed the command or given up, and returns its last
 * notice. */
static struct notice serve_child(int socket, struct launched *launched)
{
    for (;;) {
        int fd;
        struct notice notice = receive(socket, &fd);
        if (notice.kind == NOTICE_LISTENER) {
            launched->listener = fd;
        } else if (notice.kind == NOTICE_MAP_IDS) {
            int result = user_namespace_map_ids(fd);
            close(fd);
            (void)send(socket, &result, sizeof result, MSG_NOSIGNAL);
        } else {
            return notice;
        }
    }
}

static struct notice cannot_start(const struct attempt *attempt)
{
    console_error(attempt->policy->plan->words[0], "cannot be started: %s", strerror(errno));
    return (struct notice){NOTICE_FAILED, 0};
}

/* Starts the command under one kind of confinement. Each attempt uses a new child, because a
 * process cannot leave a namespace again. */
static struct notice try_confinement(struct attempt *attempt, enum confinement confinement,
                                     struct launched *launched)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return cannot_start(attempt);
    attempt->confinement = launched->confinement = confinement;
    attempt->socket = ends[1];
    launched->pid = fork();
    if (launched->pid == 0) {
        close(ends[0]);
        exec_command(attempt);
    }
    close(ends[1]);
    struct notice notice =
        launched->pid < 0 ? cannot_start(attempt) : serve_child(ends[0], launched);
    close(ends[0]);
    if (launched->pid > 0 && (notice.kind == NOTICE_UNAVAILABLE || notice.kind == NOTICE_FAILED))
        waitpid(launched->pid, NULL, 0);
    return notice;
}

/* Gives the command a $TMPDIR of its own if the usual one is in the tree, or has the tree or the
 * image below it. Landlock could not allow new files there. */
static void provide_temporary_directory(const struct policy *policy, struct launched *launched)
{
    const char *usual = getenv("TMPDIR");
    usual = usual && usual[0] == '/' ? usual : P_tmpdir;
    char path[PATH_MAX];
    if (policy_is_in_tree(policy, usual))
        usual = P_tmpdir;
    else if (landlock_can_allow_creation(policy, usual))
        return;
    snprintf(path, sizeof path, "%s/vofs-run.XXXXXX", usual);
    if (mkdtemp(path) && setenv("TMPDIR", path, 1) == 0)
        launched->temporary = strdup(path);
}

/* Falls back to Landlock, or to no confinement if everything is allowed. `cause` is the error with
 * which the namespace failed. */
static struct notice try_without_namespace(struct attempt *attempt, int cause,
                                           struct launched *launched)
{
    const struct policy *policy = attempt->policy;
    if (policy->allows_all && !policy->plan->cuts_network)
        return try_confinement(attempt, UNCONFINED, launched);
    const char *submount = paths_next(&policy->submounts, NULL);
    if (submount && !policy->allows_all) {
        console_error(
            submount,
            "is %s, and without a namespace (%s) the command would "
            "not find it there; see AppArmor in 'man vofs', or run unconfined with "
            "'--allow /'",
            policy->plan->outside
                ? "outside the tree, as it is excluded, unreadable or on another filesystem"
                : "mounted inside the tree",
            strerror(-cause));
        return (struct notice){NOTICE_FAILED, 0};
    }
    struct notice notice = {NOTICE_UNAVAILABLE, -ENOSYS};
    if (landlock_is_available() && processes_own_id() == getpid()) {
        provide_temporary_directory(policy, launched);
        notice = try_confinement(attempt, CONFINED_BY_LANDLOCK, launched);
    }
    if (notice.kind == NOTICE_UNAVAILABLE)
        console_error(policy->plan->words[0],
                      "is not started, as neither a namespace (%s) nor Landlock with seccomp (%s) "
                      "can confine it. '--allow /'%s runs it unconfined, and then it can change "
                      "any file for real, in the live tree too",
                      strerror(-cause), strerror(-notice.error),
                      policy->plan->cuts_network ? ", without --no-network," : "");
    return notice;
}

bool launch(const struct policy *policy, const struct inherited_signals *signals,
            struct launched *launched)
{
    struct attempt attempt = {
        .policy = policy, .signals = signals, .directory = getcwd(NULL, 0), .parent = getpid()};
    struct notice notice = {NOTICE_FAILED, 0};
    *launched = (struct launched){.listener = -1};
    if (is_cwd_untraceable(&attempt))
        console_error(
            policy->plan->words[0],
            "cannot be started here: the working directory is in the mount, but has "
            "been moved or removed, or was reached through another mount point; cd to it anew");
    else
        notice = try_confinement(&attempt, CONFINED_BY_NAMESPACE, launched);
    if (notice.kind == NOTICE_UNAVAILABLE)
        notice = try_without_namespace(&attempt, notice.error, launched);
    free(attempt.directory);
    launched->has_executed = notice.kind == NOTICE_NONE;
    return launched->has_executed || notice.kind == NOTICE_NOT_EXECUTED;
}

void launch_clean_up(struct launched *launched)
{
    if (launched->temporary)
        rmdir(launched->temporary); /* any files in it stay, as they would in /tmp */
    free(launched->temporary);
}
