/* The command send. A daemon makes the stream if there is one. For an image that is not mounted,
 * the command makes it itself. */
#include "stream/send.h"
#include "api/query.h"
#include "api/send_part.h"
#include "base/arith.h"
#include "base/console.h"
#include "flash/superblock.h"
#include "fs/fs.h"
#include "src/backup/commands.h"
#include "src/backup/fetcher.h"
#include "src/cli/output.h"
#include "src/tree/tracked.h"
#include "src/tree/views.h"
#include "store/public/change_feed.h"
#include "store/public/image.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define NO_RECEIVER "the stream is cut short, and no receiver will take it"

static void tell_of_encryption(void)
{
    console_error(NULL, "the store is encrypted, but the stream is not: it has the files in the "
                        "clear");
}

static bool put_part(const void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t wrote = write(STDOUT_FILENO, (const char *)bytes + done, length - done);
        if (wrote < 0 && errno != EINTR) {
            console_error("standard output", "cannot be written: %s", strerror(errno));
            return false;
        }
        done += wrote < 0 ? 0 : (size_t)wrote;
    }
    return true;
}

/* `path` is quoted already. */
static enum exit_status explain_unreadable(const struct call *call, const char *path, int code)
{
    console_error(call->operands[0], "%s %s; " NO_RECEIVER ". %s", path,
                  code == -EBADMSG ? "is damaged" : "cannot be read from the host",
                  code == -EBADMSG ? "Replace or delete the file, and send a new snapshot"
                                   : "Try again, or see 'vofs status'");
    return STATUS_FAILED;
}

static enum exit_status explain_failure(const struct call *call, int code)
{
    const char *snapshot = call->operands[0];
    if (code == -ESTALE)
        console_error(snapshot, "%s deleted meanwhile, or something was purged; " NO_RECEIVER,
                      call->options[OPTION_SINCE] ? "it or its base was" : "was");
    else if (code == -EOPNOTSUPP)
        console_error(snapshot, "the daemon is of a release that cannot send; mount anew");
    else
        fail_on_mount(snapshot, code);
    return STATUS_FAILED;
}

static enum exit_status explain_missing(const struct call *call, bool has_snapshot)
{
    const char *base = call->options[OPTION_SINCE];
    return explain_view_result(NAME_OF_SNAPSHOT, has_snapshot && base ? base : call->operands[0],
                               -ENOENT);
}

/* --- Through a daemon --- */

static enum exit_status put_parts(const struct call *call, struct fetcher *fetcher,
                                  struct buffer *answer)
{
    for (;;) {
        int result = fetcher_next(fetcher, answer);
        if (result < 0 || answer->length == 0)
            return explain_failure(call, result < 0 ? result : -EPROTO);
        const char *part = answer->data;
        if (part[0] != SEND_MORE && part[0] != SEND_LAST)
            return explain_unreadable(call, part + 1, part[0] == SEND_DAMAGED ? -EBADMSG : -EIO);
        if (!put_part(part + 1, answer->length - 1))
            return STATUS_FAILED;
        if (part[0] == SEND_LAST)
            return STATUS_DONE;
    }
}

static enum exit_status fetch_parts(const struct call *call, const struct vofs_mount *mount,
                                    int query, struct buffer *answer)
{
    struct fetcher *fetcher;
    int result = fetcher_start(mount, query, &fetcher);
    if (result != 0)
        return explain_failure(call, result);
    enum exit_status status = put_parts(call, fetcher, answer);
    fetcher_stop(fetcher);
    return status;
}

static void tell_of_outside(const struct vofs_mount *mount)
{
    struct buffer paths = {0};
    if (mount_is_tracked(mount) && tracked_list_outside_from_top(mount, &paths) == 0)
        tracked_tell_paths("no stream has the content of these paths, which are outside the tree:",
                           &paths, &(struct path_filter){0});
    buffer_free(&paths);
}

/* A snapshot needs no scan, so it can be sent even if the tracked directory is unreadable. */
static enum exit_status send_from_mount(const struct call *call, const char *path)
{
    const char *snapshot = call->operands[0];
    struct vofs_mount *mount = NULL;
    struct buffer answer = {0};
    int query = mount_open_unscanned(path, &mount);
    if (query < 0 || (query = query_open(mount)) < 0) {
        vofs_mount_close(mount);
        return fail_on_mount(path, query);
    }
    int result = query_ask(
        query, (const char *[]){"send", snapshot, call->options[OPTION_SINCE], NULL}, &answer);
    if (result == 0 && strcmp(answer.data, "encrypted") == 0)
        tell_of_encryption();
    if (result == 0)
        tell_of_outside(mount);
    enum exit_status status =
        result == 0         ? fetch_parts(call, mount, query, &answer)
        : result == -ENOENT ? explain_missing(call, has_view(mount, NAME_OF_SNAPSHOT, snapshot))
                            : explain_failure(call, result);
    buffer_free(&answer);
    close(query);
    vofs_mount_close(mount);
    return status;
}

/* --- From an image --- */

static enum exit_status make_parts(const struct call *call, struct stream_sender *sender)
{
    struct buffer part = {0};
    struct error error = {0};
    int result;
    do {
        part.length = 0;
        result = stream_sender_next(sender, &part, &error);
        if (result < 0 && error.text[0] != '\0')
            explain_unreadable(call, error.text, result);
        else if (result < 0)
            explain_failure(call, result);
        else if (!put_part(part.data, part.length))
            result = -EIO;
    } while (result > 0);
    buffer_free(&part);
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}

static enum exit_status send_from_tree(const struct call *call, struct store *store, struct fs *fs)
{
    const char *snapshot = call->operands[0];
    struct stream_sender *sender;
    int result = stream_sender_open(fs, snapshot, call->options[OPTION_SINCE], &sender);
    if (result == -ENOENT)
        return explain_missing(
            call, fs_find_view(fs, VIEW_SNAPSHOT, snapshot, &(struct view_info){0}) == 0);
    if (result != 0)
        return explain_failure(call, result);
    if (store_is_encrypted(store))
        tell_of_encryption();
    enum exit_status status = make_parts(call, sender);
    stream_sender_close(sender);
    return status;
}

static enum exit_status send_from_image(const struct call *call, const char *path)
{
    struct error error = {0};
    struct image image;
    struct fs *fs;
    int result = image_open(&image, path, env_of(call), LOG_READ, &error);
    if (result == -EBUSY)
        error_format(&error, "in use: if it is mounted, name the directory in place of the image");
    if (result != 0)
        return fail(path, &error, result);
    result = fs_open(image.store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &fs);
    enum exit_status status = result != 0 ? fail(path, &error, fs_explain_open(result, &error))
                                          : send_from_tree(call, image.store, fs);
    if (result == 0)
        fs_close(fs);
    (void)image_close(&image, 0);
    return status;
}

/* Any other file stands for the mount that holds it, as with every command. */
static bool is_image(const char *path)
{
    struct stat status;
    char start[16];
    if (backing_path_is_rbd(path))
        return true;
    if (stat(path, &status) < 0 || !S_ISREG(status.st_mode))
        return stat(path, &status) == 0 && S_ISBLK(status.st_mode);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return true; /* opening it as an image tells why it cannot be read */
    ssize_t length = read(fd, start, sizeof start);
    close(fd);
    return length > 0 && superblock_has_magic(start, (size_t)length);
}

enum exit_status run_send(const struct call *call)
{
    const char *path = call->options[OPTION_DIRECTORY] ? call->options[OPTION_DIRECTORY] : ".";
    const char *base = call->options[OPTION_SINCE];
    if (isatty(STDOUT_FILENO)) {
        console_error("send", "writes no stream to a terminal; pipe it to 'vofs receive IMAGE', or "
                              "redirect it to a file");
        return STATUS_FAILED;
    }
    if (base && strcmp(base, call->operands[0]) == 0) {
        console_error(base,
                      "cannot be its own base; give --since a snapshot that the receiver has");
        return STATUS_FAILED;
    }
    (void)fcntl(STDOUT_FILENO, F_SETPIPE_SZ, (int)MIB); /* the reader can then work meanwhile */
    return is_image(path) ? send_from_image(call, path) : send_from_mount(call, path);
}
