#include "src/run/policy.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/mounts.h"
#include "src/cli/paths.h"
#include "src/run/allow_list.h"
#include "src/run/placeholder.h"
#include "src/run/plan.h"
#include "src/tree/submounts.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* Adds an allowed path to the right list. A path in the tree is skipped: the command writes there
 * in its transaction. */
static int add_writable(struct policy *policy, const char *path)
{
    char resolved[PATH_MAX];
    if (!realpath(path, resolved))
        return -errno;
    policy->allows_all |= strcmp(resolved, "/") == 0;
    if (mounts_device_at(resolved) == policy->device)
        return 0;
    return paths_add_topmost(path_within(resolved, policy->plan->root)
                                 ? &policy->writable_in_submounts
                                 : &policy->writable,
                             resolved);
}

/* An error for a path from a list is ignored, unless we ran out of memory or descriptors. If the
 * user cannot reach or create the path, the command could not write there anyway. */
static bool allow(void *context, const char *path, enum allow_source source)
{
    struct policy *policy = context;
    if (policy->allows_all)
        return true;
    mode_t mode = source == ALLOW_BY_OPTION ? 0755 : source == ALLOW_LISTED ? 0700 : 0;
    int result = placeholder_hold(path, mode, policy->device, &policy->locks);
    if (result == 0)
        result = add_writable(policy, path);
    bool is_our_failure = result == -ENOMEM || result == -EMFILE || result == -ENFILE;
    if (result == 0 || result == -EXDEV || (source != ALLOW_BY_OPTION && !is_our_failure))
        return true;
    console_error(path, "cannot be allowed: %s", strerror(-result));
    return false;
}

static int add_tree_mount(void *context, const struct mount_entry *entry)
{
    struct policy *policy = context;
    return entry->device == policy->device ? buffer_append_text(&policy->tree_mounts, entry->path)
                                           : 0;
}

struct image_search {
    struct policy *policy;
    struct statx status;
    dev_t device;                     /* the device of the mount that holds the image */
    char in_filesystem[2 * PATH_MAX]; /* the image's path within that filesystem */
};

static int find_image_in_filesystem(void *context, const struct mount_entry *entry)
{
    struct image_search *search = context;
    const char *rest = path_within(search->policy->plan->image, entry->path);
    if (entry->id != search->status.stx_mnt_id || !rest)
        return 0;
    search->device = entry->device;
    snprintf(search->in_filesystem, sizeof search->in_filesystem, "%s%s",
             entry->is_part ? entry->top : "", rest);
    return 1;
}

static int add_image_if_shown(void *context, const struct mount_entry *entry)
{
    struct image_search *search = context;
    const char *rest = path_within(search->in_filesystem, entry->top);
    if (entry->device != search->device || entry->id == search->status.stx_mnt_id || !rest)
        return 0;
    char path[3 * PATH_MAX];
    snprintf(path, sizeof path, "%s%s", strcmp(entry->path, "/") == 0 ? "" : entry->path, rest);
    struct statx status;
    bool is_image = statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_INO, &status) == 0 &&
                    status.stx_ino == search->status.stx_ino &&
                    status.stx_dev_major == search->status.stx_dev_major &&
                    status.stx_dev_minor == search->status.stx_dev_minor;
    return is_image ? paths_add_topmost(&search->policy->image_paths, path) : 0;
}

/* Lists the image's own path, and every further path at which a bind mount shows it. */
static int list_image_paths(struct policy *policy)
{
    struct image_search search = {.policy = policy};
    if (statx(AT_FDCWD, policy->plan->image, 0, STATX_INO | STATX_MNT_ID, &search.status) < 0)
        return 0; /* the command cannot reach the image either */
    int result = buffer_append_text(&policy->image_paths, policy->plan->image);
    if (result == 0)
        result = mounts_visit(find_image_in_filesystem, &search);
    return result > 0 ? mounts_visit(add_image_if_shown, &search) : result;
}

/* Adds the image's other hard links. Searches below each writable path until all are found. */
static int add_image_links(struct policy *policy)
{
    struct stat image;
    if (policy->allows_all || stat(policy->plan->image, &image) < 0)
        return 0;
    int result = 0;
    nlink_t missing = excess_u64(image.st_nlink, 1);
    for (const char *top = NULL; missing > 0 && (top = paths_next(&policy->writable, top));) {
        char copy[PATH_MAX];
        snprintf(copy, sizeof copy, "%s", top);
        FTS *walk =
            mounts_device_at(top) == image.st_dev
                ? fts_open((char *[]){copy, NULL}, FTS_PHYSICAL | FTS_NOCHDIR | FTS_XDEV, NULL)
                : NULL;
        for (const FTSENT *file; walk && missing > 0 && result == 0 && (file = fts_read(walk));) {
            if (file->fts_info == FTS_F && file->fts_statp->st_ino == image.st_ino &&
                file->fts_statp->st_dev == image.st_dev &&
                !paths_cover(&policy->image_paths, file->fts_path)) {
                result = buffer_append_text(&policy->image_paths, file->fts_path);
                missing--;
            }
        }
        if (walk)
            fts_close(walk);
    }
    return result;
}

bool policy_build(const struct run_plan *plan, struct policy *policy)
{
    *policy = (struct policy){.plan = plan, .device = mounts_device_at(plan->root)};
    int result = mounts_visit(add_tree_mount, policy);
    if (result == 0)
        result = submounts_list(plan->root, &policy->submounts);
    if (result == 0)
        result = list_image_paths(policy);
    if (result < 0)
        console_error(plan->root, "cannot be found in /proc/self/mountinfo: %s", strerror(-result));
    if (result < 0 || !allow_list_visit(plan->allowed, allow, policy))
        return false;
    result = add_image_links(policy);
    if (result < 0)
        console_error(plan->image, "cannot be protected: %s", strerror(-result));
    return result == 0;
}

void policy_free(struct policy *policy)
{
    placeholders_release(&policy->locks);
    buffer_free(&policy->writable);
    buffer_free(&policy->submounts);
    buffer_free(&policy->writable_in_submounts);
    buffer_free(&policy->tree_mounts);
    buffer_free(&policy->image_paths);
}
