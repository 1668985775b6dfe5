/* Prints the headers of a patch, and has diff(1) print the hunks. */
#include "src/tree/patch.h"

#include "base/buffer.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/exit_status.h"
#include "src/cli/output.h"
#include "src/tree/differences.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <limits.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    OLD,
    NEW,
    SIDES
};

/* A path that may differ between the two views. */
struct candidate {
    char *path;
    char *moved_to; /* where its file was moved, or NULL */
    bool is_done;
};

struct patch {
    const char *root;
    const struct differences *differences;
    struct buffer candidates;
};

/* One path in one of the two views. */
struct side {
    const char *path;
    unsigned mode; /* git's mode, or 0 if the path is neither a file nor a symlink */
    int fd;
};

static char *full_path(const struct patch *patch, int side, const char *path)
{
    const char *view = patch->differences->views[side];
    char *full;
    return asprintf(&full, "%s/%s%s%s", patch->root, view, view[0] ? "/" : "", path) < 0 ? NULL
                                                                                         : full;
}

/* Returns whether a directory on the way to `full` is a symlink. The file at its end then really
 * has some other path. */
static bool passes_symlink(char *full)
{
    char *slash = strrchr(full, '/');
    *slash = '\0';
    char *real = realpath(full, NULL);
    bool passes = real && strcmp(real, full) != 0;
    free(real);
    *slash = '/';
    return passes;
}

/* Adds a candidate, and takes ownership of both paths. A NULL `path`, or a NULL `moved_to` with
 * `moves`, is an allocation that failed and gives -ENOMEM. */
static int add(struct patch *patch, char *path, char *moved_to, bool moves)
{
    struct candidate candidate = {path, moved_to, false};
    if (path && (moved_to || !moves) &&
        buffer_append(&patch->candidates, &candidate, sizeof candidate) == 0)
        return 0;
    free(path);
    free(moved_to);
    return -ENOMEM;
}

static char *joined(const char *first, const char *second)
{
    char *path;
    return asprintf(&path, "%s%s", first, second) < 0 ? NULL : path;
}

/* Adds a candidate for each file on one side of a move. A patch cannot move a directory, only each
 * file in it. */
static int add_move(struct patch *patch, int side, const struct difference *move)
{
    const char *path = side == OLD ? move->path : move->new_path;
    char *top = full_path(patch, side, path);
    FTS *walk = top ? fts_open((char *[]){top, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL) : NULL;
    int result = walk ? 0 : -ENOMEM;
    for (const FTSENT *item; result == 0 && (item = fts_read(walk));) {
        const char *rest = item->fts_path + strlen(top);
        if (item->fts_info == FTS_DNR || item->fts_info == FTS_ERR || item->fts_info == FTS_NS)
            result = -item->fts_errno;
        else if (item->fts_info != FTS_D && item->fts_info != FTS_DP)
            result = add(patch, joined(path, rest),
                         side == OLD ? joined(move->new_path, rest) : NULL, side == OLD);
    }
    if (walk)
        fts_close(walk);
    free(top);
    return result;
}

/* Opens the content of `path` in the OLD or NEW view. The content of a symlink is its target. A
 * missing path is no error, and leaves the mode 0. */
static int side_open(const struct patch *patch, int which, const char *path, struct side *side)
{
    char *full = full_path(patch, which, path);
    struct stat status = {0};
    *side = (struct side){path, 0, -1};
    int result = !full                      ? -ENOMEM
                 : passes_symlink(full)     ? -ENOENT
                 : lstat(full, &status) < 0 ? -errno
                                            : 0;
    if (result == 0 && S_ISREG(status.st_mode)) {
        side->mode = status.st_mode & S_IXUSR ? 0100755 : 0100644;
        side->fd = open(full, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
    } else if (result == 0 && S_ISLNK(status.st_mode)) {
        char target[PATH_MAX];
        ssize_t size = readlink(full, target, sizeof target);
        side->mode = S_IFLNK;
        side->fd = size < 0 ? -1 : memfd_create("target", MFD_CLOEXEC);
        if (side->fd >= 0 && pwrite(side->fd, target, (size_t)size, 0) != size)
            result = -EIO;
    }
    if (side->mode != 0 && side->fd < 0)
        result = -errno;
    free(full);
    return result == -ENOENT || result == -ENOTDIR || result == -ELOOP ? 0 : result;
}

static void side_close(const struct side *side)
{
    if (side->fd >= 0)
        close(side->fd);
}

/* Returns 1 if the contents differ, 0 if not, or a negative errno. A missing file counts as
 * empty. */
static int contents_differ(const struct side sides[SIDES])
{
    static char bytes[SIDES][65536];
    for (off_t at = 0;;) {
        ssize_t lengths[SIDES];
        for (int i = OLD; i < SIDES; i++)
            if ((lengths[i] =
                     sides[i].mode ? pread(sides[i].fd, bytes[i], sizeof bytes[i], at) : 0) < 0)
                return -errno;
        if (lengths[OLD] != lengths[NEW] ||
            memcmp(bytes[OLD], bytes[NEW], (size_t)lengths[OLD]) != 0)
            return 1;
        if (lengths[OLD] == 0)
            return 0;
        at += lengths[OLD];
    }
}

/* Returns the quoted name for a header line, which the caller frees, or NULL without memory. With
 * `ends_line`, a name with spaces is followed by a tab, which tells patch(1) where it ends. */
static char *label_of(const char *prefix, const char *path, bool ends_line)
{
    char *label = NULL;
    size_t size;
    char *name = joined(prefix, path);
    FILE *out = name ? open_memstream(&label, &size) : NULL;
    if (out) {
        text_put_quoted(out, name);
        fputs(ends_line && strchr(path, ' ') ? "\t" : "", out);
        fclose(out);
    }
    free(name);
    return label;
}

/* Runs diff(1). Returns -ENOPKG if it cannot be started, and -EPIPE if it fails. */
static int print_hunks(const struct side sides[SIDES])
{
    char words[][8] = {"diff", "-u", "--label"};
    char files[SIDES][32];
    char *labels[SIDES];
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (int i = OLD; i < SIDES; i++) {
        labels[i] = sides[i].mode ? label_of(i == OLD ? "a/" : "b/", sides[i].path, true)
                                  : strdup("/dev/null");
        snprintf(files[i], sizeof files[i], sides[i].mode ? "/proc/self/fd/%d" : "/dev/null",
                 sides[i].fd);
        if (sides[i].mode)
            posix_spawn_file_actions_adddup2(&actions, sides[i].fd, sides[i].fd);
    }
    char *argv[] = {words[0],    words[1],   words[2],   labels[OLD], words[2],
                    labels[NEW], files[OLD], files[NEW], NULL};
    pid_t child;
    int status = 0;
    fflush(stdout);
    int result = !labels[OLD] || !labels[NEW]                                        ? -ENOMEM
                 : posix_spawnp(&child, argv[0], &actions, NULL, argv, environ) != 0 ? -ENOPKG
                 : waitpid(child, &status, 0) < 0                                    ? -errno
                 : WIFEXITED(status) && WEXITSTATUS(status) <= 1                     ? 0
                                                                                     : -EPIPE;
    posix_spawn_file_actions_destroy(&actions);
    free(labels[OLD]);
    free(labels[NEW]);
    return result;
}

static void print_line(const char *start, const char *path)
{
    fputs(start, stdout);
    text_put_quoted(stdout, path);
    putchar('\n');
}

static int print_file(const struct side sides[SIDES])
{
    bool moves = strcmp(sides[OLD].path, sides[NEW].path) != 0;
    int differs = contents_differ(sides);
    if (differs < 0 || (!differs && !moves && sides[OLD].mode == sides[NEW].mode))
        return differs;
    char *labels[] = {label_of("a/", sides[OLD].path, false),
                      label_of("b/", sides[NEW].path, false)};
    int result = labels[OLD] && labels[NEW] ? 0 : -ENOMEM;
    if (result == 0)
        printf("diff --git %s %s\n", labels[OLD], labels[NEW]);
    free(labels[OLD]);
    free(labels[NEW]);
    if (!sides[OLD].mode || !sides[NEW].mode)
        printf("%s file mode %o\n", sides[NEW].mode ? "new" : "deleted",
               sides[OLD].mode | sides[NEW].mode);
    else if (sides[OLD].mode != sides[NEW].mode)
        printf("old mode %o\nnew mode %o\n", sides[OLD].mode, sides[NEW].mode);
    if (moves) {
        print_line("rename from ", sides[OLD].path);
        print_line("rename to ", sides[NEW].path);
    }
    return result == 0 && differs ? print_hunks(sides) : result;
}

/* If a symlink changes, or a symlink replaces a file or the reverse, prints a deletion and then a
 * creation. */
static int print_pair(const struct side sides[SIDES])
{
    int differs = sides[OLD].mode == S_IFLNK || sides[NEW].mode == S_IFLNK
                      ? (sides[OLD].mode != sides[NEW].mode ? 1 : contents_differ(sides))
                      : 0;
    if (differs <= 0 || !sides[OLD].mode || !sides[NEW].mode)
        return differs < 0 ? differs : print_file(sides);
    int result = print_file((struct side[]){sides[OLD], {sides[OLD].path, 0, -1}});
    return result < 0 ? result : print_file((struct side[]){{sides[NEW].path, 0, -1}, sides[NEW]});
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct candidate *)a)->path, ((const struct candidate *)b)->path);
}

/* Prints a rename and marks both candidates as done, but only for a regular file whose new path was
 * free before and whose old path is free afterwards. Any other move is left for print_path(). */
static int print_move(const struct patch *patch, struct candidate *from, struct candidate *to)
{
    /* In order: `from` in the old view, `to` in the new, `to` in the old, `from` in the new. */
    struct side sides[2 * SIDES];
    int result = 0;
    for (int i = 0; i < 2 * SIDES; i++) {
        int opened = side_open(patch, i % SIDES, (i == 0 || i == 3 ? from : to)->path, &sides[i]);
        result = result < 0 ? result : opened;
    }
    if (result == 0 && S_ISREG(sides[OLD].mode) && S_ISREG(sides[NEW].mode) && !sides[2].mode &&
        !sides[3].mode) {
        from->is_done = to->is_done = true;
        result = print_file(sides);
    }
    for (int i = 0; i < 2 * SIDES; i++)
        side_close(&sides[i]);
    return result;
}

static int print_path(const struct patch *patch, const char *path)
{
    struct side sides[SIDES];
    int old = side_open(patch, OLD, path, &sides[OLD]);
    int new = side_open(patch, NEW, path, &sides[NEW]);
    int result = old < 0 ? old : new < 0 ? new : print_pair(sides);
    side_close(&sides[OLD]);
    side_close(&sides[NEW]);
    return result;
}

/* Sorts the candidates by path, merges duplicates, and returns how many are left. */
static size_t merge_candidates(struct patch *patch)
{
    struct candidate *all = patch->candidates.data;
    size_t count = patch->candidates.length / sizeof *all;
    size_t kept = 0;
    if (count > 1)
        qsort(all, count, sizeof *all, compare_paths);
    for (size_t i = 0; i < count; i++) {
        struct candidate *last = kept > 0 ? &all[kept - 1] : NULL;
        if (!last || compare_paths(last, &all[i]) != 0) {
            all[kept++] = all[i];
            continue;
        }
        free(all[i].path);
        if (last->moved_to)
            free(all[i].moved_to);
        else
            last->moved_to = all[i].moved_to;
    }
    return kept;
}

enum exit_status print_patch(const char *root, const struct differences *differences)
{
    struct patch patch = {root, differences, {0}};
    const char *subject = root;
    int result = 0;
    for (size_t i = 0; i < differences->count && result == 0; i++) {
        const struct difference *item = &differences->items[i];
        subject = item->path;
        result = item->new_path ? add_move(&patch, OLD, item)
                                : add(&patch, strdup(item->path), NULL, false);
        if (result == 0 && item->new_path)
            result = add_move(&patch, NEW, item);
    }
    size_t count = merge_candidates(&patch);
    struct candidate *all = patch.candidates.data;
    /* Two passes over the candidates: first the renames, then all that is left. */
    for (size_t i = 0; i < 2 * count && result == 0; i++) {
        struct candidate *one = &all[i % count];
        struct candidate *to = i < count && one->moved_to
                                   ? bsearch(&(struct candidate){.path = one->moved_to}, all, count,
                                             sizeof *all, compare_paths)
                                   : NULL;
        subject = one->path;
        if (!one->is_done && to && !to->is_done)
            result = print_move(&patch, one, to);
        else if (!one->is_done && i >= count)
            result = print_path(&patch, one->path);
    }
    if (result == -ENOPKG)
        console_error("diff", "cannot be run; install diffutils");
    else if (result < 0 && result != -EPIPE) /* after -EPIPE, diff(1) has printed why */
        fail_on_mount(subject, result);
    for (size_t i = 0; i < count; i++) {
        free(all[i].path);
        free(all[i].moved_to);
    }
    buffer_free(&patch.candidates);
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}
