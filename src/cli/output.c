#include "src/cli/output.h"

#include "api/query.h"
#include "base/console.h"
#include "base/error.h"
#include "base/mounts.h"
#include "src/cli/exit_status.h"
#include "src/cli/terminal.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum exit_status fail(const char *subject, const struct error *error, int code)
{
    console_error(subject, "%s", error_text(error, code));
    return STATUS_FAILED;
}

static const char *explain(int code)
{
    if (mount_explain(code))
        return mount_explain(code);
    switch (-code) {
    case EMEDIUMTYPE:
        return "not inside a vofs mount or a tracked directory; 'vofs init' tracks this one, and "
               "-C "
               "PATH names another";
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

/* Returns whether the filesystem that holds `path` is a vofs of which some subdirectory is mounted,
 * as 'vofs run' and bind mounts do. */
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
    /* JSON lets direction characters and some control characters stand unescaped. */
    size_t escaping = terminal_is_output() ? JSON_ENSURE_ASCII : 0;
    json_dumpf(json, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6) | escaping);
    putchar('\n');
    json_decref(json);
    return STATUS_DONE;
}
