#include "fuse/switch/in_use.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/cache/self_call.h"
#include "fuse/cache/window.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"
#include "fuse/switch/databases.h"
#include "fuse/switch/file_use.h"
#include "fuse/switch/state.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    STALL_SECONDS = 2,
    PAUSE_US = 50,
    STALL_PAUSES = 20000,
};

enum verdict {
    UNKNOWN,
    UNLOCKED,
    LOCKED,
};

struct probe {
    struct file_use use;
    int fd; /* in the table of the job's thread */
    enum verdict verdict;
    bool is_directory; /* which cannot be opened by its number, as that would move it */
    bool is_moved;     /* a name on the path of `use.changed` changes */
};

/* The job opens the files and posts `done`. It then waits for `go`, tests them for locks, and posts
 * `done` again. */
struct use_check {
    struct job job;
    struct buffer probes;
    char *directory;
    sem_t done, go;
    bool has_started, has_opened;
    struct view_id view;
    bool goes_back; /* see use_check_begin() */
};

static size_t count_of(const struct use_check *check)
{
    return check->probes.length / sizeof(struct probe);
}

/* Only flock(2) itself tells of its locks, so this takes one for a moment. The calls are raw, as
 * self_unshare_descriptors() requires. */
static enum verdict test_locks(int fd)
{
    struct flock lock = {.l_type = F_WRLCK};
    if (fd < 0 || syscall(SYS_fcntl, fd, F_OFD_GETLK, &lock) < 0)
        return UNKNOWN;
    if (lock.l_type != F_UNLCK)
        return LOCKED;
    if (syscall(SYS_flock, fd, LOCK_EX | LOCK_NB) < 0)
        return errno == EWOULDBLOCK ? LOCKED : UNKNOWN;
    (void)syscall(SYS_flock, fd, LOCK_UN);
    return UNLOCKED;
}

static void probe_all(struct job *job)
{
    struct use_check *check = (struct use_check *)job;
    struct probe *probes = check->probes.data;
    bool may_open = self_unshare_descriptors();
    for (size_t i = 0; may_open && i < count_of(check); i++, job->progress++)
        if (!probes[i].is_directory)
            probes[i].fd = self_open(job->daemon, check->directory,
                                     (struct fs_ref){check->view, probes[i].use.locked});
    sem_post(&check->done);
    (void)TEMP_FAILURE_RETRY(sem_wait(&check->go));
    for (size_t i = 0; i < count_of(check); i++)
        probes[i].verdict = test_locks(probes[i].fd);
    sem_post(&check->done);
    if (may_open)
        (void)self_unshare_descriptors();
}

static void use_check_free(struct job *job)
{
    struct use_check *check = (struct use_check *)job;
    sem_destroy(&check->done);
    sem_destroy(&check->go);
    buffer_free(&check->probes);
    free(check->directory);
    free(check);
}

static int add_probe(void *context, struct file_use use)
{
    struct use_check *check = context;
    return nodes_is_open_file(check->job.daemon->nodes, (struct fs_ref){use.view, use.locked})
               ? buffer_append(&check->probes, &(struct probe){.use = use, .fd = -1},
                               sizeof(struct probe))
               : 0;
}

/* Returns 1 if the window has a name on the path of the inode. */
static int is_path_changed(struct daemon *daemon, struct fs_ref ref)
{
    struct buffer path = {0};
    struct fs_attr attr = {.ino = FS_ROOT};
    int result = fs_path(daemon->fs, ref, &path);
    char *rest = path.data;
    for (const char *name; result == 0 && (name = strsep(&rest, "/"));)
        result = window_has_name(daemon, attr.ino, name)
                     ? 1
                     : fs_peek(daemon->fs, (struct fs_ref){ref.view, attr.ino}, name, &attr);
    buffer_free(&path);
    return result == -ENOMEM ? result : result > 0;
}

/* Adds the probes for one inode that is open, if the switch concerns it. */
static int add_probes_for(struct use_check *check, struct fs_ref ref)
{
    struct daemon *daemon = check->job.daemon;
    struct file_use use = {.view = ref.view, .changed = ref.ino, .locked = ref.ino};
    int is_moved = is_path_changed(daemon, ref);
    bool is_directory = nodes_is_directory(daemon->nodes, ref);
    if (is_moved < 0 ||
        (!is_moved && (is_directory || !buffer_find(window_inos(daemon), sizeof ref.ino, ref.ino))))
        return is_moved;
    size_t first = count_of(check);
    int result = is_directory
                     ? buffer_append(&check->probes,
                                     &(struct probe){.use = use, .fd = -1, .is_directory = true},
                                     sizeof(struct probe))
                     : add_probe(check, use);
    if (result == 0)
        result = databases_visit_lock_files(daemon->fs, ref, add_probe, check);
    for (size_t i = first; i < count_of(check); i++)
        ((struct probe *)check->probes.data)[i].is_moved = is_moved;
    return result;
}

/* Only a file that is open can be locked, and further opens are held. */
static int list_probes(struct use_check *check)
{
    struct buffer open = {0};
    int result = nodes_list_open(check->job.daemon->nodes, check->view, &open);
    const uint64_t *inos = open.data;
    for (size_t i = 0; i < open.length / sizeof *inos && result == 0; i++)
        result = add_probes_for(check, (struct fs_ref){check->view, inos[i]});
    buffer_free(&open);
    return result;
}

/* Waits until the job has opened the files. Returns false if it stalls: its opens need request
 * threads, and there may be none to spare. */
static bool await_opens(struct use_check *check)
{
    for (size_t progress = SIZE_MAX; progress != check->job.progress;) {
        struct timespec until;
        progress = check->job.progress;
        clock_gettime(CLOCK_REALTIME, &until);
        until.tv_sec += STALL_SECONDS;
        if (TEMP_FAILURE_RETRY(sem_timedwait(&check->done, &until)) == 0)
            return true;
    }
    return false;
}

struct use_check *use_check_begin(struct daemon *daemon, struct view_id view, bool goes_back)
{
    struct use_check *check = calloc(1, sizeof *check);
    if (!check)
        return NULL;
    check->job = (struct job){.daemon = daemon,
                              .work = probe_all,
                              .free = use_check_free,
                              .stack_bytes = JOB_SMALL_STACK_BYTES};
    sem_init(&check->done, 0, 0);
    sem_init(&check->go, 0, 0);
    check->view = view;
    check->goes_back = goes_back;
    int result = list_probes(check);
    if (result == 0 && count_of(check) > 0 && window_private_directory(daemon)) {
        check->directory = strdup(window_private_directory(daemon));
        check->has_started = check->directory && job_start(&check->job);
        result = check->has_started ? 0 : -ENOMEM;
    }
    if (result < 0) {
        use_check_free(&check->job);
        return NULL;
    }
    check->has_opened = check->has_started && await_opens(check);
    return check;
}

/* Adds the number of each file of the mount that /proc/locks shows. A lease is no lock. */
static int list_locked(const struct daemon *daemon, struct set *inos)
{
    FILE *table = fopen("/proc/locks", "re");
    if (!table)
        return -ENOLCK;
    char device[32];
    snprintf(device, sizeof device, " %02x:%02x:", major(daemon->device), minor(daemon->device));
    int result = 0;
    for (char line[256]; result >= 0 && fgets(line, sizeof line, table);) {
        const char *file = strstr(line, device);
        uint64_t ino = file ? strtoull(file + strlen(device), NULL, 10) : 0;
        if (ino != 0 && strstr(line, " ADVISORY "))
            result = set_add(inos, ino);
    }
    fclose(table);
    return result < 0 ? result : 0;
}

struct lock_table {
    bool is_read;
    struct set inos;
};

/* Returns -ETXTBSY if /proc/locks has the inode. It reads the table when that is first needed. */
static int look_up(const struct daemon *daemon, struct lock_table *table, struct fs_ref file)
{
    int result = table->is_read ? 0 : list_locked(daemon, &table->inos);
    table->is_read = true;
    return result == 0 && set_has(&table->inos, inode_number(daemon->tags, file.view, file.ino))
               ? -ETXTBSY
               : result;
}

static bool lists(const struct buffer *inos, uint64_t ino)
{
    return buffer_find(inos, sizeof ino, ino) != NULL;
}

/* Whether a file that changes is an SQLite database which loses writes. An update also passes on
 * the loss of those that the live tree has dropped. */
static bool loses_database_writes(const struct use_check *check, const struct fs_changes *changes,
                                  uint64_t ino)
{
    struct fs *fs = check->job.daemon->fs;
    struct fs_ref file = {check->view, ino};
    if (check->goes_back || lists(&changes->overridden, ino))
        return databases_is_sqlite(fs, file);
    return file.view.number != LIVE_VIEW.number && !lists(&changes->kept, ino) &&
           databases_is_sqlite(fs, file) && databases_goes_back(fs, file, LIVE_VIEW);
}

int use_check_run(struct use_check *check, const struct fs_changes *changes, struct file_use *use)
{
    struct daemon *daemon = check->job.daemon;
    const struct buffer *inos = window_inos(daemon);
    if (check->has_opened) {
        sem_post(&check->go);
        (void)TEMP_FAILURE_RETRY(sem_wait(&check->done));
    }
    struct lock_table table = {0};
    const struct probe *probes = check->probes.data;
    int result = 0;
    for (size_t i = 0; i < count_of(check) && result == 0; i++) {
        enum verdict verdict = check->has_opened ? probes[i].verdict : UNKNOWN;
        *use = probes[i].use;
        if (!probes[i].is_moved && lists(&changes->kept, use->changed))
            continue;
        use->is_only_open = use->locked == use->changed && lists(inos, use->changed) &&
                            loses_database_writes(check, changes, use->changed);
        if (use->is_only_open)
            verdict = LOCKED;
        result = verdict == UNKNOWN
                     ? look_up(daemon, &table, (struct fs_ref){use->view, use->locked})
                 : verdict == LOCKED ? -ETXTBSY
                                     : 0;
    }
    set_free(&table.inos);
    return result < 0 ? result
                      : databases_check_servers(daemon, check->view, inos, &changes->kept, use);
}

int use_check_late(const struct use_check *check, const struct fs_changes *changes,
                   struct file_use *use)
{
    struct daemon *daemon = check->job.daemon;
    struct lock_table table = {0};
    const uint64_t *inos = changes->inos.data;
    int result = 0;
    for (size_t i = 0; i < changes->inos.length / sizeof *inos && result == 0; i++) {
        struct fs_ref file = {check->view, inos[i]};
        if (lists(window_inos(daemon), file.ino) || lists(&changes->kept, file.ino) ||
            !nodes_is_open_file(daemon->nodes, file))
            continue;
        *use = (struct file_use){.view = file.view,
                                 .changed = file.ino,
                                 .locked = file.ino,
                                 .is_only_open = loses_database_writes(check, changes, file.ino)};
        result = use->is_only_open ? -ETXTBSY : look_up(daemon, &table, file);
    }
    set_free(&table.inos);
    return result;
}

void use_check_end(struct use_check *check)
{
    if (!check)
        return;
    if (!check->has_started) {
        use_check_free(&check->job);
        return;
    }
    sem_post(&check->go);
    for (int pauses = 0; pauses < STALL_PAUSES && !job_is_done(&check->job); pauses++)
        usleep(PAUSE_US);
    const struct probe *probes = check->probes.data;
    for (size_t i = 0; i < count_of(check); i++)
        self_forget(check->job.daemon, (struct fs_ref){check->view, probes[i].use.locked});
    job_release(&check->job);
}

void in_use_remember(struct daemon *daemon, pid_t caller, struct file_use use)
{
    pthread_mutex_lock(&daemon->switcher->refusals_mutex);
    memmove(daemon->switcher->refusals + 1, daemon->switcher->refusals,
            sizeof daemon->switcher->refusals - sizeof daemon->switcher->refusals[0]);
    daemon->switcher->refusals[0] = (struct refusal){caller, use};
    pthread_mutex_unlock(&daemon->switcher->refusals_mutex);
}

int in_use_recall(struct daemon *daemon, pid_t caller, struct buffer *answer)
{
    struct file_use use = {0};
    pthread_mutex_lock(&daemon->switcher->refusals_mutex);
    for (size_t i = 0; i < COUNT_OF(daemon->switcher->refusals) && use.changed == 0; i++)
        if (daemon->switcher->refusals[i].caller == caller)
            use = daemon->switcher->refusals[i].use;
    pthread_mutex_unlock(&daemon->switcher->refusals_mutex);
    if (use.changed == 0)
        return -ENOENT;
    char numbers[48];
    snprintf(numbers, sizeof numbers, "%" PRIu64 " %d %d",
             use.locked != 0 ? inode_number(daemon->tags, use.view, use.locked) : 0, use.server,
             use.is_only_open);
    int result = fs_path(daemon->fs, (struct fs_ref){use.view, use.changed}, answer);
    if (result == -ENOENT)
        result = buffer_append_text(answer, "");
    return result < 0 ? result : buffer_append_text(answer, numbers);
}
