/* The command fsck. The first pass checks without writing. To repair, a second pass opens the image
 * for writing, and a third checks again, so the final verdict is what a fresh check finds. */
#include "base/error.h"
#include "base/json.h"
#include "base/text.h"
#include "fs/check.h"
#include "log/log.h"
#include "object/object.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/image/commands.h"
#include "store/public/change_feed.h"
#include "store/public/image.h"
#include "store/store.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct pass {
    const struct call *call;
    enum log_mode mode;
    bool quiet;
    bool has_mirror;
    uint64_t problems;
    /* Damaged restore points are counted apart from the problems. They do not make the store count
     * as damaged, since they age out by themselves. */
    uint64_t damaged_points;
    struct view_id last_damaged;
    const char *container; /* the name of the container being checked, or NULL */
    json_t *found;         /* the problems, for --json */
};

/* Counts a problem and, unless the pass is quiet, prints it or adds it to the JSON. `path` is NULL
 * for a problem of the image as a whole. */
static void report_problem(struct pass *pass, const char *path, const char *what, bool repaired)
{
    pass->problems++;
    if (pass->quiet)
        return;
    if (pass->found) {
        json_array_append_new(pass->found, json_pack("{ss? so ss sb}", "container", pass->container,
                                                     "path", path ? text_json(path) : json_null(),
                                                     "problem", what, "repaired", repaired));
        return;
    }
    if (path && strcmp(pass->container, STORE_FIRST_CONTAINER) != 0)
        printf("in the container %s: ", pass->container);
    text_put_quoted(stdout, path ? path : pass->call->operands[0]);
    printf(": %s%s\n", what, repaired ? " (repaired)" : "");
}

static void report_tree_problem(void *context, const struct fs_problem *problem)
{
    struct pass *pass = context;
    if (fs_problem_is_in_history(problem)) {
        pass->damaged_points += pass->last_damaged.number != problem->view->id.number;
        pass->last_damaged = problem->view->id;
        return;
    }
    char *path = fs_problem_path(problem);
    report_problem(pass, path ? path : problem->path, problem->what, problem->repaired);
    free(path);
}

static void report_count(struct pass *pass, uint64_t count, const char *what)
{
    char text[STORE_NAME_MAX + 160];
    snprintf(text, sizeof text, "%s: %" PRIu64, what, count);
    if (count > 0)
        report_problem(pass, NULL, text, false);
}

static int check_lower_layers(struct pass *pass, struct store *store)
{
    struct log_findings findings;
    store_lock_write(store);
    int result = store_verify_log(store, &findings);
    struct store_status status = store_status(store, false);
    const char *broken = store_check(store);
    pass->has_mirror = store_has_mirror(store);
    store_unlock_write(store);
    if (result < 0)
        return result;
    if (status.found_bad_superblock)
        report_problem(pass, NULL, "one copy of the superblock is damaged",
                       pass->mode == LOG_REPAIR);
    /* Flash that ages always has some wrong bits, so corrections there are no problem. */
    if (!status.ages)
        report_count(pass, findings.pages.corrected,
                     "pages that can be read only through their ECC");
    report_count(pass, findings.pages.rebuilt,
                 "pages that can be read only through parity or a copy");
    report_count(pass, findings.pages.lost, "damaged pages");
    report_count(pass, findings.bad_checkpoints, "damaged checkpoints");
    report_count(pass, status.log.losses,
                 "places where records are lost, so that files may be old or missing");
    if (!store_container_at(store, 0))
        report_problem(pass, NULL,
                       "it holds no tree: mkfs did not finish, or all of it is destroyed", false);
    if (broken)
        report_problem(pass, NULL, broken, false);
    return 0;
}

static int check_container(struct pass *pass, struct store *store, struct container *container)
{
    pass->container = store_container_name(container);
    if (store_container_use(container) == USE_FILES)
        return fs_check(store, container, pass->mode == LOG_REPAIR, report_tree_problem, pass);
    char what[STORE_NAME_MAX + 64];
    uint64_t damaged;
    int result = objects_check(store, container, &damaged);
    snprintf(what, sizeof what, "damaged values in the container %s",
             store_container_name(container));
    report_count(pass, damaged, what);
    return result;
}

static int run_pass(struct pass *pass, struct error *error)
{
    struct image image;
    int result = image_open(&image, pass->call->operands[0], env_of(pass->call), pass->mode, error);
    if (result != 0)
        return result;
    pass->problems = pass->damaged_points = 0;
    pass->last_damaged = LIVE_VIEW;
    pass->container = NULL;
    result = check_lower_layers(pass, image.store);
    struct container *container;
    for (uint32_t i = 0; result == 0 && (container = store_container_at(image.store, i)); i++)
        result = check_container(pass, image.store, container);
    /* Collecting garbage moves all that is readable out of the damaged segments. */
    if (result == 0 && pass->mode == LOG_REPAIR)
        result = store_gc(image.store);
    return image_close(&image, result);
}

/* Runs the passes. The returned status holds only if `*result` is 0. */
static enum exit_status check(struct pass *pass, struct error *error, int *result)
{
    pass->quiet = pass->call->options[OPTION_REPAIR] != NULL;
    *result = run_pass(pass, error);
    if (pass->problems == 0)
        return STATUS_DONE;
    if (*result < 0 || !pass->call->options[OPTION_REPAIR])
        return STATUS_DAMAGED;
    pass->mode = LOG_REPAIR;
    pass->quiet = false;
    *result = run_pass(pass, error);
    pass->mode = LOG_READ;
    pass->quiet = true;
    if (*result == 0)
        *result = run_pass(pass, error);
    return pass->problems == 0 ? STATUS_REPAIRED : STATUS_DAMAGED;
}

enum exit_status run_fsck(const struct call *call)
{
    const char *path = call->operands[0];
    struct pass pass = {
        .call = call, .mode = LOG_READ, .found = call->options[OPTION_JSON] ? json_array() : NULL};
    struct error error = {0};
    int result;
    enum exit_status status = check(&pass, &error, &result);
    if (result < 0) {
        json_decref(pass.found);
        if (result == -EIO)
            error_format(&error, "the host failed to read or write it; try again, or copy it with "
                                 "ddrescue(1) and repair the copy");
        fail(path, &error, result);
        return STATUS_NOT_CHECKED;
    }
    const char *state = status == STATUS_DONE       ? "clean"
                        : status == STATUS_REPAIRED ? "repaired"
                                                    : "damaged";
    if (pass.found) {
        print_json(json_pack("{ss so sI}", "state", state, "problems", pass.found,
                             "damaged_restore_points", (json_int_t)pass.damaged_points));
        return status;
    }
    if (pass.damaged_points > 0)
        printf("%" PRIu64 " restore points have damaged files; 'vofs gc --history' drops them\n",
               pass.damaged_points);
    text_put_quoted(stdout, path);
    printf(
        ": %s%s\n", state,
        status != STATUS_DAMAGED ? ""
        : call->options[OPTION_REPAIR]
            ? "; mount it, then replace or delete the files, snapshots and transactions named above"
        : pass.has_mirror ? "; it has a mirror, so mount it with that, and run 'vofs scrub'"
                          : "; copy the image or 'vofs export' it, then run 'vofs fsck --repair'");
    return status;
}
