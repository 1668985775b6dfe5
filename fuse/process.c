#include "fuse/process.h"

#include "base/console.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <fuse_log.h>
#include <limits.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static const char *image_name = "";
static struct error last_message;
static bool in_background;
static int to_parent = -1;

static _Noreturn void await_child(pid_t child, int from_child, int failure)
{
    char ready;
    if (TEMP_FAILURE_RETRY(read(from_child, &ready, 1)) == 1)
        _exit(EXIT_SUCCESS);
    int status;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        fprintf(stderr, "vofs: the daemon died of signal %d\n", WTERMSIG(status));
    _exit(failure);
}

int process_fork_to_background(int failure)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    pid_t child = fork();
    if (child < 0)
        return -errno;
    close(ends[child > 0]);
    if (child > 0)
        await_child(child, ends[0], failure);
    to_parent = ends[1];
    return 0;
}

void process_shed_descriptors(void)
{
    if (to_parent < 0)
        return;
    for (int fd = STDERR_FILENO + 1; fd < to_parent; fd++)
        close(fd);
    closefrom(to_parent + 1);
}

static void log_line(int priority, const char *message)
{
    char name[PATH_MAX];
    text_abridge(name, sizeof name, image_name);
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
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; null >= 0 && fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    if (null >= 0)
        close(null);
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
