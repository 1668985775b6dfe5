#include "src/mount/wipe.h"

#include "api/query.h"
#include "base/console.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"

#include <errno.h>
#include <stdio.h>

enum exit_status explain_unfinished_wipe(const struct vofs_mount *mount, int code)
{
    const char *root = vofs_mount_root(mount);
    if (code == -EBADMSG)
        console_error(root, "damage keeps dead data in the image; run 'vofs fsck --repair' on it, "
                            "and mount it again");
    else if (code == -ENOSPC)
        console_error(root,
                      "dead data stays in the image, as there is no room to move the live data "
                      "beside it; free some in the store or on its host, and run 'vofs gc "
                      "--wipe'");
    else
        fail_on_mount(root, code);
    return STATUS_FAILED;
}

static void show_progress(const json_t *state)
{
    char line[96];
    snprintf(line, sizeof line, "wiping: %s rewritten, %s checked",
             size_format((uint64_t)number_of(state, "groomed_bytes")).text,
             size_format((uint64_t)number_of(state, "swept_bytes")).text);
    console_status(line, false);
}

json_t *await_wipe(const struct vofs_mount *mount)
{
    for (;;) {
        struct buffer answer = {0};
        int result = query_once(mount, (const char *[]){"wipe", NULL}, &answer);
        json_t *state = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
        buffer_free(&answer);
        if (!state) {
            explain_unfinished_wipe(mount, result < 0 ? result : -EPROTO);
            return NULL;
        }
        if (json_is_true(json_object_get(state, "done"))) {
            console_status("", false);
            if (json_is_true(json_object_get(state, "mirror_too_old")))
                console_error(vofs_mount_root(mount), "is wiped, but its mirror is too old to "
                                                      "wipe; update it, and run 'vofs gc --wipe'");
            else if (json_is_false(json_object_get(state, "mirror_wiped")))
                console_error(vofs_mount_root(mount), "is wiped, but its mirror keeps a copy until "
                                                      "'vofs status' shows it in sync");
            return state;
        }
        show_progress(state);
        json_decref(state);
    }
}
