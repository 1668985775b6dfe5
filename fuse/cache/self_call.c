#include "fuse/cache/self_call.h"

#include "base/mounts.h"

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

struct question {
    char *path;
    bool is_writable;
};

struct errand {
    struct daemon *daemon;
    char *directory;
    struct fs_ref file;
    bool is_done;
};

/* Too long for any file to have it. */
static struct private_name directory_name(void)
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

bool private_shed_descriptors(void)
{
    return close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_UNSHARE) == 0;
}

static void *ask(void *context)
{
    struct question *question = context;
    question->is_writable = private_shed_descriptors() && access(question->path, W_OK) == 0;
    return NULL;
}

/* A bind mount can be read-only. */
static int directory_below(struct daemon *daemon, const char *mount_point, char **directory)
{
    struct question question = {0};
    pthread_t thread;
    if (mounts_device_at(mount_point) != daemon->device)
        return -ENOLCK;
    if (asprintf(&question.path, "%s/%s", mount_point, directory_name().text) < 0)
        return -ENOMEM;
    daemon->own_calls++;
    bool has_asked = pthread_create(&thread, NULL, ask, &question) == 0;
    if (has_asked)
        pthread_join(thread, NULL);
    daemon->own_calls--;
    if (question.is_writable) {
        *directory = question.path;
        return 0;
    }
    free(question.path);
    return has_asked ? -ENOLCK : -ENOMEM;
}

int private_find_directory(struct daemon *daemon, char **directory)
{
    struct mount_entry other;
    int result = directory_below(daemon, daemon->directory, directory);
    for (size_t i = 0; result == -ENOLCK && mounts_find(daemon->device, i, &other) == 0; i++)
        result = directory_below(daemon, other.path, directory);
    return result;
}

/* Anyone may set neither owner nor group, unless the file is another's and setuid or setgid. */
bool private_touch(struct daemon *daemon, const char *directory, struct fs_ref file)
{
    char path[PATH_MAX + 2 * sizeof(struct private_name)];
    snprintf(path, sizeof path, "%s/%s", directory, private_name_of(file).text);
    daemon->own_calls++;
    bool is_touched =
        private_shed_descriptors() &&
        (lchown(path, (uid_t)-1, (gid_t)-1) == 0 ||
         (errno == EPERM && utimensat(AT_FDCWD, path, NULL, AT_SYMLINK_NOFOLLOW) == 0));
    daemon->own_calls--;
    return is_touched;
}

int private_open(struct daemon *daemon, const char *directory, struct fs_ref file)
{
    char path[PATH_MAX + 2 * sizeof(struct private_name)];
    snprintf(path, sizeof path, "%s/%s", directory, private_name_of(file).text);
    daemon->own_calls++;
    long fd = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    daemon->own_calls--;
    return (int)fd;
}

void private_forget(struct daemon *daemon, struct fs_ref file)
{
    struct private_name name = private_name_of(file);
    fuse_lowlevel_notify_inval_entry(daemon->session,
                                     nodes_id(&daemon->nodes, &daemon->nodes.fixed[NODE_PRIVATE]),
                                     name.text, strlen(name.text));
}

static void *run_errand(void *context)
{
    struct errand *errand = context;
    errand->is_done = private_touch(errand->daemon, errand->directory, errand->file);
    return NULL;
}

bool private_tell_size(struct daemon *daemon, struct fs_ref file)
{
    struct errand errand = {.daemon = daemon, .file = file};
    pthread_t thread;
    if (private_find_directory(daemon, &errand.directory) == 0 &&
        pthread_create(&thread, NULL, run_errand, &errand) == 0) {
        pthread_join(thread, NULL);
        private_forget(daemon, file);
    }
    free(errand.directory);
    return errand.is_done;
}

bool private_is_caller(fuse_req_t req)
{
    return daemon_of(req)->own_calls > 0 && tgkill(getpid(), fuse_req_ctx(req)->pid, 0) == 0;
}

/* The kernel does not have the file locked yet, so it must not take a size from this answer. It
 * ignores one that a notification has overtaken. */
static int look_up_by_number(struct daemon *daemon, const char *name,
                             struct fuse_entry_param *entry)
{
    struct fs_ref file = private_file_named(name);
    struct fs_attr attr;
    pthread_rwlock_rdlock(&daemon->gate);
    int result = fs_getattr(daemon->fs, file, &attr);
    if (result == 0)
        result = entry_of(daemon, (struct fs_ref){file.view, 0}, name, &attr, entry);
    pthread_rwlock_unlock(&daemon->gate);
    entry->entry_timeout = 0;
    if (result == 0)
        fuse_lowlevel_notify_inval_inode(daemon->session, entry->ino, -1, 0);
    return result;
}

bool private_serve_lookup(fuse_req_t req, const struct node *parent, const char *name)
{
    struct daemon *daemon = daemon_of(req);
    struct fuse_entry_param entry = {0};
    int result = 0;
    if (parent->kind == NODE_PRIVATE)
        result = private_is_caller(req) ? look_up_by_number(daemon, name, &entry) : -ENOENT;
    else if (parent == &daemon->nodes.root && name[0] == '.' &&
             strcmp(name, directory_name().text) == 0 && private_is_caller(req))
        entry = control_entry(daemon, NODE_PRIVATE);
    else
        return false;
    reply_entry(req, result, &entry);
    return true;
}
