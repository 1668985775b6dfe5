/* The last look at the directory before a change is made. It turns most collisions into a new scan
 * and a conflict. Those that come after it are left to perform.c. */
#include "base/timespec.h"
#include "track/apply/apply.h"
#include "track/apply/nodes.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

bool looks_like(const struct host_stat *stat, const struct host_stat *expected)
{
    return host_id_equals(stat->id, expected->id) && stat->mode == expected->mode &&
           stat->uid == expected->uid && stat->gid == expected->gid &&
           (S_ISDIR(stat->mode) ||
            (stat->size == expected->size && same_time(stat->modified, expected->modified)));
}

static int check_writable(const struct apply *apply, const char *path)
{
    struct host *host = apply->copier->host;
    int directory = host->ops->descend(host, apply->top, path);
    if (directory < 0)
        return is_out_of_reach(directory) ? -EAGAIN : directory;
    int result = host->ops->check_writable(host, directory);
    host->ops->close(host, directory);
    return result;
}

static int check_use(const struct apply *apply, const struct check *check, struct use_found *found)
{
    struct host *host = apply->copier->host;
    struct host_stat stat;
    int file = path_open(host, apply->top, check->path, S_IFREG, &stat);
    if (file < 0)
        return is_out_of_reach(file) ? -EAGAIN : file;
    int use = host->ops->probe(host, file, check->use);
    host->ops->close(host, file);
    if (use > 0)
        *found = (struct use_found){stat.id.ino, use};
    return use > 0 ? -ETXTBSY : use;
}

static int run_check(const struct apply *apply, const struct check *check, struct use_found *found)
{
    if (check->kind == CHECK_WRITABLE)
        return check_writable(apply, check->path);
    if (check->kind == CHECK_ONLY_USE)
        return apply->is_forced ? 0 : check_use(apply, check, found);
    struct host_stat stat;
    int result = path_stat(apply->copier->host, apply->top, check->path, &stat);
    if (result < 0 && !is_out_of_reach(result))
        return result;
    if (check->kind == CHECK_FREE)
        return result == -ENOENT ? 0 : -EAGAIN;
    if (result < 0)
        return -EAGAIN;
    result = S_ISREG(stat.mode) && check->use != 0 && !apply->is_forced
                 ? check_use(apply, check, found)
                 : 0;
    const struct known *known = index_find(apply->index, check->ino);
    return result < 0 ? result : known && looks_like(&stat, &known->host) ? 0 : -EAGAIN;
}

int apply_verify(const struct apply *apply, bool tolerates_edits, struct use_found *found)
{
    const struct check *checks = apply->checks.data;
    const char *edited = NULL;
    for (size_t i = 0; i < apply->checks.length / sizeof *checks; i++) {
        int result = run_check(apply, &checks[i], found);
        if (result == -EAGAIN)
            edited = checks[i].path;
        else if (result < 0)
            return blame_path(apply->culprit, checks[i].path, result);
    }
    return edited && !tolerates_edits ? blame_path(apply->culprit, edited, -EAGAIN) : 0;
}

int apply_check_changes(struct apply *apply, const struct fs_changes *changes)
{
    struct nodes nodes = {.apply = apply};
    const uint64_t *inos = changes->inos.data;
    int result = 0;
    for (size_t i = 0; i < changes->inos.length / sizeof *inos && result == 0; i++) {
        struct node *node;
        struct check check = {.kind = CHECK_ONLY_USE, .use = HOST_WRITTEN | HOST_LOCKED};
        if (buffer_find(&changes->kept, sizeof *inos, inos[i]) ||
            fs_access(apply->copier->fs, (struct fs_ref){apply->old, inos[i]}, false) < 0 ||
            (result = nodes_get(&nodes, inos[i], &node)) != 0 || !S_ISREG(node->old.mode) ||
            node->is_placeholder || (node->new.mode != 0 && !(node->aspects & DIFFERS_IN_CONTENT)))
            continue;
        result = node_present_path(&nodes, node, NULL, &check.path);
        if (result == 0 && (result = buffer_append(&apply->checks, &check, sizeof check)) < 0)
            free(check.path);
    }
    apply_nodes_free(&nodes);
    return result;
}
