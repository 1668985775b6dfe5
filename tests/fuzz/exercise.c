#include "tests/fuzz/exercise.h"

#include "base/arith.h"
#include "fs/check.h"
#include "object/object.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    VISITS_MAX = 64,
    PATROL_STEPS_MAX = 10000,
    VIEWS_MAX = 8
};

#define ROOT(view) ((struct fs_ref){view, FS_ROOT})

void require(bool holds, const char *what)
{
    if (holds)
        return;
    fprintf(stderr, "not so: %s\n", what);
    abort();
}

static uint64_t make(struct fs *fs, struct fs_ref directory, const char *name, uint32_t mode)
{
    struct fs_attr attr = {0};
    (void)fs_create(fs, directory, name, &(struct fs_new){.mode = mode, .target = "to"}, &attr);
    return attr.ino;
}

static int fill_sample(struct fs *fs)
{
    static uint8_t bytes[9000];
    memset(bytes, 'b', sizeof bytes);
    struct view_id first;
    struct view_id work;
    struct fs_changes changes = {0};
    struct fs_ref directory = {LIVE_VIEW, make(fs, ROOT(LIVE_VIEW), "d", S_IFDIR)};
    struct fs_ref file = {LIVE_VIEW, make(fs, directory, "f", S_IFREG)};
    struct fs_extent extents[] = {{file.ino, 0, sizeof bytes, bytes}, {file.ino, 50000, 4, "tail"}};
    int failed =
        fs_keep_history(fs) || fs_write(fs, LIVE_VIEW, extents, COUNT_OF(extents)) ||
        fs_setxattr(fs, file, "user.a", "b", 1, 0) ||
        fs_link(fs, ROOT(LIVE_VIEW), "h", file.ino, &(struct fs_attr){0}) ||
        fs_create_view(fs, &(struct view_request){.name = "s"}, &first) ||
        fs_create_view(
            fs, &(struct view_request){.name = "committed", .note = "note", .is_transaction = true},
            &work) ||
        !make(fs, ROOT(work), "l", S_IFLNK) || fs_commit(fs, work, PREFER_NEITHER, &changes) ||
        fs_rollback(fs, first, false, &changes) ||
        fs_create_view(
            fs,
            &(struct view_request){.name = "open", .is_transaction = true, .is_serializable = true},
            &work) ||
        fs_remove(fs, (struct fs_ref){work, directory.ino}, "f", false, &(uint64_t){0});
    fs_changes_free(&changes);
    return failed;
}

static struct disk *make_sample(struct flash_params params)
{
    struct fake_env env;
    fake_env_init(&env, 1);
    struct disk *disk = disk_new(1);
    params.options = FLASH_OPTION_COMPRESS;
    struct superblock super;
    struct error error = {0};
    struct store *store = NULL;
    struct fs *fs = NULL;
    require(superblock_plan(&params, &env.env, &super, &error) == 0 &&
                superblock_format(&disk->backing, &super, &error) == 0 &&
                store_open(&disk->backing, &env.env, LOG_WRITE, &store, &error) == 0 &&
                fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &fs) == 0 &&
                fill_sample(fs) == 0,
            "the sample is made");
    fs_close(fs);
    require(store_close(store) == 0, "the sample is closed");
    return disk;
}

struct disk *sample_image(void)
{
    static struct disk *disk;
    if (!disk)
        disk =
            make_sample((struct flash_params){.image_bytes = MIB, .dies = 2, .pages_per_block = 8});
    return disk;
}

struct disk *sample_with_spares(void)
{
    static struct disk *disk;
    if (!disk)
        disk = make_sample((struct flash_params){.image_bytes = 2 * MIB,
                                                 .dies = 9,
                                                 .pages_per_block = 3,
                                                 .spare_period = FLASH_ROWS_MIN,
                                                 .parity_dies = 1});
    return disk;
}

struct tour {
    struct fs *fs;
    struct view_id view;
    bool writes;
    uint32_t visits;
};

static int list_name(void *context, const struct fs_dirent *entry)
{
    return buffer_append(context, entry->name, strlen(entry->name) + 1);
}

static void visit(struct tour *tour, uint64_t ino)
{
    static uint8_t bytes[64 * KIB];
    struct fs *fs = tour->fs;
    struct fs_ref ref = {tour->view, ino};
    struct buffer names = {0};
    (void)fs_read(fs, ref, 0, bytes, sizeof bytes);
    (void)fs_seek(fs, ref, 5000, ino % 2);
    (void)fs_last_change(fs, ref, &(version_t){0});
    (void)fs_getxattr(fs, ref, "user.a", &names);
    (void)fs_listxattr(fs, ref, &names);
    if (tour->writes) {
        (void)fs_write(fs, ref.view, &(struct fs_extent){ino, 100, 5000, bytes}, 1);
        (void)fs_setattr(fs, ref, FS_SET_SIZE, &(struct fs_attr){.size = 300});
    }
    names.length = 0;
    (void)fs_readdir(fs, ref, 0, true, list_name, &names);
    for (size_t at = 0; at < names.length && tour->visits++ < VISITS_MAX;) {
        const char *name = (const char *)names.data + at;
        struct fs_attr child;
        struct fs_ref orphan = {.view = ref.view};
        at += strlen(name) + 1;
        if (fs_lookup(fs, ref, name, &child) < 0)
            continue;
        visit(tour, child.ino);
        if (tour->writes && fs_rename(fs, ref, name, FS_ROOT, "moved", 0, &orphan.ino) == 0)
            (void)fs_reap(fs, orphan);
    }
    buffer_free(&names);
}

/* Updates the transaction by a plan that has each kind of step. */
static void update_by_plan(struct fs *fs, struct view_id transaction, struct fs_changes *changes)
{
    static const struct fs_step steps[] = {
        {.verb = VERB_UNITE, .at = {SIDE_BASE, "."}},
        {.verb = VERB_PREFER, .at = {SIDE_TRANSACTION, "d"}},
        {.verb = VERB_KEEP, .at = {SIDE_LIVE, "moved"}},
        {.verb = VERB_GUARD, .at = {SIDE_LIVE, "d/f"}},
        {VERB_TAKE, {SIDE_LIVE, "h"}, {SIDE_SCRATCH, "moved"}},
    };
    struct fs_plan plan;
    struct fs_merge request = {
        .transaction = transaction, .updates = true, .prefer = PREFER_LIVE, .plan = &plan};
    if (fs_begin_plan(fs, transaction, &plan) < 0)
        return;
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        (void)fs_step_append(&plan.steps, &steps[i]);
    if (fs_preview_merge(fs, &request, NULL) == 0)
        (void)fs_merge(fs, &request, changes);
    (void)fs_drop(fs, plan.scratch);
    buffer_free(&plan.steps);
}

static void tour_views(struct store *store, bool writes)
{
    struct tour tour = {.writes = writes};
    if (fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &tour.fs) < 0)
        return;
    struct view_info view = {.id = LIVE_VIEW};
    for (int count = 0; count < VIEWS_MAX; count++) {
        struct fs_changes changes = {0};
        tour.view = view.id;
        visit(&tour, FS_ROOT);
        (void)fs_diff(tour.fs, view.id, LIVE_VIEW, &changes.names);
        (void)fs_view_bytes(tour.fs, view.id);
        if (view.kind == VIEW_TRANSACTION)
            (void)fs_conflicts(tour.fs, &(struct fs_merge){.transaction = view.id}, &changes.names);
        if (writes && view.kind == VIEW_TRANSACTION)
            update_by_plan(tour.fs, view.id, &changes);
        if (writes && view.kind != VIEW_LIVE &&
            (view.kind == VIEW_TRANSACTION ? fs_commit(tour.fs, view.id, PREFER_LIVE, &changes)
                                           : fs_rollback(tour.fs, view.id, true, &changes)))
            (void)fs_drop(tour.fs, view.id);
        fs_changes_free(&changes);
        if (fs_next_view(tour.fs, view.id, &view) < 0)
            break;
    }
    fs_close(tour.fs);
}

static void ignore_problem(void *context, const struct fs_problem *problem)
{
}

static void check_block(void *context, const struct block_health *block)
{
    require(block->forecast >= 0 && block->forecast <= 1, "a forecast is a rate");
}

static bool open_and_use(struct disk *disk, enum log_mode mode)
{
    struct fake_env env;
    struct store *store;
    fake_env_init(&env, 2);
    if (store_open(&disk->backing, &env.env, mode, &store, &(struct error){0}) < 0)
        return false;
    require(!store_check(store), "the table is sound when it is loaded");
    for (int steps = 0; store_patrol(store) == 0; steps++)
        require(steps < PATROL_STEPS_MAX, "the patrol comes to rest");
    store_health(store, check_block, NULL);
    (void)store_verify_log(store, &(struct log_findings){0});
    struct container *container;
    for (uint32_t i = 0; (container = store_container_at(store, i)); i++) {
        (void)fs_check(store, container, mode == LOG_REPAIR, ignore_problem, NULL);
        (void)objects_check(store, container, &(uint64_t){0});
    }
    if (mode != LOG_REPAIR)
        tour_views(store, mode == LOG_WRITE);
    (void)store_gc(store);
    require(!store_check(store), "the table is sound after use");
    (void)store_close(store);
    return true;
}

bool exercise(struct disk *disk)
{
    uint64_t changes = disk->changes;
    open_and_use(disk, LOG_READ);
    require(disk->changes == changes, "reading changes nothing");
    struct disk *copy = disk_after_kill(disk, 1);
    bool opened = open_and_use(copy, LOG_WRITE);
    if (open_and_use(disk, LOG_REPAIR))
        open_and_use(disk, LOG_WRITE);
    disk_free(copy);
    disk_free(disk);
    return opened;
}
