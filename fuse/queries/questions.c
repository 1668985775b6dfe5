#include "fuse/queries/questions.h"

#include "base/buffer.h"
#include "base/error.h"
#include "fs/fs.h"
#include "fuse/cache/io.h"
#include "fuse/call/answer.h"
#include "fuse/call/call.h"
#include "fuse/commands/merge_commands.h"
#include "fuse/daemon.h"
#include "fuse/events/events.h"
#include "fuse/kernel/unmount.h"
#include "fuse/nodes/node.h"
#include "fuse/process/process.h"
#include "fuse/switch/in_use.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int answer_diff(struct daemon *daemon, const struct view_info sides[2], struct buffer *answer)
{
    int result = 0;
    for (size_t i = 0; i < 2 && result == 0; i++) {
        (void)cache_flush(daemon, sides[i].id); /* a page that finds no room is no change */
        result = buffer_append_text(answer, fs_view_path(&sides[i]).text);
    }
    return result < 0 ? result : fs_diff_in_detail(daemon->fs, sides[0].id, sides[1].id, answer);
}

int ask_diff(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    const char *first = call->words[0];
    const char *second = call->words[1];
    struct view_info sides[2] = {0};
    int result = fs_find_any_view(daemon->fs, first, &sides[0]);
    if (result == 0 && second) {
        result = fs_find_any_view(daemon->fs, second, &sides[1]);
    } else if (result == 0 &&
               (sides[0].kind == VIEW_TRANSACTION || sides[0].kind == VIEW_SHELVED)) {
        sides[1] = sides[0];
        sides[0] = (struct view_info){.id = sides[1].base, .kind = VIEW_BASE};
    }
    return result < 0 ? result : answer_diff(daemon, sides, call->answer);
}

int ask_show(struct command_call *call)
{
    struct fs *fs = call->daemon->fs;
    struct history_step step;
    struct view_info sides[2];
    int result = fs_find_step(fs, call->words[0], &step);
    if (result == 0)
        result = fs_describe_view(fs, step.before, &sides[0]);
    if (result == 0)
        result = fs_describe_view(fs, step.after, &sides[1]);
    return result != 0 ? result : answer_diff(call->daemon, sides, call->answer);
}

int ask_undo(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    const char *cause = call->words[0];
    struct view_info point;
    int result = strcmp(cause, "rollback") == 0  ? fs_find_undo(daemon->fs, CAUSE_ROLLBACK, &point)
                 : strcmp(cause, "restore") == 0 ? fs_find_undo(daemon->fs, CAUSE_RESTORE, &point)
                                                 : -EINVAL;
    return result != 0 ? result : answer_number(call->answer, point.id.number);
}

int get_version(struct command_call *call)
{
    struct fs *fs = call->daemon->fs;
    version_t version = fs_status(fs, false).versions.current;
    int result =
        call->target->kind == NODE_INODE ? fs_last_change(fs, call->target->ref, &version) : 0;
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, version);
    return result < 0 ? result : buffer_append(call->answer, text, strlen(text));
}

int get_inode(struct command_call *call)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, call->target->ref.ino);
    return call->target->kind == NODE_INODE ? buffer_append(call->answer, text, strlen(text))
                                            : -ENODATA;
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

/* A diff would not tell, since it hides a directory that was made anew, or moved away and back. If
 * the commit cannot be previewed, it will fail by itself. */
int ask_replaces(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    struct view_info view;
    struct fs_changes changes = {0};
    struct fs_attr attr = {.ino = FS_ROOT};
    char *names = strdup(call->words[1]);
    int result = names ? find_transaction(call, &view) : -ENOMEM;
    if (result == 0 &&
        fs_preview_merge(daemon->fs,
                         &(struct fs_merge){.transaction = view.id, .prefer = PREFER_TRANSACTION},
                         &changes) == 0) {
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

int ask_image(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    char *path = backing_path_locate(daemon->backing);
    int result =
        buffer_append_text(call->answer, path                                 ? path
                                         : backing_path_is_rbd(daemon->image) ? ""
                                                                              : daemon->image);
    free(path);
    return result;
}

int ask_leave(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    bool is_forced = call->words[0] != NULL;
    if (!is_forced && store_image_loss(daemon->store) == IMAGE_DELETED)
        return IMAGE_DELETED;
    struct stat pids;
    char text[48];
    snprintf(text, sizeof text, "%d %ju", getpid(),
             stat("/proc/self/ns/pid", &pids) == 0 ? (uintmax_t)pids.st_ino : 0);
    unmount_expect(true);
    events_await_pause(daemon);
    return buffer_append_text(call->answer, text);
}

int ask_stay(struct command_call *call)
{
    unmount_expect(false);
    return 0;
}

int ask_message(struct command_call *call)
{
    struct error message = process_last_message();
    return buffer_append_text(call->answer, message.text);
}

int ask_in_use(struct command_call *call)
{
    return in_use_recall(call->daemon, call->caller, call->answer);
}
