#include "tests/unit/rig.h"

#include <stdio.h>

enum {
    BLOCK = STORE_BLOCK_BYTES,
    TEXT_MAX = 8192
};

struct rig rig;

void rig_format_as(struct flash_params params)
{
    struct superblock super;
    fake_env_init(&rig.env, 1);
    if (params.key_cost.passes > 0)
        params.key_cost = fake_env_encrypt(&rig.env);
    rig.disk = disk_new(1);
    ck_ok(superblock_plan(&params, &rig.env.env, &super, &(struct error){0}));
    ck_ok(superblock_format(&rig.disk->backing, &super, &(struct error){0}));
}

void rig_format(void)
{
    rig_format_as((struct flash_params){.image_bytes = ((uint64_t)RIG_ROWS * RIG_ROW_PAGES + 2) *
                                                       FLASH_PAGE_BYTES,
                                        .dies = 4,
                                        .pages_per_block = 16,
                                        .options = FLASH_OPTION_COMPRESS});
}

void rig_start_as(struct flash_params params)
{
    rig_format_as(params);
    ck_ok(rig_open(LOG_WRITE));
}

void rig_start(void)
{
    rig_format();
    ck_ok(rig_open(LOG_WRITE));
}

static void abandon(void)
{
    if (rig.fs)
        fs_close(rig.fs);
    if (rig.store)
        store_abandon(rig.store);
    rig.fs = NULL;
    rig.store = NULL;
}

void rig_stop(void)
{
    if (rig.store)
        ck_assert_pstr_eq(store_check(rig.store), NULL);
    abandon();
    if (rig.disk)
        disk_free(rig.disk);
    rig.disk = NULL;
}

int rig_open(enum log_mode mode)
{
    int result = store_open(&rig.disk->backing, &rig.env.env, mode, &rig.store, &(struct error){0});
    if (result == 0)
        ck_ok(fs_open(rig.store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &rig.fs));
    return result;
}

void rig_close(void)
{
    ck_ok(store_close(rig.store));
    rig.store = NULL;
    abandon();
}

void rig_remount(void)
{
    rig_close();
    ck_ok(rig_open(LOG_WRITE));
}

void rig_idle(void)
{
    for (int64_t wait_ns; (wait_ns = store_maintain(rig.store)) >= 0;)
        rig.env.now_ns += wait_ns;
}

void rig_wait(int64_t ns)
{
    for (int64_t until_ns = rig.env.now_ns + ns;;) {
        int64_t wait_ns = store_maintain(rig.store);
        wait_ns = sooner_ns(wait_ns, store_patrol(rig.store));
        if (wait_ns < 0 || rig.env.now_ns + wait_ns > until_ns) {
            rig.env.now_ns = until_ns;
            return;
        }
        rig.env.now_ns += wait_ns;
    }
}

void rig_crash(uint64_t seed)
{
    abandon();
    struct disk *after = disk_after_power_cut(rig.disk, seed);
    disk_free(rig.disk);
    rig.disk = after;
}

/* Follows the first `length` bytes of the path. */
static int walk(struct view_id view, const char *path, size_t length, struct fs_ref *ref)
{
    *ref = (struct fs_ref){view, FS_ROOT};
    for (size_t done = 0; done < length;) {
        char name[FS_NAME_MAX + 1];
        size_t name_length = strcspn(path + done, "/");
        snprintf(name, sizeof name, "%.*s", (int)name_length, path + done);
        struct fs_attr attr;
        int result = fs_lookup(rig.fs, *ref, name, &attr);
        if (result < 0)
            return result;
        ref->ino = attr.ino;
        done += name_length + 1;
    }
    return 0;
}

struct fs_ref at(struct view_id view, const char *path)
{
    struct fs_ref ref;
    ck_ok(walk(view, path, strlen(path), &ref));
    return ref;
}

static const char *last_name(const char *path)
{
    return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

static struct fs_ref parent_of(struct view_id view, const char *path)
{
    struct fs_ref ref;
    ck_ok(walk(view, path, (size_t)(last_name(path) - path), &ref));
    return ref;
}

int try_make(struct view_id view, const char *path, uint32_t type)
{
    rig.env.now_ns++;
    return fs_create(rig.fs, parent_of(view, path), last_name(path),
                     &(struct fs_new){.mode = type | 0755}, &(struct fs_attr){0});
}

void make_directory(struct view_id view, const char *path)
{
    ck_ok(try_make(view, path, S_IFDIR));
}

int try_write(struct fs_ref file, uint64_t offset, const void *bytes, size_t length)
{
    rig.env.now_ns++;
    return fs_write(rig.fs, file.view, &(struct fs_extent){file.ino, offset, length, bytes}, 1);
}

void put(struct view_id view, const char *path, const char *text)
{
    if (try_make(view, path, S_IFREG) != 0)
        ck_ok(fs_setattr(rig.fs, at(view, path), FS_SET_SIZE, &(struct fs_attr){.size = 0}));
    ck_ok(try_write(at(view, path), 0, text, strlen(text)));
}

void make_noise(uint64_t seed, uint64_t offset, uint8_t block[BLOCK])
{
    random_fill(&(struct random){seed << 40 ^ offset}, block, BLOCK);
}

void put_noise(struct view_id view, const char *path, uint64_t seed, uint64_t length)
{
    ck_ok(try_make(view, path, S_IFREG));
    struct fs_ref file = at(view, path);
    for (uint64_t offset = 0; offset < length;) {
        uint8_t blocks[4][BLOCK];
        size_t piece = min_u64(sizeof blocks, length - offset);
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            make_noise(seed, offset + i * BLOCK, blocks[i]);
        ck_ok(try_write(file, offset, blocks, piece));
        offset += piece;
    }
}

ssize_t check_noise(struct fs_ref file, uint64_t seed, uint64_t offset, uint64_t length)
{
    for (uint64_t end = offset + length; offset < end; offset += BLOCK) {
        uint8_t expected[BLOCK];
        uint8_t seen[BLOCK];
        make_noise(seed, offset, expected);
        ssize_t result = fs_read(rig.fs, file, offset, seen, BLOCK);
        if (result < 0)
            return result;
        if (result != BLOCK || memcmp(seen, expected, BLOCK) != 0)
            ck_abort_msg("wrong bytes at %ju", (uintmax_t)offset);
    }
    return 0;
}

void remove_path(struct view_id view, const char *path)
{
    struct fs_attr attr;
    struct fs_ref orphan = {.view = view};
    ck_ok(fs_getattr(rig.fs, at(view, path), &attr));
    ck_ok(
        fs_remove(rig.fs, parent_of(view, path), last_name(path), S_ISDIR(attr.mode), &orphan.ino));
    ck_ok(fs_reap(rig.fs, orphan));
}

void move(struct view_id view, const char *from, const char *to)
{
    uint64_t orphan;
    ck_ok(fs_rename(rig.fs, parent_of(view, from), last_name(from), parent_of(view, to).ino,
                    last_name(to), 0, &orphan));
}

const char *get(struct view_id view, const char *path)
{
    static char text[TEXT_MAX];
    struct fs_ref ref;
    if (walk(view, path, strlen(path), &ref) == -ENOENT)
        return "(absent)";
    memset(text, 0, sizeof text);
    ck_assert_int_ge(fs_read(rig.fs, at(view, path), 0, text, sizeof text - 1), 0);
    return text;
}

struct view_id snapshot(const char *name)
{
    struct view_id id;
    ck_ok(fs_create_view(rig.fs, &(struct view_request){.name = name}, &id));
    return id;
}

struct view_id begin(const char *name)
{
    struct view_id id;
    ck_ok(
        fs_create_view(rig.fs, &(struct view_request){.name = name, .is_transaction = true}, &id));
    return id;
}

int commit(struct view_id transaction)
{
    return commit_for(transaction, PREFER_NEITHER);
}

int commit_for(struct view_id transaction, enum fs_prefer prefer)
{
    struct fs_changes changes = {0};
    int result = fs_commit(rig.fs, transaction, prefer, &changes);
    fs_changes_free(&changes);
    return result;
}

int prepare_restore(struct view_id source, const char *path, bool keeps_times,
                    struct view_id *transaction)
{
    struct fs_restore restore = {.keeps_times = keeps_times, .note = path};
    int result = fs_restore_add(&restore, path, source);
    if (result == 0)
        result = fs_prepare_restore(rig.fs, &restore, transaction);
    fs_restore_clear(&restore);
    return result;
}

int roll_back(struct view_id target)
{
    struct fs_changes changes = {0};
    int result = fs_rollback(rig.fs, target, false, &changes);
    fs_changes_free(&changes);
    return result;
}

struct store_status status(void)
{
    return fs_status(rig.fs, true).store;
}

static void add_problem(void *context, const struct fs_problem *problem)
{
    size_t length = strlen(context);
    snprintf((char *)context + length, TEXT_MAX - length, "%s%s%s: %s\n", problem->view->name,
             problem->view->name[0] ? "@" : "", problem->path, problem->what);
}

const char *problems(bool repair)
{
    static char text[TEXT_MAX];
    text[0] = '\0';
    ck_ok(fs_check(rig.store, store_container_at(rig.store, 0), repair, add_problem, text));
    return text;
}
