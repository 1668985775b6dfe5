#include "src/confine/landlock.h"

#include "base/buffer.h"
#include "src/cli/paths.h"
#include "src/confine/policy.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/landlock.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    ABI_REFER = 2, /* Linux 5.19; earlier versions forbid all moves between directories */
    ABI_TRUNCATE = 3,
    ACCESS_TRUNCATE = 1 << 14, /* older headers lack this constant */
    FILE_ACCESS = LANDLOCK_ACCESS_FS_WRITE_FILE | ACCESS_TRUNCATE,
    WRITE_ACCESS = FILE_ACCESS | LANDLOCK_ACCESS_FS_REMOVE_DIR | LANDLOCK_ACCESS_FS_REMOVE_FILE |
                   LANDLOCK_ACCESS_FS_MAKE_CHAR | LANDLOCK_ACCESS_FS_MAKE_DIR |
                   LANDLOCK_ACCESS_FS_MAKE_REG | LANDLOCK_ACCESS_FS_MAKE_SOCK |
                   LANDLOCK_ACCESS_FS_MAKE_FIFO | LANDLOCK_ACCESS_FS_MAKE_BLOCK |
                   LANDLOCK_ACCESS_FS_MAKE_SYM | LANDLOCK_ACCESS_FS_REFER,
};

/* A Landlock rule applies to an inode, by whatever path it is reached, so inodes are compared
 * instead of paths. */
struct inode_id {
    dev_t device;
    ino_t ino;
};

struct rules {
    int fd;
    uint64_t handled;
    dev_t tree_device;
    /* The inodes that must get no rule, as struct inode_id: the tree, the image, and every
     * directory above either. */
    struct buffer excluded;
    struct buffer closed; /* of those, the ones below which nothing may get a rule either */
};

static long abi(void)
{
    return syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);
}

bool landlock_is_available(void)
{
    return abi() >= ABI_REFER;
}

static int exclude_with_parents(struct rules *rules, const struct buffer *paths)
{
    int result = 0;
    for (const char *path = NULL; result == 0 && (path = paths_next(paths, path));) {
        char part[PATH_MAX];
        for (size_t end = 1; result == 0 && end <= strlen(path); end++) {
            struct stat status;
            if (end > 1 && path[end] != '/' && path[end] != '\0')
                continue;
            snprintf(part, sizeof part, "%.*s", (int)end, path);
            if (stat(part, &status) == 0)
                result = buffer_append(&rules->excluded,
                                       &(struct inode_id){status.st_dev, status.st_ino},
                                       sizeof(struct inode_id));
        }
        struct stat status;
        if (result == 0 && stat(path, &status) == 0)
            result = buffer_append(&rules->closed, &(struct inode_id){status.st_dev, status.st_ino},
                                   sizeof(struct inode_id));
    }
    return result;
}

static int list_excluded(const struct policy *policy, struct rules *rules)
{
    int result = exclude_with_parents(rules, &policy->tree_mounts);
    return result < 0 ? result : exclude_with_parents(rules, &policy->protected_paths);
}

static bool lists(const struct buffer *inodes, const struct stat *status)
{
    const struct inode_id *all = inodes->data;
    for (size_t i = 0; i < inodes->length / sizeof *all; i++)
        if (all[i].device == status->st_dev && all[i].ino == status->st_ino)
            return true;
    return false;
}

static bool is_excluded(const struct rules *rules, const struct stat *status)
{
    return lists(&rules->excluded, status);
}

bool landlock_can_allow_creation(const struct policy *policy, const char *directory)
{
    struct rules rules = {0};
    struct stat status;
    bool can = list_excluded(policy, &rules) == 0 && stat(directory, &status) == 0 &&
               !is_excluded(&rules, &status);
    buffer_free(&rules.excluded);
    buffer_free(&rules.closed);
    return can;
}

static int add_rule(const struct rules *rules, int fd, bool is_directory)
{
    struct landlock_path_beneath_attr rule = {
        rules->handled & (is_directory ? WRITE_ACCESS : FILE_ACCESS), fd};
    return syscall(SYS_landlock_add_rule, rules->fd, LANDLOCK_RULE_PATH_BENEATH, &rule, 0) < 0
               ? -errno
               : 0;
}

static int allow(const struct rules *rules, int directory, const char *name);

static int allow_children(const struct rules *rules, int directory)
{
    int fd = openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    int result = 0;
    for (const struct dirent *dirent; listing && result == 0 && (dirent = readdir(listing));)
        if (strcmp(dirent->d_name, ".") != 0 && strcmp(dirent->d_name, "..") != 0)
            result = allow(rules, fd, dirent->d_name);
    if (listing)
        closedir(listing);
    return result;
}

/* Adds a rule for `name`, or for each of its children if it is excluded. Whatever cannot be opened
 * gets no rule, and so stays read-only. The same goes for what Landlock refuses a rule for, such as
 * a namespace that is bound to a file. */
static int allow(const struct rules *rules, int directory, const char *name)
{
    int fd = openat(directory, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    struct stat status;
    int result = 0;
    if (fd >= 0 && fstat(fd, &status) == 0 && status.st_dev != rules->tree_device &&
        !S_ISLNK(status.st_mode) && !lists(&rules->closed, &status))
        result = is_excluded(rules, &status) ? allow_children(rules, fd)
                                             : add_rule(rules, fd, S_ISDIR(status.st_mode));
    if (fd >= 0)
        close(fd);
    return result == -EBADFD ? 0 : result;
}

/* Allows the file that `fd` is redirected to. A write to /dev/stdout opens that file anew, which
 * Landlock would refuse. */
static int allow_output(const struct rules *rules, int fd)
{
    struct stat status;
    bool is_file = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
                   (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY && !is_excluded(rules, &status);
    int result = is_file ? add_rule(rules, fd, false) : 0;
    return result == -EBADFD ? 0 : result;
}

static int add_rules(const struct policy *policy, struct rules *rules)
{
    int transaction = open(policy->plan->transaction, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (transaction < 0)
        return -errno;
    int result = add_rule(rules, transaction, true);
    close(transaction);
    if (result == 0)
        result = list_excluded(policy, rules);
    for (const char *path = NULL; result == 0 && (path = paths_next(&policy->writable, path));)
        result = allow(rules, AT_FDCWD, path);
    if (result == 0)
        result = allow_output(rules, STDOUT_FILENO);
    return result < 0 ? result : allow_output(rules, STDERR_FILENO);
}

int landlock_confine(const struct policy *policy)
{
    struct landlock_ruleset_attr ruleset = {
        .handled_access_fs =
            abi() >= ABI_TRUNCATE ? WRITE_ACCESS : WRITE_ACCESS & ~ACCESS_TRUNCATE};
    struct rules rules = {(int)syscall(SYS_landlock_create_ruleset, &ruleset, sizeof ruleset, 0),
                          ruleset.handled_access_fs,
                          policy->device,
                          {0},
                          {0}};
    if (rules.fd < 0)
        return -errno;
    int result = add_rules(policy, &rules);
    if (result == 0 && (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0 ||
                        syscall(SYS_landlock_restrict_self, rules.fd, 0) < 0))
        result = -errno;
    buffer_free(&rules.excluded);
    buffer_free(&rules.closed);
    close(rules.fd);
    return result;
}
