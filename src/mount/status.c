/* The commands on a mounted store as a whole: status and gc. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/arith.h"
#include "base/json.h"
#include "base/text.h"
#include "fs/reserved.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/cli/terminal.h"
#include "src/mount/commands.h"
#include "src/mount/recent_work.h"
#include "src/mount/wipe.h"
#include "src/tree/points.h"

#include <errno.h>
#include <jansson.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static struct size_text size_of(const json_t *object, const char *key)
{
    return size_format((uint64_t)number_of(object, key));
}

static void print_text(const char *label, const json_t *status, const char *key)
{
    const char *text = json_string_value(json_object_get(status, key));
    if (!text)
        return;
    printf("%-15s", label);
    text_put_quoted(stdout, text);
    putchar('\n');
}

/* Rounds up, so that freeing the printed amount is enough. */
static long long mebibytes_of(const json_t *object, const char *key)
{
    return (number_of(object, key) + (long long)MIB - 1) / (long long)MIB;
}

static void print_host(const json_t *host)
{
    const char *state = json_string_value(json_object_get(host, "image_state"));
    if (state && strcmp(state, "deleted") == 0)
        puts("               DELETED or replaced; copy the files out, or the unmount loses them");
    if (state && strcmp(state, "overwritten") == 0)
        puts("               OVERWRITTEN or truncated; copy out what can still be read, then "
             "unmount");
    if (!json_is_true(json_object_get(host, "full")))
        return;
    printf("host           full; to write again, free %lld MiB on it",
           mebibytes_of(host, "missing_bytes"));
    if (json_is_integer(json_object_get(host, "delete_bytes")))
        printf(", or %lld MiB of what is used here", mebibytes_of(host, "delete_bytes"));
    putchar('\n');
}

static void print_daemon(const json_t *status)
{
    print_text("container", status, "container");
    printf("daemon         pid %lld, %s\n", number_of(status, "pid"),
           json_is_true(json_object_get(status, "read_only")) ? "read-only" : "read-write");
}

static void print_space(const json_t *status)
{
    printf("used           %s of %s\n", size_of(status, "used_bytes").text,
           size_of(status, "capacity_bytes").text);
    printf("  of which     %s for snapshots and %s for transactions\n",
           size_of(status, "snapshot_bytes").text, size_of(status, "transaction_bytes").text);
    printf("history        %s more, which yields when space is needed%s\n",
           size_of(status, "history_bytes").text,
           json_is_true(json_object_get(status, "keeps_history")) ? "" : "; turned off");
    if (json_is_true(json_object_get(status, "settling")))
        printf("settling       space is still being freed, so these figures will change\n");
    if (json_is_true(json_object_get(status, "wipe_unfinished")))
        printf("wipe           unfinished, so the image may still have what was purged; 'vofs gc "
               "--wipe' ends it\n");
}

static void print_internals(const struct vofs_mount *mount, const json_t *status)
{
    const json_t *versions = json_object_get(status, "versions");
    const json_t *erases = json_object_get(status, "erase_counts");
    printf("written        %s by programs and %s to flash, since mounted\n",
           size_of(status, "user_bytes_written").text, size_of(status, "flash_bytes_written").text);
    printf("versions       current %lld, next %lld, minimum active %lld; %lld dead\n",
           number_of(versions, "current"), number_of(versions, "next"),
           number_of(versions, "min_active"), number_of(status, "dead_versions"));
    printf("erase counts   %lld to %lld\n", number_of(erases, "min"), number_of(erases, "max"));
    if (number_of(status, "unechoed_segments") > 0)
        printf("echoes         %lld segments have no distant copy of their names and inodes\n",
               number_of(status, "unechoed_segments"));
    if (json_is_integer(json_object_get(status, "undo_version")))
        printf("undo           'vofs rollback %s' undoes the last rollback\n",
               point_for_user(mount, number_of(status, "undo_version")).text);
    const json_t *mirror = json_object_get(status, "mirror");
    if (json_is_object(mirror))
        printf(
            "mirror         %s, %s mode, at %s port %lld; epoch %lld; the last catch-up sent %s\n",
            text_of(mirror, "state"), text_of(mirror, "mode"), text_of(mirror, "host"),
            number_of(mirror, "port"), number_of(mirror, "epoch"),
            size_of(mirror, "last_resync_bytes").text);
    print_text("last message", status, "last_message");
}

static void print_image(const json_t *status)
{
    const char *directory = json_string_value(json_object_get(status, "tracked_directory"));
    if (directory) {
        printf("%-15s", "directory");
        text_put_quoted(stdout, directory);
        puts(", tracked");
    }
    print_text("store", status, "store_directory");
    print_text("views", status, "control_directory");
    print_text("image", status, "image");
    print_host(json_object_get(status, "host"));
    print_daemon(status);
}

/* Whether files are in danger, or writes fail. */
static bool is_in_trouble(const json_t *status)
{
    const json_t *host = json_object_get(status, "host");
    return strcmp(text_of(host, "image_state"), "present") != 0 ||
           json_is_true(json_object_get(host, "full")) ||
           json_is_true(json_object_get(status, "read_only"));
}

static enum exit_status print_on_terminal(struct vofs_mount *mount, const json_t *status)
{
    if (is_in_trouble(status)) {
        fputs(colour(COLOUR_RED), stdout);
        print_image(status);
        printf("%s\n", colour(COLOUR_NONE));
    }
    enum exit_status outcome = print_recent_work(mount);
    putchar('\n');
    print_space(status);
    putchar('\n');
    if (!is_in_trouble(status))
        print_image(status);
    print_internals(mount, status);
    return outcome;
}

static void add_tracking(const struct vofs_mount *mount, json_t *status)
{
    char control[PATH_MAX];
    snprintf(control, sizeof control, "%s/" FS_CONTROL_NAME, mount_views_root(mount));
    const char *const fields[][2] = {{"tracked_directory", vofs_mount_root(mount)},
                                     {"store_directory", mount_store_directory(mount)},
                                     {"control_directory", control}};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        json_object_set_new(status, fields[i][0],
                            mount_is_tracked(mount) ? text_json(fields[i][1]) : json_null());
}

enum exit_status run_status(const struct call *call)
{
    json_t *status = fetch_report(call->mount, VOFS_REPORT_STATUS);
    if (status)
        add_tracking(call->mount, status);
    if (!status || call->options[OPTION_JSON])
        return status ? print_json(status) : STATUS_FAILED;
    enum exit_status outcome = STATUS_DONE;
    if (terminal_is_output()) {
        outcome = print_on_terminal(call->mount, status);
    } else {
        print_image(status);
        print_space(status);
        print_internals(call->mount, status);
    }
    json_decref(status);
    return outcome;
}

enum exit_status run_gc(const struct call *call)
{
    int result = vofs_gc(call->mount, (call->options[OPTION_HISTORY] ? VOFS_GC_HISTORY : 0) |
                                          (call->options[OPTION_WIPE] ? VOFS_GC_WIPE : 0));
    if (result == -EBADMSG || result == -ENOSPC)
        return explain_unfinished_wipe(call->mount, result);
    if (result < 0)
        return fail_on_mount(vofs_mount_root(call->mount), result);
    if (call->options[OPTION_HISTORY] || call->options[OPTION_WIPE]) {
        /* The wipe has ended here, but perhaps not on the mirror. */
        json_t *wipe = await_wipe(call->mount);
        if (!wipe)
            return STATUS_FAILED;
        json_decref(wipe);
    }
    return call->options[OPTION_JSON] ? run_status(call) : STATUS_DONE;
}
