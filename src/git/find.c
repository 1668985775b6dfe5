/* Finding git directories and their locks. This runs for many commits and begins, so it makes few
 * system calls and does not load libgit2. */
#include "base/arith.h"
#include "src/git/paths.h"
#include "src/git/repository.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool join(char path[PATH_MAX], const char *top, const char *directory, const char *name)
{
    return snprintf(path, PATH_MAX, "%s/%s/%s", top, directory, name) < PATH_MAX;
}

/* Returns the mode of a name in a directory, or 0 if there is none. */
static mode_t mode_of(const char *top, const char *directory, const char *name)
{
    char path[PATH_MAX];
    struct stat status;
    return join(path, top, directory, name) && lstat(path, &status) == 0 ? status.st_mode : 0;
}

/* --- Repositories --- */

/* Returns the length of the leading part of `directory` that may be a git directory, going by the
 * names alone. Returns 0 for the top of the tree, and -1 for none. */
static int candidate_length(const char *directory)
{
    static const char *const inner[] = {"objects", "refs", "reftable", "worktrees"};
    const char *slash = strrchr(directory, '/');
    const char *last = slash ? slash + 1 : directory;
    for (size_t i = 0; i < COUNT_OF(inner); i++)
        if (strcmp(last, inner[i]) == 0)
            return slash ? (int)(slash - directory) : 0;
    const char *in_git = strstr(directory, ".git/");
    bool is_module = in_git && strstr(in_git, "/modules/") && !strstr(in_git, "/objects/");
    return is_module || git_has_suffix(last, ".git") ? (int)strlen(directory) : -1;
}

static size_t depth_of(const char *path)
{
    size_t depth = strcmp(path, ".") != 0;
    for (; *path; path++)
        depth += *path == '/';
    return depth;
}

static int deepest_first(const void *left, const void *right)
{
    const char *a = *(char *const *)left, *b = *(char *const *)right;
    int order = compare_u64(depth_of(b), depth_of(a));
    return order != 0 ? order : strcmp(a, b);
}

int git_find_repositories(const char *transaction_root, const struct buffer *changed_directories,
                          struct buffer *repositories)
{
    struct buffer candidates = {0};
    int result = 0;
    for (size_t at = 0; result == 0 && at < changed_directories->length;) {
        const char *directory = (const char *)changed_directories->data + at;
        at += strlen(directory) + 1;
        int length = candidate_length(directory);
        if (length < 0)
            continue;
        char *path = length > 0 ? strndup(directory, (size_t)length) : strdup(".");
        result = path ? buffer_append(&candidates, &path, sizeof path) : -ENOMEM;
        if (result < 0)
            free(path);
    }
    char **all = candidates.data;
    size_t count = candidates.length / sizeof *all;
    if (count > 1)
        qsort(all, count, sizeof *all, deepest_first);
    for (size_t i = 0; i < count; i++) {
        bool is_repeat = i + 1 < count && strcmp(all[i], all[i + 1]) == 0;
        if (result == 0 && !is_repeat && S_ISREG(mode_of(transaction_root, all[i], "HEAD")) &&
            mode_of(transaction_root, all[i], "objects") &&
            mode_of(transaction_root, all[i], "refs"))
            result = buffer_append_text(repositories, all[i]);
        free(all[i]);
    }
    buffer_free(&candidates);
    return result;
}

/* --- Locks --- */

/* Reads a file's first line into `line`. Returns what follows `label` in it, or NULL. */
static const char *read_labelled(const char *top, const char *directory, const char *name,
                                 const char *label, char line[PATH_MAX])
{
    int fd = join(line, top, directory, name)
                 ? open(line, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW)
                 : -1;
    if (fd < 0)
        return NULL;
    ssize_t length = read(fd, line, PATH_MAX - 1);
    close(fd);
    line[length > 0 ? length : 0] = '\0';
    line[strcspn(line, "\r\n")] = '\0';
    return length > 0 && strncmp(line, label, strlen(label)) == 0 ? line + strlen(label) : NULL;
}

/* Returns the git directory of the work tree around `directory`, which the caller frees, or NULL.
 * Sets `*is_linked` if a .git file leads to it. */
static char *find_git_directory(const char *top, const char *directory, const char *mount_root,
                                bool *is_linked)
{
    char line[PATH_MAX];
    char *at = git_resolve_path(".", directory, top, mount_root), *found = NULL;
    while (at) {
        mode_t mode = mode_of(top, at, ".git");
        *is_linked = S_ISREG(mode);
        const char *stored = *is_linked ? read_labelled(top, at, ".git", "gitdir: ", line) : ".git";
        if (stored && (S_ISDIR(mode) || *is_linked))
            found = git_resolve_path(stored, at, top, mount_root);
        char *parent = mode != 0 ? NULL : git_resolve_path("..", at, top, mount_root);
        free(at);
        at = parent;
    }
    return found;
}

static char *lock_of(const char *top, const char *directory, const char *name)
{
    char *lock;
    if (asprintf(&lock, "%s/%s.lock", directory, name) < 0)
        return NULL;
    if (mode_of(top, ".", lock) != 0)
        return lock;
    free(lock);
    return NULL;
}

char *git_held_lock(const char *top, const char *directory, const char *mount_root)
{
    char line[PATH_MAX];
    bool is_linked;
    char *own = find_git_directory(top, directory[0] ? directory : ".", mount_root, &is_linked);
    if (!own)
        return NULL;
    const char *stored = is_linked ? read_labelled(top, own, "commondir", "", line) : NULL;
    char *common = git_resolve_path(stored ? stored : ".", own, top, mount_root);
    char *lock = lock_of(top, own, "index");
    if (!lock)
        lock = lock_of(top, own, "HEAD");
    if (!lock && common)
        lock = lock_of(top, common, "packed-refs");
    const char *branch = !lock && common ? read_labelled(top, own, "HEAD", "ref: ", line) : NULL;
    if (branch && !strstr(branch, ".."))
        lock = strcmp(branch, "refs/heads/.invalid") == 0
                   ? lock_of(top, common, "reftable/tables.list")
                   : lock_of(top, common, branch);
    free(own);
    free(common);
    return lock;
}

char *git_directory_around(const char *top, const char *directory, const char *mount_root)
{
    bool is_linked;
    return find_git_directory(top, directory, mount_root, &is_linked);
}

void git_avoid_locks(struct plan *plan, const char *directory)
{
    const char *top = plan->roots[SIDE_LIVE];
    bool is_linked;
    char *own = find_git_directory(top, directory, plan->mount_root, &is_linked);
    char *held = own ? git_held_lock(top, directory, plan->mount_root) : NULL;
    if (held)
        plan_wait_for(plan, SIDE_LIVE, held);
    for (const char *const *name = (const char *[]){"index", "HEAD", "packed-refs", NULL};
         own && *name; name++) {
        char *lock;
        if (!plan_check(plan, asprintf(&lock, "%s/%s.lock", own, *name) < 0 ? -ENOMEM : 0))
            break;
        plan_add(plan, VERB_GUARD, SIDE_LIVE, lock);
        free(lock);
    }
    free(held);
    free(own);
}
