/* The command init. It decides under the registry's lock, and copies under the store's start lock,
 * so that inits of different directories do not wait for each other's copies. */
#include "api/on_demand.h"
#include "api/query.h"
#include "api/separation.h"
#include "base/console.h"
#include "base/path.h"
#include "fs/reserved.h"
#include "registry/find.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/cli/size.h"
#include "src/init/commands.h"
#include "src/init/exclusions.h"
#include "src/init/first_copy.h"
#include "src/init/list.h"
#include "src/init/placement.h"
#include "src/init/removal.h"
#include "src/init/suitability.h"
#include "src/tree/tracked.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* What is left to do once the registry has been looked at. */
enum next_step {
    STEP_GIVE_UP, /* the reason has been printed */
    STEP_COPY,    /* into the new store, whose start lock is held */
    STEP_KEEP,    /* the directory has a store already, or has just been given an old one */
    STEP_WAIT,    /* for another init of the directory, and look again */
    STEP_FORGET,  /* a store that is lost, and look again */
};

struct init {
    const struct call *call;
    struct tracked_place place;
    struct identity identity;
    struct store_settings settings;
    int store; /* with the start lock, or -1 */
    bool is_new;
    struct buffer outside; /* the paths outside the tree, as a list of paths.h */
};

/* The init whose store a signal deletes. */
static const struct init *volatile unfinished;

static void remove_and_die(int number)
{
    if (unfinished)
        (void)store_dir_remove(unfinished->store, unfinished->place.store);
    raise(number);
}

static void remove_at_signal(const struct init *init)
{
    unfinished = init;
    for (const int *number = (const int[]){SIGINT, SIGTERM, SIGHUP, 0}; *number; number++) {
        struct sigaction action = {.sa_handler = remove_and_die, .sa_flags = (int)SA_RESETHAND};
        struct sigaction old;
        if (sigaction(*number, NULL, &old) == 0 && old.sa_handler == SIG_DFL)
            sigaction(*number, &action, NULL);
    }
}

static enum next_step give_up(const char *subject, const struct error *error, int code)
{
    fail(subject, error, code);
    return STEP_GIVE_UP;
}

static enum next_step begin_store(struct init *init, struct registry *registry)
{
    struct tracked_place *place = &init->place;
    struct error error = {0};
    place->id = init->settings.id = store_id_new();
    if (!make_store_directory(registry, init->call->options[OPTION_STORE], place))
        return STEP_GIVE_UP;
    int result = init->store = store_dir_open(place->store, LOCK_EX);
    if (result < 0) {
        rmdir(place->store);
        return give_up(place->store, &error, result);
    }
    remove_at_signal(init);
    if (!check_filesystem(place->directory, place->store))
        return STEP_GIVE_UP;
    struct registry_entry *entry =
        registry_add(registry, place->id, place->directory, place->store);
    result = entry ? entry_push_identity(entry, init->identity) : -ENOMEM;
    if (result == 0)
        result = store_dir_fill(init->store, &init->settings);
    if (result == 0)
        result = registry_save(registry, &error);
    return result < 0 ? give_up(place->store, &error, result) : STEP_COPY;
}

/* Whether --store names a store that exists. If so, `place` gets its path and id. */
static bool names_old_store(const struct call *call, struct tracked_place *place)
{
    struct store_settings settings = {0};
    const char *given = call->options[OPTION_STORE];
    int store = given && realpath(given, place->store) ? store_dir_open(place->store, 0) : -1;
    bool is_store = store >= 0 && store_dir_read_settings(store, &settings) == 0 &&
                    store_dir_check(place->store, settings.id) == 0;
    place->id = settings.id;
    path_filter_free(&settings.excluded);
    if (store >= 0)
        close(store);
    return is_store;
}

/* Continues the history of a store whose directory has vanished, or which has itself been moved. */
static enum next_step attach_store(struct init *init, struct registry *registry)
{
    struct tracked_place *place = &init->place;
    struct error error = {0};
    char owner[PATH_MAX];
    struct registry_entry *entry = registry_find_id(registry, place->id.text);
    bool is_own = entry && identity_has_same_inode(entry_identity(entry), init->identity);
    if (entry && !is_own && registry_locate(entry, owner)) {
        console_error(place->store, "is the store of %s", path_quoted(owner).text);
        return STEP_GIVE_UP;
    }
    if (!check_store_is_outside(registry, place->store, place->directory) ||
        !check_filesystem(place->directory, place->store))
        return STEP_GIVE_UP;
    if (!entry && !(entry = registry_add(registry, place->id, place->directory, place->store)))
        return give_up(NULL, &error, -ENOMEM);
    entry->is_ready = true;
    int result = is_own ? 0 : entry_push_identity(entry, init->identity);
    if (result == 0)
        result = entry_set_path(&entry->directory, place->directory);
    if (result == 0)
        result = entry_set_path(&entry->store, place->store);
    if (result == 0)
        result = registry_save(registry, &error);
    return result < 0 ? give_up(place->store, &error, result) : STEP_KEEP;
}

static enum next_step keep_store(const struct init *init, const struct registry_entry *entry)
{
    const char *given = init->call->options[OPTION_STORE];
    const struct tracked_place *place = &init->place;
    char resolved[PATH_MAX];
    if (!given || (realpath(given, resolved) && path_within(place->store, resolved))) {
        console_error(place->directory, "%s",
                      identity_has_same_inode(entry_identity(entry), init->identity)
                          ? "is tracked already"
                          : "continues the history of the directory that was tracked before");
        return STEP_KEEP;
    }
    console_error(place->directory,
                  "has the store %s already. To move that, run 'vofs unmount' on the directory, "
                  "move the store, and give its new path to --store",
                  path_quoted(place->store).text);
    return STEP_GIVE_UP;
}

static enum next_step decide(struct init *init, struct registry *registry)
{
    struct tracked_place *place = &init->place;
    struct sighting sighting;
    bool is_old_store = names_old_store(init->call, place);
    registry_sight(registry, place->directory, &sighting);
    bool is_here = sighting.state != PLACE_UNTRACKED && sighting.state != PLACE_TAKEN &&
                   strcmp(sighting.place.directory, place->directory) == 0;
    if (is_here && sighting.state != PLACE_STORE_LOST) {
        *place = sighting.place;
        return sighting.state == PLACE_TRACKED ? keep_store(init, sighting.entry) : STEP_WAIT;
    }
    if (is_here && identity_has_same_inode(entry_identity(sighting.entry), init->identity) &&
        !(is_old_store && strcmp(place->id.text, sighting.place.id.text) == 0)) {
        *place = sighting.place;
        if (sighting.store_error == -ENOENT)
            return STEP_FORGET;
        struct error error = {0};
        return give_up(place->directory, &error, place_find(place->directory, true, place, &error));
    }
    if (!exclusions_add_own_files(registry, place->directory, &init->settings.excluded) ||
        !check_no_nesting(registry, place->directory, &init->settings.excluded))
        return STEP_GIVE_UP;
    return is_old_store ? attach_store(init, registry) : begin_store(init, registry);
}

static enum next_step register_directory(struct init *init)
{
    for (;;) {
        struct registry registry;
        struct error error = {0};
        int result = registry_lock(&registry, &error);
        if (result == 0)
            remove_unfinished(&registry);
        enum next_step step = result < 0 ? give_up(NULL, &error, result) : decide(init, &registry);
        registry_close(&registry);
        if (step != STEP_WAIT && step != STEP_FORGET)
            return step;
        int store = step == STEP_WAIT ? store_dir_open(init->place.store, LOCK_SH) : -1;
        if (store >= 0)
            close(store);
        if (step == STEP_FORGET && (result = remove_tracking(&init->place, &error)) < 0)
            return give_up(init->place.directory, &error, result);
    }
}

/* Marks the entry as ready, or removes it if the store has been deleted. */
static bool finish_entry(const struct init *init, bool is_ready)
{
    struct registry registry;
    struct error error = {0};
    int result = registry_lock(&registry, &error);
    struct registry_entry *entry = registry_find_id(&registry, init->place.id.text);
    if (result == 0 && entry) {
        entry->is_ready = is_ready;
        if (!is_ready)
            registry_remove(&registry, entry);
        result = registry_save(&registry, &error);
    }
    registry_close(&registry);
    if (is_ready && (result < 0 || !entry))
        fail(init->place.directory, &error, result < 0 ? result : -ESTALE);
    return result == 0 && entry;
}

static bool fill_store(struct init *init, bool may_copy)
{
    bool is_filled = may_copy && first_copy(&init->place, &init->settings.excluded, &init->outside);
    unfinished = NULL;
    is_filled = is_filled && finish_entry(init, true);
    if (!is_filled) {
        (void)store_dir_remove(init->store, init->place.store); /* else the next init tries again */
        (void)finish_entry(init, false);
    }
    close(init->store);
    return is_filled;
}

/* The daemon reads the settings only when it starts. */
static int add_exclusions(const struct init *init, struct error *error)
{
    const struct buffer *words = &init->settings.excluded.words;
    struct store_settings settings;
    int store = store_dir_open(init->place.store, LOCK_EX);
    if (store < 0)
        return store;
    int result = store_dir_read_settings(store, &settings);
    size_t old_length = settings.excluded.words.length;
    for (const char *word = NULL; result == 0 && (word = paths_next(words, word));)
        if (!path_filter_excludes(&settings.excluded, word + 1))
            result = path_filter_add(&settings.excluded, FILTER_EXCLUDE, word + 1);
    if (result == 0 && settings.excluded.words.length > old_length &&
        (result = daemon_stop(store, error)) == 0)
        result = store_dir_write_settings(store, &settings);
    path_filter_free(&settings.excluded);
    close(store);
    return result;
}

/* Names what has no history, except for what the user has just excluded. */
static void tell_left_out(const struct init *init)
{
    struct stat status;
    char reserved[PATH_MAX];
    tracked_tell_paths(
        "these paths have no history, as they are unreadable, excluded or on another filesystem:",
        &init->outside, &init->settings.excluded);
    if (path_in_directory(reserved, init->place.directory, FS_CONTROL_NAME) == 0 &&
        lstat(reserved, &status) == 0)
        console_error(reserved,
                      "has no history and is hidden under 'vofs run', as vofs reserves that name");
}

/* Only a real mount shows for sure that FUSE works. A new store that cannot be used is deleted. */
static bool start_daemon(struct init *init)
{
    struct vofs_mount *mount = NULL;
    const char *directory = init->place.directory;
    int result =
        init->is_new ? mount_open_unscanned(directory, &mount) : vofs_mount_open(directory, &mount);
    if (result == 0 && !init->is_new)
        result = tracked_list_outside_from_top(mount, &init->outside);
    if (mount)
        tracked_tell_collisions(mount);
    vofs_mount_close(mount);
    if (result < 0)
        fail_on_mount(directory, result);
    if (result < 0 && init->is_new)
        (void)remove_tracking(&init->place, &(struct error){0});
    return result == 0;
}

static enum exit_status print_outcome(const struct init *init)
{
    const struct tracked_place *place = &init->place;
    tell_left_out(init);
    if (init->call->options[OPTION_JSON])
        return print_json(tracked_json(place->directory, place->store, "tracked"));
    printf("tracking %s\nits store is %s (%s)\n", path_quoted(place->directory).text,
           path_quoted(place->store).text, size_format(store_dir_bytes(place->store)).text);
    return STATUS_DONE;
}

static enum exit_status track(struct init *init)
{
    struct error error = {0};
    const char *directory = init->place.directory;
    settle_identity(directory);
    int result = identity_read(directory, &init->identity);
    if (result == 0)
        result = separate_store(directory, &error);
    if (result < 0)
        return fail(directory, &error, result);
    enum next_step step = register_directory(init);
    init->is_new = init->store >= 0;
    if (init->is_new ? !fill_store(init, step == STEP_COPY) : step == STEP_GIVE_UP)
        return STATUS_FAILED;
    if (!init->is_new && (result = add_exclusions(init, &error)) < 0)
        return fail(directory, &error, result);
    return start_daemon(init) ? print_outcome(init) : STATUS_FAILED;
}

enum exit_status run_init(const struct call *call)
{
    if (call->options[OPTION_LIST]) {
        if (call->operand_count == 0 && !call->options[OPTION_STORE] && call->excluded.length == 0)
            return list_tracked(call);
        console_error("init", "takes no directory, --store or --exclude with --list");
        return STATUS_USAGE;
    }
    const char *given = call->operands[0] ? call->operands[0] : ".";
    struct init init = {.call = call, .store = -1};
    if (!realpath(given, init.place.directory))
        return fail(given, &(struct error){0}, -errno);
    if (!check_directory(init.place.directory))
        return STATUS_FAILED;
    enum exit_status status = exclusions_read(call, init.place.directory, &init.settings.excluded)
                                  ? track(&init)
                                  : STATUS_USAGE;
    path_filter_free(&init.settings.excluded);
    buffer_free(&init.outside);
    return status;
}
