#include "fuse/process.h"

#include "base/console.h"

#include <errno.h>
#include <fcntl.h>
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

static _Noreturn void await_child(pid_t child, int from_child)
{
    char ready;
    if (TEMP_FAILURE_RETRY(read(from_child, &ready, 1)) == 1)
        _exit(EXIT_SUCCESS);
    int status;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        fprintf(stderr, "vofs: the daemon died of signal %d\n", WTERMSIG(status));
    _exit(EXIT_FAILURE);
}

int process_fork_to_background(void)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    pid_t child = fork();
    if (child < 0)
        return -errno;
    close(ends[child > 0]);
    if (child > 0)
        await_child(child, ends[0]);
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
    in_background = true;
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; null >= 0 && fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    if (null >= 0)
        close(null);
    pthread_mutex_unlock(&mutex);
    if (write(to_parent, "", 1) < 0)
        syslog(LOG_WARNING, "%s: mounted, but the command that asked for it has gone", image_name);
    close(to_parent);
}

static void report(void *context, const char *message)
{
    pthread_mutex_lock(&mutex);
    error_format(&last_message, "%s", message);
    if (in_background)
        syslog(LOG_ERR, "%s: %s", image_name, message);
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
