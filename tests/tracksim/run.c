/* One run: rounds of edits, scans, commits, updates and rollbacks. */
#include "base/arith.h"
#include "flash/superblock.h"
#include "tests/support/memory.h"
#include "tests/tracksim/sim.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    ROUNDS = 4,
    FAULT_ODDS = 300,
    /* Scans are alike and have many steps, so that only one in so many forks at each. */
    EXPLORED_SCAN_ODDS = 6,
    USER_UID = 1000,
};

void sim_trace(struct sim *sim, const char *format, ...)
{
    char line[4 * PATH_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    size_t length = strlen(line);
    char *copy = must_extend(&sim->trace, length + 1);
    for (size_t i = 0; i < length; i++)
        copy[i] = (char)(line[i] >= ' ' && line[i] <= '~' ? line[i] : '?');
    copy[length] = '\n';
}

static void print_tree(const struct tree *tree, uint32_t number, const char *name, int indent)
{
    const struct node *node = &tree->nodes[number];
    fprintf(stderr, "%*s%s: inode %u, mode %o, owner %u, ctime %" PRId64 "%s %.30s\n", indent, "",
            name, number, node->mode, node->uid, node->changed_ns, node->is_mount ? ", mount" : "",
            node->content ? (const char *)node->content->bytes : "");
    for (uint32_t i = 0; i < tree->link_count; i++)
        if (tree->links[i].directory == number)
            print_tree(tree, tree->links[i].node, tree->links[i].name, indent + 4);
}

void sim_fail(const struct sim *sim, const char *format, ...)
{
    fwrite(sim->trace.data, 1, sim->trace.length, stderr);
    print_tree(&sim->command.tree_before, ROOT_NODE, "before the command", 0);
    print_tree(&sim->machine.tree, ROOT_NODE, "now", 0);
    fprintf(stderr, "seed %" PRIu64 ": ", sim->seed);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _Exit(EXIT_FAILURE);
}

/* A step may come while the store is locked. glibc knows a lock's owner by the thread id that it
 * has cached, which fork() would change. */
bool sim_fork(uint64_t seed)
{
    return sim_await((pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0), seed);
}

bool sim_await(pid_t child, uint64_t seed)
{
    int status = 0;
    if (child == 0)
        return true;
    if (child < 0 || waitpid(child, &status, 0) < 0) {
        perror("fork");
        _Exit(EXIT_FAILURE);
    }
    if (WIFSIGNALED(status))
        fprintf(stderr, "seed %" PRIu64 ": %s\n", seed, strsignal(WTERMSIG(status)));
    if (status != 0)
        _Exit(EXIT_FAILURE);
    return false;
}

static void must(const struct sim *sim, int result, const char *what)
{
    if (result < 0)
        sim_fail(sim, "%s fails: %s", what, strerror(-result));
}

/* --- The process --- */

static int open_store(struct sim *sim, struct disk *disk, struct process *process)
{
    struct fs_owner owner = {sim->machine.host.uid, USER_GID};
    int result =
        store_open(&disk->backing, &sim->env.env, LOG_WRITE, &process->store, &(struct error){0});
    return result < 0 ? result
                      : fs_open(process->store, STORE_FIRST_CONTAINER, owner, &process->fs);
}

static void abandon(struct process *process)
{
    tracker_close(process->tracker);
    fs_close(process->fs);
    if (process->store)
        store_abandon(process->store);
    *process = (struct process){0};
}

/* Starts a new process, on what the last one has left. No fault strikes while the store opens,
 * which the store's own simulator covers. */
static void restart(struct sim *sim)
{
    struct process *process = &sim->process;
    struct track_options options = {.excluded = &sim->excluded, .boot_id = sim->machine.boot_id};
    bool was_armed = sim->is_armed;
    sim_trace(sim, "a new process starts");
    sim->is_armed = false;
    if (!sim->disk_left)
        sim->disk_left = disk_after_kill(sim->disk, random_next(&sim->random));
    abandon(process);
    disk_free(sim->disk);
    sim->disk = sim->disk_left;
    sim->disk_left = NULL;
    memset(sim->machine.handles, 0, sizeof sim->machine.handles);
    faults_attach(sim);
    must(sim, open_store(sim, sim->disk, process), "opening the store");
    must(sim, tracker_open(process->store, process->fs, &options, &process->tracker),
         "opening the tracker");
    must(sim, fs_keep_history(process->fs), "keeping history");
    sim->is_armed = was_armed;
}

/* --- Commands --- */

/* Makes one call to the tracker, in a new process if the last one is dead or has lost its store. */
static int call_tracker(struct sim *sim, const struct track_change *change)
{
    struct command *command = &sim->command;
    struct track_report report = {0};
    struct host *host = &sim->machine.host;
    if (sim->disk_left || sim->disk->has_struck)
        restart(sim);
    oracle_survey(sim);
    sim_trace(sim, "%s", change ? "CHANGE" : "SCAN");
    int result = change
                     ? tracker_change(sim->process.tracker, host, change, command->flags, &report)
                     : tracker_scan(sim->process.tracker, host, &report);
    if (!sim->disk_left) {
        sim_trace(sim, "it gives '%s' at '%s'%s, and collides at '%s'", strerror(-result),
                  report.culprit.length > 0 ? (char *)report.culprit.data : "",
                  report.is_unfinished ? ", is unfinished" : "",
                  report.collisions.length > 0 ? (char *)report.collisions.data : "");
        oracle_check_return(sim, result, &report);
    }
    if (!sim->is_recovering) {
        command->has_returned = !sim->disk_left;
        command->result = result;
        command->is_unfinished = report.is_unfinished;
    }
    track_report_free(&report);
    sim->is_recovering = true;
    faults_pause(sim, "idle");
    return sim->disk_left ? -EIO : result;
}

/* Runs a scan or a change with faults, recovers, and checks the rules. A fork ends here. */
static void run_command(struct sim *sim, const struct track_change *change, unsigned flags)
{
    struct command *command = &sim->command;
    *command = (struct command){.change = change, .flags = flags};
    oracle_begin(sim);
    sim->is_armed = true;
    sim->is_recovering = false;
    sim->explores = change || random_one_in(&sim->random, EXPLORED_SCAN_ODDS);
    int result = call_tracker(sim, change);
    for (int tries = 0; tries < 3 && result < 0 && (sim->disk_left || command->has_failures);
         tries++)
        result = call_tracker(sim, NULL);
    sim->is_armed = sim->machine.is_full = false;
    sim->disk->fault = FAULT_NONE;
    if (change || sim->disk_left || command->has_failures || command->is_disturbed)
        must(sim, call_tracker(sim, NULL), "a scan that nothing disturbs");
    oracle_check_end(sim);
    if (sim->depth > 0)
        _Exit(EXIT_SUCCESS);
}

/* Makes the change on a copy of the store, without a tracker, to learn what it should lead to. */
static void foresee(struct sim *sim, const struct track_change *change)
{
    struct shared *shared = sim->shared;
    struct process copy = {0};
    struct fs_changes changes = {0};
    struct buffer renewed = {0};
    if (!sim_fork(sim->seed))
        return;
    must(sim, fs_sync(sim->process.fs), "a sync");
    must(sim, open_store(sim, disk_after_kill(sim->disk, 0), &copy), "opening a copy");
    if (change->kind == TRACK_ROLLBACK) {
        shared->expected_result = fs_rollback(copy.fs, change->target, true, &changes);
    } else {
        if (!change->merge.updates)
            must(sim, fs_renew_for_commit(copy.fs, sim->transaction, &renewed), "renewing");
        shared->expected_result = fs_merge(copy.fs, &change->merge, &changes);
    }
    picture_of_view(&shared->expected, copy.fs, LIVE_VIEW, &(struct marks){0});
    _Exit(EXIT_SUCCESS);
}

/* Lets time pass, or none, which keeps what follows in the same tick. */
static void pass_time(struct sim *sim)
{
    if (random_one_in(&sim->random, 2))
        sim->machine.now_ns += random_one_in(&sim->random, 2) ? TICK_NS : 5 * NS_PER_S;
    sim->env.now_ns =
        (int64_t)max_u64((uint64_t)sim->env.now_ns + 1000, (uint64_t)sim->machine.now_ns);
}

static void edit_and_scan(struct sim *sim, uint32_t edits)
{
    pass_time(sim);
    while (edits-- > 0)
        editor_act(sim, NULL);
    if (!random_one_in(&sim->random, 4))
        machine_sync(&sim->machine);
    pass_time(sim);
    run_command(sim, NULL, 0);
    if (random_one_in(&sim->random, 2)) /* as the store's worker would */
        must(sim, fs_sync(sim->process.fs), "a sync");
}

static void run_change(struct sim *sim, const struct track_change *change)
{
    struct shared *shared = sim->shared;
    unsigned flags = random_one_in(&sim->random, 8) ? TRACK_FORCE : 0;
    flags |= random_one_in(&sim->random, 20) ? TRACK_ONLY_CHECKS : 0;
    pass_time(sim);
    sim_trace(sim, "next: kind %d, updates %d, prefers %d, flags %u", change->kind,
              change->merge.updates, change->merge.prefer, flags);
    foresee(sim, change);
    sim->watch.is_forced |= flags & TRACK_FORCE;
    sim->watch.is_overruled |=
        change->kind == TRACK_ROLLBACK || change->merge.prefer == PREFER_TRANSACTION;
    for (size_t i = 0; i < MARKS; i++)
        sim->watch.committed.has[i] &= change->merge.prefer != PREFER_LIVE && !sim->times.has[i];
    run_command(sim, change, flags);
    int result = sim->command.result;
    shared->rollbacks += result == 0 && change->kind == TRACK_ROLLBACK;
    shared->updates += result == 0 && change->merge.updates;
    shared->commits += result == 0 && change->kind == TRACK_MERGE && !change->merge.updates;
    shared->conflicts += result == -EBUSY;
    shared->in_use += result == -ETXTBSY;
    shared->outside += result == -EXDEV;
}

/* Begins a transaction and edits it. From here on, every edit in the directory must survive. */
static void fill_transaction(struct sim *sim)
{
    static struct picture picture;
    struct view_request request = {.name = "work", .is_transaction = true};
    uint32_t first_mark = MODE_MARKS + sim->marks;
    must(sim, fs_create_view(sim->process.fs, &request, &sim->transaction), "a begin");
    for (uint32_t edits = 1 + random_below(&sim->random, 6); edits > 0; edits--) {
        pass_time(sim);
        transaction_act(sim);
    }
    picture_of_view(&picture, sim->process.fs, sim->transaction, &sim->watch.committed);
    memset(sim->watch.committed.has, 0, first_mark);
    must(sim, fs_sync(sim->process.fs), "a sync");
}

static void merge(struct sim *sim)
{
    fill_transaction(sim);
    struct track_change change = {TRACK_MERGE, .merge.transaction = sim->transaction};
    bool is_opposed = random_one_in(&sim->random, 2);
    edit_and_scan(sim, is_opposed ? 1 + random_below(&sim->random, 3) : 0);
    if (random_one_in(&sim->random, 2))
        change.merge.prefer = random_one_in(&sim->random, 3) ? PREFER_LIVE : PREFER_TRANSACTION;
    change.merge.updates = is_opposed && random_one_in(&sim->random, 4);
    if (change.merge.updates)
        run_change(sim, &change);
    change.merge.updates = false;
    run_change(sim, &change);
}

/* Rolls back to one of the states that the store has, if it has any. */
static void roll_back(struct sim *sim)
{
    struct track_change change = {.kind = TRACK_ROLLBACK};
    struct view_info info = {.id = LIVE_VIEW};
    uint32_t seen = 0;
    while (fs_next_view(sim->process.fs, info.id, &info) == 0)
        if (fs_view_is_in_log(&info) && random_one_in(&sim->random, ++seen))
            change.target = info.id;
    must(sim, fs_sync(sim->process.fs), "a sync");
    edit_and_scan(sim, random_below(&sim->random, 3));
    if (seen > 0 && fs_describe_view(sim->process.fs, change.target, &info) == 0)
        run_change(sim, &change);
}

/* Drops what is left of the transaction, and some of the history. */
static void drop_views(struct sim *sim)
{
    struct view_info info = {.id = LIVE_VIEW};
    while (fs_next_view(sim->process.fs, info.id, &info) == 0)
        if (info.kind == VIEW_TRANSACTION || random_one_in(&sim->random, 2))
            must(sim, fs_drop(sim->process.fs, info.id), "dropping a view");
    must(sim, fs_sync(sim->process.fs), "a sync");
}

static void start(struct sim *sim)
{
    static const uint32_t tick_odds[] = {0, 200, 30, 3};
    struct flash_params params = {.image_bytes = 12 * MIB,
                                  .dies = 4,
                                  .pages_per_block = 16,
                                  .options = FLASH_OPTION_COMPRESS};
    struct superblock super;
    fake_env_init(&sim->env, random_next(&sim->random));
    uint32_t uid = random_one_in(&sim->random, 6) ? 0 : USER_UID;
    machine_init(&sim->machine, random_next(&sim->random), uid);
    sim->tick_odds = tick_odds[random_below(&sim->random, COUNT_OF(tick_odds))];
    sim->has_oddities = random_one_in(&sim->random, 3);
    sim->fault_odds = FAULT_ODDS;
    sim_trace(sim, "user %u, births %d, tick odds %u", uid, sim->machine.tells_birth,
              sim->tick_odds);
    must(sim, path_filter_add(&sim->excluded, FILTER_EXCLUDE, "*" EXCLUDED_SUFFIX), "a filter");
    must(sim, path_filter_add(&sim->excluded, FILTER_EXCLUDE, EXCLUDED_PATH), "a filter");
    sim->disk = disk_new(random_next(&sim->random));
    sim->disk->backing.wants_prezeroing = false;
    must(sim, superblock_plan(&params, &sim->env.env, &super, &(struct error){0}), "a plan");
    must(sim, superblock_format(&sim->disk->backing, &super, &(struct error){0}), "a format");
    restart(sim);
}

void sim_run(uint64_t seed, struct shared *shared)
{
    struct sim *sim = must_allocate(sizeof *sim);
    sim->seed = sim->random.state = seed;
    sim->shared = shared;
    start(sim);
    for (int round = 0; round < ROUNDS; round++) {
        edit_and_scan(sim, round == 0 ? 12 : random_below(&sim->random, 5));
        sim->watch = (struct watch){.syncs_at_edit = sim->watch.syncs_at_edit};
        (round > 0 && random_one_in(&sim->random, 3) ? roll_back : merge)(sim);
        drop_views(sim);
        sim->watch = (struct watch){.syncs_at_edit = sim->watch.syncs_at_edit};
        if (random_one_in(&sim->random, 4))
            restart(sim);
    }
    abandon(&sim->process);
    disk_free(sim->disk);
    machine_free(&sim->machine);
    path_filter_free(&sim->excluded);
    buffer_free(&sim->trace);
    blobs_release();
    free(sim);
}
