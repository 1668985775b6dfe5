#include "fuse/process/residence.h"

#include "base/arith.h"
#include "base/path.h"
#include "registry/runtime.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <unistd.h>

#define IDLE_SECONDS_DEFAULT 600.0
#define IDLE_SECONDS_MIN 0.01
#define IDLE_SECONDS_MAX 1e9

static int read_idle_period(struct timespec *period, struct error *error)
{
    const char *text = getenv("VOFS_IDLE_SECONDS");
    char *end = NULL;
    double seconds = text && text[0] ? strtod(text, &end) : IDLE_SECONDS_DEFAULT;
    if ((end && *end) || !(seconds >= IDLE_SECONDS_MIN && seconds <= IDLE_SECONDS_MAX))
        return error_set(error, -EINVAL,
                         "VOFS_IDLE_SECONDS must be a number of seconds, from 0.01 up");
    period->tv_sec = (time_t)seconds;
    period->tv_nsec = (long)((seconds - (double)period->tv_sec) * NS_PER_S);
    return 0;
}

/* The daemon serves all later commands, so the limits of the one that started it are lifted as far
 * as they can be. */
static void shed_inheritance(void)
{
    static const unsigned resources[] = {RLIMIT_CPU, RLIMIT_FSIZE, RLIMIT_NOFILE, RLIMIT_AS,
                                         RLIMIT_DATA};
    for (size_t i = 0; i < COUNT_OF(resources); i++) {
        struct rlimit limit;
        if (getrlimit(resources[i], &limit) == 0)
            setrlimit(resources[i], &(struct rlimit){limit.rlim_max, limit.rlim_max});
    }
    umask(077);
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, DAEMON_LEAVE_SIGNAL);
    sigprocmask(SIG_BLOCK, &signals, NULL);
}

static int open_files(struct residence *residence, int store, struct error *error)
{
    int result = store_dir_read_settings(store, &residence->settings);
    if (result < 0)
        return error_set(error, result, "the settings beside it cannot be read: %s",
                         strerror(-result));
    residence->record_file = store_dir_claim(store);
    if (residence->record_file == -EBUSY)
        return error_set(error, -EBUSY, "has a daemon already");
    if (residence->record_file < 0)
        return residence->record_file;
    residence->use_lock = openat(store, STORE_DIR_USERS, O_RDONLY | O_CLOEXEC);
    return residence->use_lock < 0 ? -errno : residence_announce(residence, "");
}

static void close_files(struct residence *residence)
{
    path_filter_free(&residence->settings.excluded);
    if (residence->record_file >= 0)
        close(residence->record_file);
    if (residence->use_lock >= 0)
        close(residence->use_lock);
}

int residence_open(const char *image, struct residence *residence, struct error *error)
{
    *residence = (struct residence){
        .record.program = program_stamp_of("/proc/self/exe"), .record_file = -1, .use_lock = -1};
    char *path = residence->record.store;
    snprintf(path, PATH_MAX, "%s", image);
    path_go_up(path);
    shed_inheritance();
    int result = read_idle_period(&residence->idle_period, error);
    if (result == 0)
        result = path_in_directory(residence->staging, path, STORE_DIR_STAGING);
    int store = result < 0 ? result : store_dir_open(path, 0);
    if (store < 0)
        return store;
    result = open_files(residence, store, error);
    close(store);
    if (result < 0)
        close_files(residence);
    return result;
}

int residence_announce(struct residence *residence, const char *mount_point)
{
    struct daemon_record *record = &residence->record;
    snprintf(record->mount_point, sizeof record->mount_point, "%s", mount_point);
    ssize_t written = pwrite(residence->record_file, record, sizeof *record, 0);
    return written < 0 ? -errno : written == sizeof *record ? 0 : -ENOSPC;
}

void residence_close(struct residence *residence, const char *mount_point)
{
    runtime_seal(mount_point);
    close_files(residence);
}

bool residence_shut_out_commands(struct residence *residence)
{
    return flock(residence->use_lock, LOCK_EX | LOCK_NB) == 0;
}

void residence_admit_commands(struct residence *residence)
{
    flock(residence->use_lock, LOCK_UN);
}
