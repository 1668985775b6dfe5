/* What the commands print in common. */
#include "api/query.h"
#include "base/mounts.h"
#include "src/cli/cli.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum exit_status fail(const char *subject, const struct error *error, int code)
{
    console_error(subject, "%s", error_text(error, code));
    return STATUS_FAILED;
}

static const char *explain(int code)
{
    switch (-code) {
    case EMEDIUMTYPE:
        return "not inside a vofs mount; go into one, or name one with -C PATH";
    case ENOTCONN:
    case ECONNABORTED:
        return "the mount's daemon has died; run 'vofs mount' again, or 'vofs unmount'";
    case ESHUTDOWN:
        return "the mount's daemon is stopping; mount the image again";
    case EACCES:
    case EPERM:
        return "permission denied; commands need the mount's owner, or root with allow_other, and "
               "the right to enter its top directory";
    case EROFS:
        return "the store is read-only: it was mounted so, its host has failed, or its flash is "
               "worn out; see 'vofs status'";
    case ENOSPC:
        return "no space left in the store or on its host; delete files or snapshots, or see "
               "'vofs status'";
    case ENOLCK:
        return "nothing was changed, as the daemon cannot keep writers out of a file that is open: "
               "the path of its mount is covered or read-only, or the file is another user's and "
               "setuid or setgid. Close the files that would change, and try again";
    case ETIMEDOUT:
        return "nothing was changed, as other programs kept the files too busy to change them "
               "safely; try again when they pause";
    case ENOMEM:
        return "out of memory or of threads; try again with fewer files open, or raise the limits";
    case ESTALE:
        return "it went away meanwhile; try again";
    case EIO:
        return "input/output error; 'vofs status' tells if the host or the mirror has failed, and "
               "'vofs fsck' if the image is damaged";
    default:
        return strerror(-code);
    }
}

static bool is_in_part(const char *path)
{
    struct mount_entry entry;
    for (size_t i = 0; path && mounts_find(mounts_device_at(path), i, &entry) == 0; i++)
        if (entry.is_vofs && entry.is_part)
            return true;
    return false;
}

enum exit_status fail_on_mount(const char *subject, int code)
{
    console_error(subject, "%s",
                  code == -EMEDIUMTYPE && is_in_part(subject)
                      ? "is in only a part of a vofs, as 'vofs run' or a bind mount shows it; give "
                        "the command from outside that"
                      : explain(code));
    return STATUS_FAILED;
}

enum exit_status print_json(json_t *json)
{
    if (!json)
        return fail_on_mount(NULL, -ENOMEM);
    json_dumpf(json, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(json);
    return STATUS_DONE;
}

/* Frees the text. */
static json_t *parse(const struct vofs_mount *mount, char *text, int result)
{
    json_t *json = result == 0 ? json_loads(text, 0, NULL) : NULL;
    free(text);
    if (!json)
        fail_on_mount(vofs_mount_root(mount), result < 0 ? result : -EPROTO);
    return json;
}

json_t *fetch_report(struct vofs_mount *mount, enum vofs_report report)
{
    char *text = NULL;
    int result = vofs_report(mount, report, &text);
    return parse(mount, text, result);
}

json_t *fetch_answer(struct vofs_mount *mount, const char *word, const char *argument)
{
    struct buffer text = {0};
    int result = query_once(mount, (const char *[]){word, argument, NULL}, &text);
    return parse(mount, text.data, result);
}

enum exit_status print_items(const struct call *call, json_t *items,
                             void (*print)(const json_t *item))
{
    if (call->options[OPTION_JSON])
        return print_json(items);
    for (size_t i = 0; i < json_array_size(items); i++)
        print(json_array_get(items, i));
    if (json_is_true(json_object_get(json_array_get(items, 0), "settling")))
        console_error("note", "space is still being freed, so these figures will change");
    json_decref(items);
    return STATUS_DONE;
}

enum exit_status print_report(const struct call *call, enum vofs_report report,
                              void (*print)(const json_t *item))
{
    json_t *items = fetch_report(call->mount, report);
    return items ? print_items(call, items, print) : STATUS_FAILED;
}

const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

long long number_of(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

double real_of(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}
