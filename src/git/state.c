#include "src/git/state.h"

#include "base/file.h"
#include "src/git/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void *repo_own(struct repo *repo, void *memory)
{
    if (plan_check(repo->plan,
                   memory ? buffer_append(&repo->memory, &memory, sizeof memory) : -ENOMEM))
        return memory;
    free(memory);
    return NULL;
}

const char *repo_format(struct repo *repo, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    text = repo_own(repo, length < 0 ? NULL : text);
    return text ? text : "";
}

void repo_list(struct repo *repo, struct buffer *list, const void *pointer)
{
    if (pointer)
        plan_check(repo->plan, buffer_append(list, &pointer, sizeof pointer));
}

/* --- What the sides have changed --- */

static void add_change(struct repo *repo, enum fs_side side, const char *path, bool is_removed)
{
    const char *name = git_path_below(repo->paths[is_removed ? SIDE_BASE : side], path);
    struct changed_name change = {name, is_removed};
    if (name && name[0])
        plan_check(repo->plan, buffer_append(&repo->changes[side], &change, sizeof change));
}

/* Of a name that was removed and made again, the removal comes last. */
static int by_name(const void *left, const void *right)
{
    const struct changed_name *a = left, *b = right;
    int order = strcmp(a->name, b->name);
    return order != 0 ? order : a->is_removed - b->is_removed;
}

static void list_changes(struct repo *repo, enum fs_side side)
{
    const struct differences *differences = &repo->differences[side - SIDE_TRANSACTION];
    for (size_t i = 0; i < differences->count; i++) {
        const struct fs_difference *item = &differences->items[i];
        add_change(repo, side, item->path, item->letter == 'D' || item->letter == 'R');
        if (item->new_path)
            add_change(repo, side, item->new_path, false);
    }
    struct changed_name *all = repo->changes[side].data;
    size_t count = repo->changes[side].length / sizeof *all, kept = 0;
    if (count > 1)
        qsort(all, count, sizeof *all, by_name);
    for (size_t i = 0; i < count; i++)
        if (kept == 0 || strcmp(all[kept - 1].name, all[i].name) != 0)
            all[kept++] = all[i];
    repo->changes[side].length = kept * sizeof *all;
}

static const char *follow_moves(struct repo *repo, enum fs_side side, const char *path,
                                bool backward)
{
    const struct directory_move *move = git_move_above(&repo->plan->moves, side, path, backward);
    return !move ? path
                 : repo_format(repo, "%s%s", backward ? move->from : move->to,
                               path + strlen(backward ? move->to : move->from));
}

void repo_open(struct repo *repo, struct plan *plan, const char *path,
               const struct differences differences[2])
{
    *repo = (struct repo){.plan = plan, .differences = differences};
    repo->paths[SIDE_TRANSACTION] = path;
    repo->paths[SIDE_BASE] = follow_moves(repo, SIDE_TRANSACTION, path, true);
    repo->paths[SIDE_LIVE] = follow_moves(repo, SIDE_LIVE, repo->paths[SIDE_BASE], false);
    repo->paths[SIDE_SCRATCH] = repo->paths[SIDE_LIVE];
    list_changes(repo, SIDE_TRANSACTION);
    list_changes(repo, SIDE_LIVE);
}

void repo_close(struct repo *repo)
{
    void **memory = repo->memory.data;
    for (size_t i = 0; i < repo->memory.length / sizeof *memory; i++)
        free(memory[i]);
    buffer_free(&repo->memory);
    for (size_t side = 0; side < VERSIONS; side++) {
        buffer_free(&repo->changes[side]);
        buffer_free(&repo->needs[side]);
        buffer_free(&repo->needed_indexes[side]);
    }
}

const struct changed_name *repo_changes(const struct repo *repo, enum fs_side side,
                                        const char *name, size_t *count)
{
    const struct changed_name *all = repo->changes[side].data;
    size_t total = repo->changes[side].length / sizeof *all, low = 0, length = strlen(name);
    for (size_t high = total; low < high;) {
        size_t middle = (low + high) / 2;
        if (strcmp(all[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    for (*count = 0; low + *count < total && strncmp(all[low + *count].name, name, length) == 0;)
        ++*count;
    return *count > 0 ? all + low : NULL;
}

bool repo_has_changed(const struct repo *repo, enum fs_side side, const char *name)
{
    size_t count;
    const struct changed_name *changes = repo_changes(repo, side, name, &count);
    for (size_t i = 0; i < count; i++)
        if (git_path_below(name, changes[i].name))
            return true;
    return false;
}

const struct fs_difference *repo_difference_at(const struct repo *repo, enum fs_side side,
                                               const char *path)
{
    const struct differences *differences = &repo->differences[side - SIDE_TRANSACTION];
    size_t low = 0;
    for (size_t high = differences->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (strcmp(differences->items[middle].path, path) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low < differences->count && strcmp(differences->items[low].path, path) == 0
               ? &differences->items[low]
               : NULL;
}

/* --- Reading --- */

const char *repo_path(struct repo *repo, enum fs_side side, const char *name)
{
    return strcmp(repo->paths[side], ".") == 0
               ? name
               : repo_format(repo, "%s/%s", repo->paths[side], name);
}

const char *repo_locate(struct repo *repo, enum fs_side side, const char *name)
{
    return repo_format(repo, "%s/%s/%s", repo->plan->roots[side], repo->paths[side], name);
}

/* Remembers errno as a failure, unless it only says that there is no such file. */
static void check_absence(struct repo *repo)
{
    if (errno != ENOENT && errno != ENOTDIR && errno != ELOOP && errno != ENAMETOOLONG)
        plan_check(repo->plan, -errno);
}

struct stat repo_stat(struct repo *repo, enum fs_side side, const char *name)
{
    struct stat status;
    if (lstat(repo_locate(repo, side, name), &status) == 0)
        return status;
    check_absence(repo);
    return (struct stat){0};
}

int repo_open_file(struct repo *repo, enum fs_side side, const char *name, size_t *size)
{
    struct stat status;
    int fd = open(repo_locate(repo, side, name), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW);
    *size = 0;
    if (fd < 0 || fstat(fd, &status) < 0) {
        check_absence(repo);
    } else if (S_ISREG(status.st_mode)) {
        *size = (size_t)status.st_size;
        return fd;
    }
    if (fd >= 0)
        close(fd);
    return -1;
}

char *repo_read(struct repo *repo, enum fs_side side, const char *name, size_t offset,
                size_t *length)
{
    struct buffer text = {0};
    size_t size;
    int fd = repo_open_file(repo, side, name, &size);
    if (length)
        *length = 0;
    if (fd < 0)
        return NULL;
    int result = lseek(fd, (off_t)offset, SEEK_SET) < 0 ? -errno : file_read_text(fd, &text);
    close(fd);
    if (!plan_check(repo->plan, result)) {
        buffer_free(&text);
        return NULL;
    }
    buffer_fit(&text);
    char *bytes = repo_own(repo, text.data);
    if (bytes && length)
        *length = text.length - 1;
    return bytes;
}

const char *repo_read_line(struct repo *repo, enum fs_side side, const char *name)
{
    char *text = repo_read(repo, side, name, 0, NULL);
    if (text)
        text[strcspn(text, "\r\n")] = '\0';
    return text;
}

/* --- Writing --- */

/* A symbolic link on the way is a failure, since it could lead out of the scratch view. */
bool repo_make_parents(struct repo *repo, const char *name)
{
    for (const char *slash = name; repo->plan->error == 0 && (slash = strchr(slash + 1, '/'));) {
        const char *parent = repo_format(repo, "%.*s", (int)(slash - name), name);
        mode_t mode = repo_stat(repo, SIDE_SCRATCH, parent).st_mode;
        if (mode == 0 && mkdir(repo_locate(repo, SIDE_SCRATCH, parent), 0777) < 0)
            plan_check(repo->plan, -errno);
        else if (mode != 0 && !S_ISDIR(mode))
            plan_check(repo->plan, -ENOTDIR);
    }
    return repo->plan->error == 0;
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    return remove(path);
}

void repo_remove(struct repo *repo, const char *name)
{
    const char *path = repo_locate(repo, SIDE_SCRATCH, name);
    if (repo_stat(repo, SIDE_SCRATCH, name).st_mode != 0 && repo_make_parents(repo, name) &&
        nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS) < 0)
        plan_check(repo->plan, -errno);
}

void repo_write(struct repo *repo, const char *name, size_t offset, const void *bytes,
                size_t length)
{
    const char *path = repo_locate(repo, SIDE_SCRATCH, name);
    if (offset == 0)
        repo_remove(repo, name);
    if (!repo_make_parents(repo, name))
        return;
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0666);
    int result = fd < 0 || (offset > 0 && ftruncate(fd, (off_t)offset) < 0) ? -errno : 0;
    for (size_t done = 0; result == 0 && done < length;) {
        ssize_t count =
            pwrite(fd, (const char *)bytes + done, length - done, (off_t)(offset + done));
        if (count < 0)
            result = -errno;
        else
            done += (size_t)count;
    }
    if (fd >= 0 && close(fd) < 0 && result == 0)
        result = -errno;
    plan_check(repo->plan, result);
}

void repo_take(struct repo *repo, enum fs_side side, const char *from, const char *to)
{
    if (repo_make_parents(repo, to))
        plan_take(repo->plan, (struct fs_place){SIDE_SCRATCH, repo_path(repo, SIDE_SCRATCH, to)},
                  (struct fs_place){side, repo_path(repo, side, from)});
}

/* --- Deciding --- */

void repo_step(struct repo *repo, enum fs_verb verb, enum fs_side side, const char *name)
{
    plan_add(repo->plan, verb, side, repo_path(repo, side, name));
}

void repo_guard(struct repo *repo, enum fs_side side, const char *name)
{
    const char *lock = repo_format(repo, "%s.lock", name);
    repo_step(repo, VERB_GUARD, side, name);
    repo_step(repo, VERB_GUARD, side, lock);
    /* No program holds a lock that the transaction has only inherited. */
    if ((side == SIDE_LIVE || repo_has_changed(repo, side, lock)) &&
        repo_stat(repo, side, lock).st_mode != 0)
        plan_wait_for(repo->plan, side, repo_path(repo, side, lock));
}

enum fs_side repo_choose(struct repo *repo, const char *name, const char *reason)
{
    const char *path = repo_path(repo, SIDE_TRANSACTION, name);
    enum fs_side side = plan_preference(repo->plan, path);
    if (side == SIDE_BASE)
        plan_refuse(repo->plan, path, "%s", reason);
    return side;
}
