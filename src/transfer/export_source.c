#include "src/transfer/export_source.h"

#include "api/query.h"
#include "base/console.h"
#include "base/error.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/tree/image_mount.h"
#include "src/tree/points.h"
#include "src/tree/tracked.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Explains an error of choosing the view, which is as for the query "hold". */
static enum exit_status fail_to_choose(const struct call *call, int result)
{
    struct error error = {0};
    if (result == -ESRCH) {
        console_error(call->options[OPTION_AT],
                      "the image has no such snapshot, transaction, version or time");
        return STATUS_FAILED;
    }
    if (result == -ENOENT && !call->options[OPTION_CONTAINER])
        error_format(&error, "holds no tree");
    else if (result == -EOPNOTSUPP)
        error_format(&error, "is mounted by an older vofs; unmount it first");
    else if (result == -EMLINK || result == -ENOSPC)
        error_format(&error,
                     "has no room for the snapshot that would hold its files still; unmount "
                     "it first, or name a snapshot with --at");
    else
        fs_explain_open(result, &error);
    return fail(call->operands[0], &error, result);
}

static enum exit_status open_image(struct export_source *source, const struct call *call)
{
    const char *path = call->operands[0];
    const char *container = call->options[OPTION_CONTAINER];
    const char *point = call->options[OPTION_AT];
    struct error error = {0};
    int result = image_open(&source->image, path, env_of(call), LOG_READ, &error);
    if (result != 0) {
        fail(path, &error, result);
        if (result == -EBUSY)
            console_error(NULL, "if it is mounted, name the mount point in its place, as the user "
                                "who mounted it");
        return STATUS_FAILED;
    }
    struct view_info view = {.id = LIVE_VIEW};
    result = fs_open(source->image.store, container ? container : STORE_FIRST_CONTAINER,
                     (struct fs_owner){getuid(), getgid()}, &source->fs);
    if (result == 0 && point && fs_find_any_view(source->fs, point, &view) < 0)
        result = -ESRCH;
    source->view = view.id;
    if (result == 0)
        return STATUS_DONE;
    fs_close(source->fs);
    return fail_to_choose(call, image_close(&source->image, result));
}

/* `container` is the one to read if the call names none. */
static enum exit_status open_through_daemon(struct export_source *source, const struct call *call,
                                            const struct vofs_mount *mount, const char *container)
{
    const char *point = call->options[OPTION_AT];
    struct point_text text = point ? point_for_daemon(mount, point) : (struct point_text){""};
    source->query = query_open(mount);
    if (source->query < 0)
        return fail_on_mount(call->operands[0], source->query);
    const char *given = call->options[OPTION_CONTAINER];
    const char *words[] = {"hold", given ? given : container, point ? text.text : NULL, NULL};
    int result =
        given && !store_name_is_valid(given) ? -ENOENT : query_ask(source->query, words, NULL);
    if (result == 0)
        return STATUS_DONE;
    close(source->query);
    return fail_to_choose(call, result);
}

/* A directory further down is refused, since the whole tree would be copied and not only that. */
static enum exit_status open_directory(struct export_source *source, const struct call *call)
{
    const char *given = call->operands[0];
    struct vofs_mount *mount;
    int result = mount_open_unscanned(given, &mount);
    if (result == -EMEDIUMTYPE) {
        console_error(given, "is neither an image, a vofs mount nor a tracked directory");
        return STATUS_FAILED;
    }
    if (result < 0)
        return fail_on_mount(given, result);
    enum exit_status status = STATUS_FAILED;
    char *path = realpath(given, NULL);
    if (!path || strcmp(path, vofs_mount_root(mount)) != 0)
        console_error(given,
                      "is only a part of a tree; export copies a whole one, so name its top");
    else if (tracked_scan(mount, call->options[OPTION_AT] ? SCAN_OPTIONAL : SCAN_REQUIRED))
        status = open_through_daemon(source, call, mount, "");
    free(path);
    vofs_mount_close(mount);
    return status;
}

enum exit_status export_source_open(struct export_source *source, const struct call *call)
{
    *source = (struct export_source){.query = -1};
    struct stat operand;
    if (stat(call->operands[0], &operand) == 0 && S_ISDIR(operand.st_mode))
        return open_directory(source, call);
    struct vofs_mount *mount = open_mount_of_image(call->operands[0]);
    enum exit_status status = mount
                                  ? open_through_daemon(source, call, mount, STORE_FIRST_CONTAINER)
                                  : open_image(source, call);
    vofs_mount_close(mount);
    return status;
}

enum exit_status export_source_close(struct export_source *source, const char *name)
{
    if (source->query < 0) {
        fs_close(source->fs);
        int result = image_close(&source->image, 0);
        return result < 0 ? fail(name, &(struct error){0}, result) : STATUS_DONE;
    }
    close(source->query);
    if (source->failure == -ESTALE)
        console_error(name, "what was being copied has been deleted or committed meanwhile");
    else if (source->failure == -ERESTART)
        console_error(name, "the transaction has changed meanwhile; export it when nothing works "
                            "in it");
    else if (source->failure == -ECANCELED)
        console_error(name, "has had a purge meanwhile; delete the copy, which may have what was "
                            "purged, and export again");
    else if (source->failure < 0)
        fail_on_mount(name, source->failure);
    return source->failure < 0 ? STATUS_FAILED : STATUS_DONE;
}

int export_source_read(struct export_source *source, struct read_request request,
                       struct buffer *answer)
{
    answer->length = 0;
    if (source->query < 0)
        return read_request_answer(source->fs, source->view, &request, answer);
    int outcome = 0;
    if (source->failure == 0)
        source->failure = read_request_send(source->query, &request, answer, &outcome);
    if (source->failure == 0)
        return outcome;
    answer->length = 0;
    return source->failure;
}

int export_source_stat(struct export_source *source, uint64_t ino, const char *name,
                       struct fs_attr *attr)
{
    struct buffer answer = {0};
    struct read_request request = {
        .verb = name ? READ_LOOKUP : READ_ATTR, .ino = ino, .name = name};
    int result = export_source_read(source, request, &answer);
    if (result == 0)
        result = read_attr_decode(&answer, attr);
    buffer_free(&answer);
    return result;
}

int export_source_check(struct export_source *source, enum read_verb verb, uint64_t ino)
{
    struct buffer answer = {0};
    int result =
        export_source_read(source, (struct read_request){.verb = verb, .ino = ino}, &answer);
    buffer_free(&answer);
    return result;
}
