#include "fuse/process/process.h"

#include "base/console.h"
#include "base/env.h"
#include "base/error.h"
#include "base/mounts.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <fuse_log.h>
#include <limits.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static const char *image_name = "";
static struct error last_message;
static bool in_background;
static bool was_ready;
static int to_parent = -1;
static int null_device = -1; /* held from the start, as there may be no descriptor left later */

static bool has_died(const void *entry)
{
    return mounts_is_dead(entry);
}

void process_clear_failed_mount(const char *directory)
{
    struct mount_entry entry;
    if (was_ready || mounts_find_at(directory, &entry) < 0 || !entry.is_fuse)
        return;
    int result = mounts_detach(&entry, true, has_died, &entry);
    if (result < 0 && result != -ENOENT)
        console_error(directory, "is left with a dead mount (%s); 'vofs unmount' clears it",
                      strerror(-result));
}

static _Noreturn void await_child(pid_t child, int from_child, const char *directory, int failure)
{
    char ready;
    if (TEMP_FAILURE_RETRY(read(from_child, &ready, 1)) == 1)
        _exit(EXIT_SUCCESS);
    close(from_child);
    int status;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status)) {
        fprintf(stderr, "vofs: the daemon died of signal %d\n", WTERMSIG(status));
        process_clear_failed_mount(directory);
    }
    _exit(failure);
}

int process_fork_to_background(const char *directory, int failure)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    pid_t child = fork();
    if (child < 0)
        return -errno;
    close(ends[child > 0]);
    if (child > 0)
        await_child(child, ends[0], directory, failure);
    to_parent = ends[1];
    return 0;
}

int process_close_inherited(struct error *error)
{
    if (to_parent < 0)
        return 0;
    for (int fd = STDERR_FILENO + 1; fd < to_parent; fd++)
        close(fd);
    closefrom(to_parent + 1);
    null_device = open("/dev/null", O_RDWR | O_CLOEXEC);
    /* With auto_unmount, fusermount3 stays on, and keeps the input that it was started with. */
    if (null_device >= 0 && dup2(null_device, STDIN_FILENO) >= 0)
        return 0;
    int result = -errno;
    return error_set(error, result, "cannot be mounted without /dev/null: %s", strerror(-result));
}

static void log_line(int priority, const char *message)
{
    char name[PATH_MAX];
    text_truncate(name, sizeof name, image_name);
    syslog(priority, "%s: %s", name, message);
}

/* libfuse numbers its levels as syslog does. */
__attribute__((format(printf, 2, 0))) static void
log_for_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
    struct error message;
    vsnprintf(message.text, sizeof message.text, format, arguments);
    log_line((int)level, message.text);
}

void process_ready(void)
{
    was_ready = true;
    /* Staying in a directory would keep its filesystem busy. */
    if (chdir("/") < 0)
        perror("vofs: /");
    if (to_parent < 0)
        return;
    setsid();
    pthread_mutex_lock(&mutex);
    openlog("vofsd", LOG_PID, LOG_DAEMON);
    fuse_set_log_func(log_for_libfuse);
    in_background = true;
    for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null_device, fd);
    close(null_device);
    pthread_mutex_unlock(&mutex);
    if (write(to_parent, "", 1) < 0)
        log_line(LOG_WARNING, "is mounted, but the command that asked for it has gone");
    else
        log_line(LOG_INFO, "is mounted");
    close(to_parent);
}

static void report(void *context, enum severity severity, const char *message)
{
    static const int priorities[] = {[SEVERITY_ERROR] = LOG_ERR,
                                     [SEVERITY_WARNING] = LOG_WARNING,
                                     [SEVERITY_NOTICE] = LOG_NOTICE};
    pthread_mutex_lock(&mutex);
    error_format(&last_message, "%s", message);
    if (in_background)
        log_line(priorities[severity], message);
    else
        console_error(image_name, "%s", message);
    pthread_mutex_unlock(&mutex);
}

struct env process_env(const char *image)
{
    image_name = image;
    struct env env = env_system();
    env.report = report;
    return env;
}

struct error process_last_message(void)
{
    pthread_mutex_lock(&mutex);
    struct error message = last_message;
    pthread_mutex_unlock(&mutex);
    return message;
}
