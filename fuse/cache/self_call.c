#include "fuse/cache/self_call.h"

#include "base/mounts.h"
#include "fs/fs.h"
#include "fuse/cache/state.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

struct access_check {
    char *path;
    bool is_writable;
};

struct size_update {
    struct daemon *daemon;
    char *directory;
    struct fs_ref file;
    bool is_done;
};

struct private_name private_directory_name(void)
{
    struct private_name name = {""};
    memset(name.text, '.', FS_NAME_MAX + 1);
    return name;
}

struct private_name private_name_of(struct fs_ref file)
{
    struct private_name name;
    snprintf(name.text, sizeof name.text, "%" PRIu64 " %" PRIu64, file.view.number, file.ino);
    return name;
}

struct fs_ref private_file_named(const char *name)
{
    char *rest;
    struct fs_ref file = {{strtoull(name, &rest, 10)}, 0};
    file.ino = strtoull(rest, NULL, 10);
    return file;
}

bool self_unshare_descriptors(void)
{
    return close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_UNSHARE) == 0;
}

void self_mark_calls(struct daemon *daemon, bool are_under_way)
{
    if (are_under_way)
        daemon->cache->self_calls++;
    else
        daemon->cache->self_calls--;
}

static void *check_access(void *context)
{
    struct access_check *check = context;
    check->is_writable = self_unshare_descriptors() && access(check->path, W_OK) == 0;
    return NULL;
}

/* Tries the private directory below one mount point. It checks for write access, as a bind mount
 * can be read-only. */
static int directory_below(struct daemon *daemon, const char *mount_point, char **directory)
{
    struct access_check check = {0};
    pthread_t thread;
    if (mounts_device_at(mount_point) != daemon->device)
        return -ENOLCK;
    if (asprintf(&check.path, "%s/%s", mount_point, private_directory_name().text) < 0)
        return -ENOMEM;
    self_mark_calls(daemon, true);
    bool has_checked = pthread_create(&thread, NULL, check_access, &check) == 0;
    if (has_checked)
        pthread_join(thread, NULL);
    self_mark_calls(daemon, false);
    if (check.is_writable) {
        *directory = check.path;
        return 0;
    }
    free(check.path);
    return has_checked ? -ENOLCK : -ENOMEM;
}

int self_find_directory(struct daemon *daemon, char **directory)
{
    struct mount_entry other;
    int result = directory_below(daemon, daemon->directory, directory);
    for (size_t i = 0; result == -ENOLCK && mounts_find(daemon->device, i, &other) == 0; i++)
        result = directory_below(daemon, other.path, directory);
    return result;
}

/* Anyone may call chown(-1, -1), unless the file is another user's and is setuid or setgid. Setting
 * its times needs the right to write instead. */
bool self_touch(struct daemon *daemon, const char *directory, struct fs_ref file)
{
    char path[PATH_MAX + 2 * sizeof(struct private_name)];
    snprintf(path, sizeof path, "%s/%s", directory, private_name_of(file).text);
    self_mark_calls(daemon, true);
    bool is_touched =
        self_unshare_descriptors() &&
        (lchown(path, (uid_t)-1, (gid_t)-1) == 0 ||
         (errno == EPERM && utimensat(AT_FDCWD, path, NULL, AT_SYMLINK_NOFOLLOW) == 0));
    self_mark_calls(daemon, false);
    return is_touched;
}

int self_open(struct daemon *daemon, const char *directory, struct fs_ref file)
{
    char path[PATH_MAX + 2 * sizeof(struct private_name)];
    snprintf(path, sizeof path, "%s/%s", directory, private_name_of(file).text);
    self_mark_calls(daemon, true);
    long fd = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    self_mark_calls(daemon, false);
    return (int)fd;
}

void self_forget(struct daemon *daemon, struct fs_ref file)
{
    struct private_name name = private_name_of(file);
    fuse_lowlevel_notify_inval_entry(daemon->session, nodes_fixed_id(daemon->nodes, NODE_PRIVATE),
                                     name.text, strlen(name.text));
}

static void *run_size_update(void *context)
{
    struct size_update *update = context;
    update->is_done = self_touch(update->daemon, update->directory, update->file);
    return NULL;
}

bool self_update_size(struct daemon *daemon, struct fs_ref file)
{
    struct size_update update = {.daemon = daemon, .file = file};
    pthread_t thread;
    if (self_find_directory(daemon, &update.directory) == 0 &&
        pthread_create(&thread, NULL, run_size_update, &update) == 0) {
        pthread_join(thread, NULL);
        self_forget(daemon, file);
    }
    free(update.directory);
    return update.is_done;
}

bool self_is_caller(fuse_req_t req)
{
    return daemon_of(req)->cache->self_calls > 0 &&
           tgkill(getpid(), fuse_req_ctx(req)->pid, 0) == 0;
}
