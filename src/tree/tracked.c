#include "src/tree/tracked.h"

#include "api/query.h"
#include "base/console.h"
#include "base/text.h"
#include "base/timespec.h"
#include "src/cli/paths.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    PATHS_SHOWN = 20
};

/* Prints one path of a list, unless enough have come before it. */
static void list_path(const char *path, size_t earlier)
{
    if (earlier >= PATHS_SHOWN)
        return;
    fputs("    ", stderr);
    text_put_quoted(stderr, path);
    fputc('\n', stderr);
}

static void end_list(size_t count)
{
    if (count > PATHS_SHOWN)
        fprintf(stderr, "    and %zu more\n", count - PATHS_SHOWN);
}

static struct timespec scan_start; /* by the clock that stamps files */

bool tracked_fetch_failure(const struct vofs_mount *mount, struct tracked_failure *failure)
{
    *failure = (struct tracked_failure){0};
    if (!mount_is_tracked(mount) ||
        query_once(mount, (const char *[]){"failure", NULL}, &failure->storage) < 0)
        return false;
    const char *word = NULL;
    for (size_t i = 0; i < FAILURE_WORDS; i++)
        if (!(failure->words[i] = word = paths_next(&failure->storage, word)))
            return false;
    failure->error = (int)strtol(failure->words[FAILURE_ERROR], NULL, 10);
    return true;
}

bool tracked_has_merged(const struct vofs_mount *mount, int result)
{
    struct tracked_failure failure;
    bool is_updated =
        tracked_fetch_failure(mount, &failure) && failure.words[FAILURE_IS_UPDATED][0] != '\0';
    buffer_free(&failure.storage);
    return is_updated || result == DIRECTORY_UNFINISHED;
}

static const char *cause_of(int error)
{
    switch (-error) {
    case EXDEV:
        return "is outside the tree, as it is excluded, unreadable or on another filesystem, and "
               "vofs does not write, move or delete it";
    case ENOSPC:
        return "there is no space left on its filesystem";
    case EDQUOT:
        return "your quota on its filesystem is used up";
    case EACCES:
    case EPERM:
        return "permission denied";
    case EROFS:
        return "its filesystem, or the store, is read-only";
    case ETXTBSY:
        return "is in use by another program";
    case EAGAIN:
    case ETIMEDOUT:
        return "other programs kept changing it";
    default:
        return strerror(-error);
    }
}

static const char *remedy_for(int error, enum outside_remedy remedy)
{
    switch (-error) {
    case EXDEV:
        return remedy == REMEDY_MOVE ? "Move it out of the directory first, or give just the other "
                                       "paths to 'vofs restore'"
                                     : "Leave it out with --exclude, or let 'vofs run' write there "
                                       "for real with --allow";
    case ENOSPC:
    case EDQUOT:
        return "Free some space, and try again; 'vofs du' shows what the store holds";
    case EACCES:
    case EPERM:
        return "Check its owner and mode and those of its directory, and try again";
    case EAGAIN:
    case ETIMEDOUT:
        return "Try again when they pause";
    default:
        return "Put that right, and try again";
    }
}

/* Prints the cause of a failure, with what follows from it. `result` serves if the daemon knows of
 * no cause. */
static void print_failure(const struct vofs_mount *mount, int result, const char *consequence,
                          enum outside_remedy remedy)
{
    struct tracked_failure failure;
    bool is_known = tracked_fetch_failure(mount, &failure);
    const char *path = is_known ? failure.words[FAILURE_PATH] : "";
    const char *subject = path[0] != '\0' ? path : vofs_mount_root(mount);
    int error = is_known ? failure.error : result;
    if (is_known && failure.words[FAILURE_IS_UNFINISHED][0] != '\0')
        console_error(subject,
                      "%s. A change is stored whole, but only a part of it has reached the "
                      "directory. Put that right, and any vofs command, such as 'vofs status', "
                      "will finish it",
                      cause_of(error));
    else
        console_error(subject, "%s, so %s. %s", cause_of(error), consequence,
                      remedy_for(error, remedy));
    buffer_free(&failure.storage);
}

enum exit_status tracked_explain(const struct vofs_mount *mount, int result,
                                 enum outside_remedy remedy)
{
    print_failure(mount, result, "the directory is left as it was", remedy);
    return STATUS_FAILED;
}

static void print_suggestions(const char *root, const char *snapshot, const char *path)
{
    char here[PATH_MAX];
    bool is_at_top = getcwd(here, sizeof here) && strcmp(here, root) == 0;
    fprintf(stderr, "  To see what differs: vofs diff %s --patch", snapshot);
    if (!is_at_top && text_is_printable(root)) {
        fputs(" -C ", stderr);
        text_put_word(stderr, root);
    }
    char *whole;
    if (asprintf(&whole, "%s/%s", is_at_top ? "." : root, path) < 0)
        whole = NULL;
    fprintf(stderr, "\n  To take a path from it: vofs restore --at %s ", snapshot);
    text_put_word(stderr, whole && text_is_printable(whole) ? whole : "PATH");
    fputc('\n', stderr);
    free(whole);
}

/* Prints the collision whose snapshot has the name `snapshot` in `answer`. Returns its last word.
 */
static const char *print_collision(const char *root, const struct buffer *answer,
                                   const char *snapshot)
{
    console_error(NULL, "another program changed these paths while vofs was writing them, and its "
                        "edits have stayed:");
    const char *first = paths_next(answer, snapshot);
    const char *path = first;
    size_t count = 0;
    for (; path && path[0] != '\0'; path = paths_next(answer, path))
        list_path(path, count++);
    end_list(count);
    fprintf(stderr, "  The snapshot %s has what vofs would have written.\n", snapshot);
    print_suggestions(root, snapshot, first);
    return path;
}

void tracked_tell_collisions(const struct vofs_mount *mount)
{
    struct buffer answer = {0};
    if (mount && mount_is_tracked(mount) &&
        query_once(mount, (const char *[]){"collisions", NULL}, &answer) == 0)
        for (const char *word = answer.data; word && word[0] != '\0';) {
            word = print_collision(vofs_mount_root(mount), &answer, word);
            word = word ? paths_next(&answer, word) : NULL;
        }
    buffer_free(&answer);
}

static bool check_scan(const struct vofs_mount *mount, int result, enum scan_need need)
{
    tracked_tell_collisions(mount);
    if (result < 0 && mount_explain(result))
        console_error(NULL, "%s", mount_explain(result));
    else if (result < 0)
        print_failure(mount, result,
                      need == SCAN_REQUIRED
                          ? "the directory's latest changes cannot be recorded, and vofs stops here"
                          : "what follows lacks the directory's latest changes",
                      REMEDY_MOVE);
    return result == 0 || need == SCAN_OPTIONAL;
}

bool tracked_scan(const struct vofs_mount *mount, enum scan_need need)
{
    if (scan_start.tv_sec == 0)
        clock_gettime(CLOCK_REALTIME_COARSE, &scan_start);
    return check_scan(mount, mount_scan_once(mount), need);
}

bool tracked_scan_again(const struct vofs_mount *mount)
{
    return check_scan(mount, tracked_scan_quietly(mount), SCAN_REQUIRED);
}

int tracked_scan_quietly(const struct vofs_mount *mount)
{
    clock_gettime(CLOCK_REALTIME_COARSE, &scan_start);
    return query_scan(mount);
}

bool tracked_is_newer_than_scan(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 && ns_of(status.st_ctim) >= ns_of(scan_start) &&
           status.st_ctim.tv_sec <= time(NULL) + 1; /* or else the clock has been set back */
}

int tracked_list_outside_from_top(const struct vofs_mount *mount, struct buffer *paths)
{
    struct buffer answer = {0};
    int result = query_once(mount, (const char *[]){"outside", NULL}, &answer);
    for (const char *path = answer.data; result == 0 && path[0] != '\0'; path += strlen(path) + 1)
        result = buffer_append_text(paths, path);
    buffer_free(&answer);
    return result;
}

int tracked_list_outside(const struct vofs_mount *mount, struct buffer *paths)
{
    struct buffer answer = {0};
    const char *root = vofs_mount_root(mount);
    int result = query_once(mount, (const char *[]){"outside", NULL}, &answer);
    for (const char *path = answer.data; result == 0 && path[0] != '\0'; path += strlen(path) + 1)
        if (buffer_append(paths, root, strlen(root)) < 0 || buffer_append(paths, "/", 1) < 0 ||
            buffer_append_text(paths, path) < 0)
            result = -ENOMEM;
    buffer_free(&answer);
    return result;
}

void tracked_tell_paths(const char *heading, const struct buffer *paths,
                        const struct path_filter *filter)
{
    size_t count = 0;
    for (const char *path = NULL; (path = paths_next(paths, path));) {
        if (!path_filter_includes(filter, path) || path_filter_excludes(filter, path))
            continue;
        if (count == 0)
            console_error(NULL, "%s", heading);
        list_path(path, count++);
    }
    end_list(count);
}
