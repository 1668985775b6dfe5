/* Questions that are put to .vofs/query. Each is a word and its arguments:
 *
 *     diff A [B]        the directories of the two views, from the root, then as fs_diff() has it
 *     history PATH      JSON
 *     undo CAUSE        the version before the last "rollback" or "restore"
 *     conflicts ORDER   the paths that stop a commit with that value, sorted
 *     in-use            why this thread's last command gave ETXTBSY: the file's path, and then
 *                       "INODE PID ONLY_OPEN", as in a struct file_use
 *     shelved           JSON
 *     replaces NAME PATH  fails with EBUSY if committing NAME would write any name on that path
 *     image             where the image's file or device is now; nothing if it is neither
 *     lease ORDER [NEW] begins a transaction, and leases it (lease.h). With a second argument,
 *                       the name of shelved work counts as taken
 *     enter NAME        leases an open one
 *     leased            fails if the leased transaction has ended
 *     writes            a count of its changes
 *     seal, shelve, discard, release      do that to it
 *     leave [FORCE]     says that an unmount comes; the answer is "PID NAMESPACE", where the second
 *                       is the inode number of the pid namespace in which the first holds. Without
 *                       an argument it gives IMAGE_DELETED if an unmount would lose the files
 *     stay              takes that back
 *     message           the last that the daemon has logged
 *     health            JSON
 *     scrub NUMBER      tests some segments from that one on; JSON
 *     heal HOW          rewrites what the tests found wanting; JSON, with the damaged paths
 *                       if HOW is "search" or damage is known
 *
 * Every word of a question, and of an answer that is not JSON, ends with a NUL. */
#include "fuse/switch/in_use.h"
#include "fuse/control/arguments.h"
#include "fuse/process/process.h"
#include "fuse/control/json_reports.h"
#include "fuse/session/stopper.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    WORDS_MAX = 3
};

static int append_number(struct buffer *answer, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    return buffer_append_text(answer, text);
}

static int ask_diff(struct daemon *daemon, const char *first, const char *second,
                    struct buffer *answer)
{
    struct view_info sides[2] = {0};
    int result = fs_find_any_view(daemon->fs, first, &sides[0]);
    if (result == 0 && second) {
        result = fs_find_any_view(daemon->fs, second, &sides[1]);
    } else if (result == 0 &&
               (sides[0].kind == VIEW_TRANSACTION || sides[0].kind == VIEW_SHELVED)) {
        sides[1] = sides[0];
        sides[0] = (struct view_info){.id = sides[1].base, .kind = VIEW_BASE};
    }
    for (size_t i = 0; i < 2 && result == 0; i++) {
        (void)switch_settle(daemon, sides[i].id); /* a page that is refused is no change */
        result = buffer_append_text(answer, fs_view_place(&sides[i]).text);
    }
    return result < 0 ? result : fs_diff(daemon->fs, sides[0].id, sides[1].id, answer);
}

static int ask_undo(struct daemon *daemon, const char *cause, struct buffer *answer)
{
    struct view_info point;
    int result = strcmp(cause, "rollback") == 0  ? fs_find_undo(daemon->fs, CAUSE_ROLLBACK, &point)
                 : strcmp(cause, "restore") == 0 ? fs_find_undo(daemon->fs, CAUSE_RESTORE, &point)
                                                 : -EINVAL;
    return result != 0 ? result : append_number(answer, point.id.number);
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

int query_conflicts(struct daemon *daemon, struct view_id transaction, enum fs_prefer prefer,
                    size_t limit, struct buffer *answer)
{
    struct buffer paths = {0};
    struct buffer list = {0};
    int result = fs_conflicts(daemon->fs, transaction, prefer, &paths);
    for (size_t at = 0; at < paths.length && result == 0;) {
        const char *path = (const char *)paths.data + at;
        result = buffer_append(&list, &path, sizeof path);
        at += strlen(path) + 1;
    }
    const char **sorted = list.data;
    size_t count = list.length / sizeof *sorted;
    if (count > 1)
        qsort(sorted, count, sizeof *sorted, compare_paths);
    for (size_t i = 0; i < count && result == 0; i++)
        if (answer->length + strlen(sorted[i]) < limit &&
            (i == 0 || strcmp(sorted[i - 1], sorted[i]) != 0))
            result = buffer_append_text(answer, sorted[i]);
    buffer_free(&list);
    buffer_free(&paths);
    return result;
}

static int ask_conflicts(struct daemon *daemon, const char *value, struct buffer *answer)
{
    struct order order;
    struct view_info view = {0};
    int result = order_parse(FS_COMMAND_PREFIX "commit", value, strlen(value), &order);
    if (result == 0)
        result = fs_find_view(daemon->fs, VIEW_TRANSACTION, order.name, &view);
    return result < 0 ? result : query_conflicts(daemon, view.id, order.prefer, SIZE_MAX, answer);
}

static bool lists_name(const struct fs_changes *changes, uint64_t directory, const char *name)
{
    uint64_t listed_directory;
    const char *listed;
    for (size_t at = 0; fs_changes_next_name(&changes->names, &at, &listed_directory, &listed);)
        if (listed_directory == directory && strcmp(listed, name) == 0)
            return true;
    return false;
}

/* A diff would not tell: it hides a directory that was made anew, or moved away and back. A commit
 * that cannot be foreseen fails by itself. */
static int ask_replaces(struct daemon *daemon, const char *name, const char *path)
{
    struct view_info view;
    struct fs_changes changes = {0};
    struct fs_attr attr = {.ino = FS_ROOT};
    char *names = strdup(path);
    int result = names ? fs_find_view(daemon->fs, VIEW_TRANSACTION, name, &view) : -ENOMEM;
    if (result == 0 && fs_foresee_commit(daemon->fs, view.id, PREFER_TRANSACTION, &changes) == 0) {
        char *rest = names;
        for (const char *next; result == 0 && (next = strsep(&rest, "/"));)
            result = lists_name(&changes, attr.ino, next)
                         ? -EBUSY
                         : fs_lookup(daemon->fs, (struct fs_ref){LIVE_VIEW, attr.ino}, next, &attr);
    }
    fs_changes_free(&changes);
    free(names);
    return result;
}

static int ask_image(const struct daemon *daemon, struct buffer *answer)
{
    char *path = backing_path_locate(daemon->backing);
    int result = buffer_append_text(answer, path                                 ? path
                                            : backing_path_is_rbd(daemon->image) ? ""
                                                                                 : daemon->image);
    free(path);
    return result;
}

static int ask_of_lease(struct daemon *daemon, const char *word, struct lease *lease,
                        struct buffer *answer)
{
    if (strcmp(word, "leased") == 0)
        return lease_check(daemon, lease);
    if (strcmp(word, "writes") == 0) {
        uint64_t writes;
        int result = lease_count_writes(daemon, lease, &writes);
        return result < 0 ? result : append_number(answer, writes);
    }
    if (strcmp(word, "seal") == 0)
        return lease_seal(daemon, lease);
    if (strcmp(word, "shelve") == 0)
        return lease_shelve(daemon, lease);
    if (strcmp(word, "discard") == 0)
        return lease_discard(daemon, lease);
    if (strcmp(word, "release") != 0)
        return -EINVAL;
    lease_release(daemon, lease);
    return 0;
}

static int ask_leave(struct daemon *daemon, bool is_forced, struct buffer *answer)
{
    if (!is_forced && store_image_loss(daemon->store) == IMAGE_DELETED)
        return IMAGE_DELETED;
    struct stat pids;
    char text[48];
    snprintf(text, sizeof text, "%d %ju", getpid(),
             stat("/proc/self/ns/pid", &pids) == 0 ? (uintmax_t)pids.st_ino : 0);
    stopper_expect_unmount(daemon, true);
    events_await_pause(daemon);
    return buffer_append_text(answer, text);
}

static int ask(struct daemon *daemon, const char *const *words, struct report *report,
               struct buffer *answer)
{
    if (strcmp(words[0], "leave") == 0)
        return ask_leave(daemon, words[1] != NULL, answer);
    if (strcmp(words[0], "stay") == 0) {
        stopper_expect_unmount(daemon, false);
        return 0;
    }
    if (strcmp(words[0], "message") == 0) {
        struct error message = process_last_message();
        return buffer_append_text(answer, message.text);
    }
    if (strcmp(words[0], "health") == 0)
        return report_health(daemon, answer);
    if (strcmp(words[0], "shelved") == 0)
        return report_shelved(daemon, answer);
    if (strcmp(words[0], "image") == 0)
        return ask_image(daemon, answer);
    if (!words[1])
        return ask_of_lease(daemon, words[0], &report->lease, answer);
    if (strcmp(words[0], "lease") == 0)
        return lease_begin(daemon, &report->lease, words[1], words[2] != NULL);
    if (strcmp(words[0], "enter") == 0)
        return lease_enter(daemon, &report->lease, words[1]);
    if (strcmp(words[0], "replaces") == 0)
        return words[2] ? ask_replaces(daemon, words[1], words[2]) : -EINVAL;
    if (strcmp(words[0], "scrub") == 0)
        return report_scrub(daemon, words[1], answer);
    if (strcmp(words[0], "heal") == 0)
        return report_heal(daemon, strcmp(words[1], "search") == 0, answer);
    if (strcmp(words[0], "diff") == 0)
        return ask_diff(daemon, words[1], words[2], answer);
    if (strcmp(words[0], "history") == 0)
        return report_history(daemon, words[1], answer);
    if (strcmp(words[0], "undo") == 0)
        return ask_undo(daemon, words[1], answer);
    if (strcmp(words[0], "conflicts") == 0)
        return ask_conflicts(daemon, words[1], answer);
    return -EOPNOTSUPP;
}

int query_answer(fuse_req_t req, struct report *report, const char *question, size_t length)
{
    struct daemon *daemon = daemon_of(req);
    const char *words[WORDS_MAX] = {0};
    if (length == 0 || question[length - 1] != '\0')
        return -EINVAL;
    for (size_t at = 0, count = 0; at < length; at += strlen(question + at) + 1) {
        if (count == WORDS_MAX)
            return -EINVAL;
        words[count++] = question + at;
    }
    struct buffer answer = {0};
    int result = strcmp(words[0], "in-use") == 0
                     ? in_use_recall(daemon, fuse_req_ctx(req)->pid, &answer)
                     : ask(daemon, words, report, &answer);
    report_replace(daemon, report, &answer);
    return result;
}
