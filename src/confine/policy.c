#include "src/confine/policy.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/mounts.h"
#include "registry/registry.h"
#include "src/cli/paths.h"
#include "src/confine/allow_list.h"
#include "src/confine/placeholder.h"
#include "src/confine/plan.h"
#include "src/tree/submounts.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Resolves the longest leading part of a path that exists. */
static bool resolve_start(const char *path, char resolved[PATH_MAX])
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    for (char *start = copy; !realpath(start, resolved); start = dirname(start))
        if (errno != ENOENT || strcmp(start, ".") == 0)
            return false;
    return true;
}

bool policy_is_in_tree(const struct policy *policy, const char *path)
{
    char start[PATH_MAX];
    return resolve_start(path, start) &&
           (mounts_device_at(start) == policy->device ||
            (path_within(start, policy->plan->root) && !paths_cover(&policy->submounts, start)));
}

static bool is_protected(const struct policy *policy, const char *path)
{
    char start[PATH_MAX];
    return resolve_start(path, start) && paths_cover(&policy->protected_paths, start);
}

/* Adds an allowed path to the right list. */
static int add_writable(struct policy *policy, const char *path)
{
    char resolved[PATH_MAX];
    if (!realpath(path, resolved))
        return -errno;
    policy->allows_all |= strcmp(resolved, "/") == 0;
    return paths_add_topmost(path_within(resolved, policy->plan->root)
                                 ? &policy->writable_in_submounts
                                 : &policy->writable,
                             resolved);
}

/* An error for a path from a list is ignored, unless we ran out of memory or descriptors. If the
 * user cannot reach or create the path, the command could not write there anyway. A path in the
 * tree is skipped: the command writes there in its transaction. */
static bool allow(void *context, const char *path, enum allow_source source)
{
    struct policy *policy = context;
    if (policy->allows_all || policy_is_in_tree(policy, path) || is_protected(policy, path))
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

/* A search for the bind mounts that show a file or a directory. */
struct alias_search {
    struct policy *policy;
    const char *path;
    struct statx status;
    dev_t device;                     /* the device of the mount that holds the path */
    char in_filesystem[2 * PATH_MAX]; /* the path within that filesystem */
};

static int find_in_filesystem(void *context, const struct mount_entry *entry)
{
    struct alias_search *search = context;
    const char *rest = path_within(search->path, entry->path);
    if (entry->id != search->status.stx_mnt_id || !rest)
        return 0;
    search->device = entry->device;
    snprintf(search->in_filesystem, sizeof search->in_filesystem, "%s%s",
             entry->is_part ? entry->top : "", rest);
    return 1;
}

static int add_if_shown(void *context, const struct mount_entry *entry)
{
    struct alias_search *search = context;
    const char *rest = path_within(search->in_filesystem, entry->top);
    bool shows_a_part = !rest && path_within(entry->top, search->in_filesystem);
    if (entry->device != search->device || entry->id == search->status.stx_mnt_id ||
        (!rest && !shows_a_part))
        return 0;
    char path[3 * PATH_MAX];
    snprintf(path, sizeof path, "%s%s", strcmp(entry->path, "/") == 0 ? "" : entry->path,
             rest ? rest : "");
    struct statx status;
    bool is_shown = !path_within(path, search->policy->plan->root) &&
                    statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_INO, &status) == 0 &&
                    (shows_a_part || status.stx_ino == search->status.stx_ino) &&
                    status.stx_dev_major == search->status.stx_dev_major &&
                    status.stx_dev_minor == search->status.stx_dev_minor;
    return is_shown ? paths_add_topmost(&search->policy->protected_paths, path) : 0;
}

/* Protects every further path at which a bind mount shows `path`, or a part of it. */
static int protect_aliases(struct policy *policy, const char *path)
{
    struct alias_search search = {.policy = policy, .path = path};
    if (statx(AT_FDCWD, path, 0, STATX_INO | STATX_MNT_ID, &search.status) < 0)
        return 0;
    int result = mounts_visit(find_in_filesystem, &search);
    return result > 0 ? mounts_visit(add_if_shown, &search) : result;
}

static int protect_with_aliases(struct policy *policy, const char *path)
{
    if (access(path, F_OK) < 0)
        return 0; /* the command cannot reach it either */
    int result = paths_add_topmost(&policy->protected_paths, path);
    return result < 0 ? result : protect_aliases(policy, path);
}

static int describe_mount(struct policy *policy)
{
    int result = submounts_list(policy->plan->root, &policy->submounts);
    return result < 0 ? result : protect_with_aliases(policy, policy->plan->image);
}

static int describe_tracked_directory(struct policy *policy)
{
    const struct run_plan *plan = policy->plan;
    int result = buffer_append(&policy->submounts, plan->outside->data, plan->outside->length);
    if (result == 0)
        result = buffer_append_text(&policy->tree_mounts, plan->root);
    if (result == 0)
        result = protect_aliases(policy, plan->root);
    /* The private mounts of other tracked directories lie beside this one's, in a place for
     * temporary files. What is written to a transaction there reaches that directory. */
    if (result == 0)
        result = protect_with_aliases(policy, dirname(strdupa(plan->mount)));
    return result < 0 ? result : protect_with_aliases(policy, plan->store);
}

/* The registry decides which store a directory has, and most stores lie beside it. */
static int protect_registry(struct policy *policy)
{
    char home[PATH_MAX];
    char resolved[PATH_MAX];
    if (registry_find_home(home) < 0 || !realpath(home, resolved) ||
        path_within(resolved, policy->plan->root) || policy_is_in_tree(policy, resolved))
        return 0;
    return protect_with_aliases(policy, resolved);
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
                !paths_cover(&policy->protected_paths, file->fts_path)) {
                result = buffer_append_text(&policy->protected_paths, file->fts_path);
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
    *policy = (struct policy){.plan = plan, .device = mounts_device_at(plan->mount)};
    int result = mounts_visit(add_tree_mount, policy);
    if (result == 0)
        result = plan->outside ? describe_tracked_directory(policy) : describe_mount(policy);
    if (result == 0)
        result = protect_registry(policy);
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
    buffer_free(&policy->protected_paths);
}
