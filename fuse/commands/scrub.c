#include "fuse/commands/scrub.h"

#include "base/json.h"
#include "fs/check.h"
#include "fs/fs.h"
#include "fuse/call/answer.h"
#include "fuse/call/call.h"
#include "fuse/daemon.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int ask_scrub(struct command_call *call)
{
    const char *first_segment = call->words[0];
    char *end;
    unsigned long first = strtoul(first_segment, &end, 10);
    if (end == first_segment || *end != '\0' || first > UINT32_MAX)
        return -EINVAL;
    struct scrub scrub = {.next = (uint32_t)first};
    int result = store_scrub_step(call->daemon->store, &scrub);
    const struct page_findings *found = &scrub.findings;
    return result < 0
               ? result
               : answer_json(
                     call->answer,
                     json_pack("{sI sI sI sI sI sI}", "next", (json_int_t)scrub.next, "segments",
                               (json_int_t)scrub.segments, "pages", (json_int_t)found->pages,
                               "corrected", (json_int_t)found->corrected, "rebuilt",
                               (json_int_t)found->rebuilt, "lost", (json_int_t)found->lost));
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
        *list = json_list_append(*list, json_incref(json_object_iter_value(at)));
    result = paths ? result : -ENOMEM;
    json_decref(paths);
    return result;
}

int ask_heal(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    bool searches = strcmp(call->words[0], "search") == 0;
    int result = fs_status(daemon->fs, false).read_only ? 0 : store_gc(daemon->store);
    /* A segment that could not be rewritten stays weak, and the answer counts it. */
    if (result < 0 && result != -EROFS && result != -ENOSPC)
        return result;
    json_t *paths = json_array();
    result = searches || store_is_damaged(daemon->store) ? find_damaged_paths(daemon, &paths) : 0;
    if (result < 0) {
        json_decref(paths);
        return result;
    }
    return answer_json(
        call->answer, json_pack("{so sI}", "damaged_paths", paths, "weak_segments",
                                (json_int_t)store_health(daemon->store, NULL, NULL).weak_segments));
}
