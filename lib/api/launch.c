#include "api/launch.h"

#include "api/fuse_needs.h"
#include "base/arith.h"
#include "base/file.h"
#include "base/mounts.h"
#include "base/path.h"
#include "base/text.h"
#include "fs/reserved.h"
#include "registry/runtime.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define DAEMON_NAME "vofsd"

static const char *const kept_variables[] = {
    "PATH=",         "TZ=",           "LD_LIBRARY_PATH=", "VOFS_IDLE_SECONDS=",
    "ASAN_OPTIONS=", "TSAN_OPTIONS=", "UBSAN_OPTIONS="};

static bool looks_beside_program;

void launch_from_beside_program(bool is_beside)
{
    looks_beside_program = is_beside;
}

bool launch_search_path(const char *name, char path[PATH_MAX])
{
    const char *list = secure_getenv("PATH");
    for (size_t length; list && *list; list += length + (list[length] == ':')) {
        length = strcspn(list, ":");
        if (list[0] == '/' &&
            snprintf(path, PATH_MAX, "%.*s/%s", (int)length, list, name) < PATH_MAX &&
            access(path, X_OK) == 0)
            return true;
    }
    return false;
}

/* The link in /proc still names the directory after an upgrade has deleted this program. */
void launch_find_daemon(char path[PATH_MAX])
{
    char own[PATH_MAX] = "";
    bool is_found = looks_beside_program
                        ? readlink("/proc/self/exe", own, sizeof own - 1) > 0 && path_go_up(own) &&
                              path_in_directory(path, own, DAEMON_NAME) == 0
                        : launch_search_path(DAEMON_NAME, path);
    if (!is_found)
        snprintf(path, PATH_MAX, BINDIR "/" DAEMON_NAME);
}

static int shows_transaction(void *context, const struct mount_entry *entry)
{
    return entry->is_vofs && path_within(entry->top, "/" FS_CONTROL_NAME "/" FS_TRANSACTIONS_NAME);
}

/* The line in /proc is "PID (NAME) STATE PARENT ...". */
static bool descends_from_subreaper(void)
{
    static const char name[] = " (" RUN_SUBREAPER_NAME ") ";
    bool descends = false;
    for (long pid = getppid(); pid > 1 && !descends;) {
        char path[48];
        struct buffer line = {0};
        snprintf(path, sizeof path, "/proc/%ld/stat", pid);
        bool is_read = file_read_at(AT_FDCWD, path, &line) == 0 && buffer_append(&line, "", 1) == 0;
        const char *rest = is_read ? strrchr(line.data, ')') : NULL;
        descends = rest && strstr(line.data, name);
        pid = rest && strlen(rest) > strlen(") S ") ? strtol(rest + strlen(") S "), NULL, 10) : 0;
        buffer_free(&line);
    }
    return descends;
}

/* It takes two of three signs. A command may clear its environment, a run may have no namespace,
 * and a pid namespace hides the ancestors. And a user may bind a transaction somewhere. */
bool launch_is_confined(void)
{
    bool has_variable = getenv("VOFS_TXN") != NULL;
    bool has_mount = mounts_visit(shows_transaction, NULL) == 1;
    return (has_variable && has_mount) ||
           ((has_variable || has_mount) && descends_from_subreaper());
}

int launch_refuse_confined(struct error *error)
{
    return error_set(error, -EDEADLK,
                     "a tracked directory takes no commands from inside 'vofs run'; give the "
                     "command from outside that");
}

static void choose_variables(char *chosen[COUNT_OF(kept_variables) + 1])
{
    size_t count = 0;
    for (char **variable = environ; variable && *variable; variable++)
        for (size_t i = 0; i < COUNT_OF(kept_variables) && count < COUNT_OF(kept_variables); i++)
            if (strncmp(*variable, kept_variables[i], strlen(kept_variables[i])) == 0)
                chosen[count++] = *variable;
    chosen[count] = NULL;
}

/* These calls fail only for lack of memory. */
static bool describe_child(posix_spawn_file_actions_t *actions, posix_spawnattr_t *attributes,
                           int messages)
{
    sigset_t none;
    sigset_t all;
    sigemptyset(&none);
    sigfillset(&all);
    return posix_spawn_file_actions_adddup2(actions, messages, STDERR_FILENO) == 0 &&
           posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDWR, 0) == 0 &&
           posix_spawn_file_actions_adddup2(actions, STDIN_FILENO, STDOUT_FILENO) == 0 &&
           posix_spawn_file_actions_addclosefrom_np(actions, STDERR_FILENO + 1) == 0 &&
           posix_spawn_file_actions_addchdir_np(actions, "/") == 0 &&
           posix_spawnattr_setsigmask(attributes, &none) == 0 &&
           posix_spawnattr_setsigdefault(attributes, &all) == 0 &&
           posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK |
                                                    POSIX_SPAWN_SETSIGDEF) == 0;
}

static int spawn(char *const *arguments, int messages, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    char *variables[COUNT_OF(kept_variables) + 1];
    choose_variables(variables);
    if (posix_spawn_file_actions_init(&actions) != 0)
        return -ENOMEM;
    int result = -posix_spawnattr_init(&attributes);
    if (result == 0) {
        result =
            describe_child(&actions, &attributes, messages)
                ? -posix_spawn(child, arguments[0], &actions, &attributes, arguments, variables)
                : -ENOMEM;
        posix_spawnattr_destroy(&attributes);
    }
    posix_spawn_file_actions_destroy(&actions);
    return result;
}

static int explain_failure(int messages, struct error *error)
{
    static const char lead[] = "vofs: ";
    char said[sizeof error->text] = "";
    char shown[sizeof error->text];
    if (fuse_needs_check(error) < 0)
        return -EHOSTDOWN;
    ssize_t length = pread(messages, said, sizeof said - 1, 0);
    if (length > 0 && said[length - 1] == '\n')
        said[length - 1] = '\0';
    text_truncate(shown, sizeof shown,
                  said + (strncmp(said, lead, strlen(lead)) == 0 ? strlen(lead) : 0));
    return error_set(error, -EHOSTDOWN, "the daemon cannot start, which harms no file of yours: %s",
                     shown[0] ? shown : "it gives no reason");
}

/* The child ends once the daemon, which it forks, has mounted or failed. A caller that ignores
 * SIGCHLD gets no status, and learns of a failure from the daemon's messages. */
static int run_daemon(char *const *arguments, int messages, struct error *error)
{
    pid_t child = 0;
    int status = 0;
    int result = spawn(arguments, messages, &child);
    if (result < 0)
        return error_set(error, -EHOSTDOWN, "the daemon %s cannot be run: %s",
                         path_quoted(arguments[0]).text, strerror(-result));
    bool has_failed = TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child
                          ? status != 0
                          : lseek(messages, 0, SEEK_END) > 0;
    return has_failed ? explain_failure(messages, error) : 0;
}

int launch_daemon(const struct tracked_place *place, struct error *error)
{
    char program[PATH_MAX];
    char image[PATH_MAX];
    char mount_point[PATH_MAX];
    char option[] = "-t";
    launch_find_daemon(program);
    if (path_in_directory(image, place->store, STORE_DIR_IMAGE) < 0)
        return -ENAMETOOLONG;
    if (runtime_prepare(place->id, mount_point, error) < 0) {
        (void)fuse_needs_check(error); /* what it finds is the deeper cause */
        return -EHOSTDOWN;
    }
    int messages = memfd_create("messages", MFD_CLOEXEC);
    if (messages < 0)
        return -errno;
    int result = run_daemon((char *[]){program, option, image, mount_point, NULL}, messages, error);
    close(messages);
    return result;
}
