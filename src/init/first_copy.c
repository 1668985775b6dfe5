#include "src/init/first_copy.h"

#include "backing/backing.h"
#include "base/console.h"
#include "base/env.h"
#include "base/path.h"
#include "fs/format.h"
#include "src/cli/progress.h"
#include "src/init/survey.h"
#include "track/track.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

struct copy {
    const struct tracked_place *place;
    const struct path_filter *excluded;
    struct buffer *outside;
    char image[PATH_MAX], staging[PATH_MAX];
    struct progress progress;
    struct track_report report;
    struct error error;
};

static void show_progress(void *context, uint64_t files, uint64_t bytes)
{
    progress_add(context, (struct amount){files, bytes});
}

/* Without the history of the first scan, no undo can lead back to an empty directory. */
static int scan_into(struct copy *copy, struct store *store)
{
    struct fs *fs = NULL;
    struct tracker *tracker = NULL;
    struct host *host = NULL;
    struct track_options options = {.excluded = copy->excluded,
                                    .boot_id = host_boot_id(),
                                    .on_progress = show_progress,
                                    .context = &copy->progress};
    int result = fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){getuid(), getgid()}, &fs);
    if (result == 0)
        result = tracker_open(store, fs, &options, &tracker);
    if (result == 0)
        result = host_open(copy->place->directory, copy->staging, &host);
    if (result == 0)
        result = tracker_scan(tracker, host, &copy->report);
    if (result == 0)
        result = tracker_list_outside(tracker, copy->outside);
    if (result == 0)
        result = fs_drop_history(fs);
    host_close(host);
    tracker_close(tracker);
    fs_close(fs);
    return result;
}

static int fill_image(struct copy *copy, struct backing *backing)
{
    struct env env = env_system();
    struct amount total = copy->progress.total;
    struct flash_params params = store_params_for(total.bytes, total.files);
    struct store *store;
    int result = fs_format_path(backing, copy->image, &params, false, &env, &copy->error);
    if (result == 0)
        result = store_open(backing, &env, LOG_WRITE, &store, &copy->error);
    if (result != 0)
        return result;
    store_manage_space(store);
    result = scan_into(copy, store);
    int closed = store_close(store);
    return result < 0 ? result : closed;
}

static int make_image(struct copy *copy)
{
    struct backing *backing;
    int result = path_in_directory(copy->image, copy->place->store, STORE_DIR_IMAGE);
    if (result == 0)
        result = path_in_directory(copy->staging, copy->place->store, STORE_DIR_STAGING);
    if (result == 0)
        result = backing_open_path(copy->image, BACKING_CREATE, &backing, &copy->error);
    if (result != 0)
        return result;
    result = fill_image(copy, backing);
    backing->ops->close(backing);
    return result;
}

static void explain(const struct copy *copy, const struct survey *survey, int result)
{
    const char *directory = copy->place->directory;
    char culprit[PATH_MAX];
    if (result == -ENOSPC || result == -EDQUOT) {
        console_error(directory, "its copy would leave the disk short of space");
        survey_suggest_exclusions(survey);
    } else if (copy->report.culprit.length > 1 &&
               path_in_directory(culprit, directory, copy->report.culprit.data) == 0) {
        console_error(culprit, "cannot be copied: %s; --exclude leaves it out", strerror(-result));
    } else {
        console_error(directory, "cannot be copied into %s: %s",
                      path_quoted(copy->place->store).text, error_text(&copy->error, result));
    }
}

bool first_copy(const struct tracked_place *place, const struct path_filter *excluded,
                struct buffer *outside)
{
    struct survey survey;
    struct copy copy = {.place = place, .excluded = excluded, .outside = outside};
    int result = survey_take(place->directory, excluded, &survey);
    bool fits = result < 0 || survey_check_room(&survey, place->directory, place->store);
    copy.progress = (struct progress){.verb = "copied", .total = survey.total};
    if (result == 0 && fits)
        result = make_image(&copy);
    if (result < 0)
        explain(&copy, &survey, result);
    else if (fits)
        progress_end(&copy.progress);
    track_report_free(&copy.report);
    survey_free(&survey);
    return result == 0 && fits;
}
