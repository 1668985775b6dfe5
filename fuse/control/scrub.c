/* The daemon's part of the command scrub. */
#include "fs/check.h"
#include "fuse/control/json_reports.h"

#include <errno.h>
#include <stdlib.h>

int report_scrub(struct daemon *daemon, const char *first_segment, struct buffer *text)
{
    char *end;
    unsigned long first = strtoul(first_segment, &end, 10);
    if (end == first_segment || *end != '\0' || first > UINT32_MAX)
        return -EINVAL;
    struct scrub scrub = {.next = (uint32_t)first};
    int result = store_scrub_step(daemon->store, &scrub);
    const struct page_findings *found = &scrub.findings;
    return result < 0
               ? result
               : append_json(json_pack("{sI sI sI sI sI sI}", "next", (json_int_t)scrub.next,
                                       "segments", (json_int_t)scrub.segments, "pages",
                                       (json_int_t)found->pages, "corrected",
                                       (json_int_t)found->corrected, "rebuilt",
                                       (json_int_t)found->rebuilt, "lost", (json_int_t)found->lost),
                             text);
}

/* The keys of an object serve as a set. */
static void add_path(void *context, const struct fs_problem *problem)
{
    json_t **paths = context;
    if (fs_problem_is_in_history(problem))
        return;
    char *path = fs_problem_path(problem);
    if (!path || json_object_set_new_nocheck(*paths, path, text_json(path)) < 0) {
        json_decref(*paths);
        *paths = NULL;
    }
    free(path);
}

static int find_damaged_paths(struct daemon *daemon, json_t **list)
{
    store_lock_read(daemon->store);
    struct container *container = store_find_container(daemon->store, daemon->options->container);
    store_unlock_read(daemon->store);
    json_t *paths = json_object();
    int result = fs_check(daemon->store, container, false, add_path, &paths);
    for (void *at = json_object_iter(paths); at; at = json_object_iter_next(paths, at))
        *list = appended(*list, json_incref(json_object_iter_value(at)));
    result = paths ? result : -ENOMEM;
    json_decref(paths);
    return result;
}

int report_heal(struct daemon *daemon, bool searches, struct buffer *text)
{
    int result = fs_status(daemon->fs, false).read_only ? 0 : store_gc(daemon->store);
    /* What could not be rewritten stays weak, and is told. */
    if (result < 0 && result != -EROFS && result != -ENOSPC)
        return result;
    json_t *paths = json_array();
    result = searches || store_is_damaged(daemon->store) ? find_damaged_paths(daemon, &paths) : 0;
    if (result < 0) {
        json_decref(paths);
        return result;
    }
    return append_json(json_pack("{so sI}", "damaged_paths", paths, "weak_segments",
                                 (json_int_t)store_health(daemon->store, NULL, NULL).weak_segments),
                       text);
}
