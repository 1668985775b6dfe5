#include "fuse/switch/databases.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/switch/file_use.h"
#include "fuse/switch/state.h"

#include <endian.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SERVER_FILE "postmaster.pid"

enum {
    SQLITE_COUNTER_OFFSET = 24,
};

struct server {
    struct fs_ref directory;
    pid_t pid;
};

/* The name of a lock file is that of the protected file, with one ending replaced by another. */
static const struct {
    const char *ending; /* NULL for the whole name, whatever it is */
    const char *replacement;
} lock_names[] = {
    {"-wal", ""},             /* SQLite */
    {"-journal", ""},         /* SQLite */
    {"data.mdb", "lock.mdb"}, /* LMDB */
    {"", "-lock"},            /* LMDB without a directory of its own */
    {NULL, "LOCK"},           /* LevelDB and RocksDB */
};

/* Sets `*ino` to 0 if that form of name does not apply, or there is no such file. */
static int find_lock_file(struct fs *fs, struct view_id view, const char *path, size_t form,
                          uint64_t *ino)
{
    const char *ending = lock_names[form].ending ? lock_names[form].ending : basename(path);
    size_t kept = excess_u64(strlen(path), strlen(ending));
    char *lock_path;
    struct fs_attr attr;
    *ino = 0;
    if (strcmp(path + kept, ending) != 0)
        return 0;
    if (asprintf(&lock_path, "%.*s%s", (int)kept, path, lock_names[form].replacement) < 0)
        return -ENOMEM;
    if (fs_resolve(fs, view, lock_path, &attr) == 0)
        *ino = attr.ino;
    free(lock_path);
    return 0;
}

int databases_visit_lock_files(struct fs *fs, struct fs_ref file,
                               int (*visit)(void *context, struct file_use use), void *context)
{
    struct buffer path = {0};
    int result = fs_path(fs, file, &path);
    for (size_t form = 0; form < COUNT_OF(lock_names) && result == 0; form++) {
        struct file_use use = {.view = file.view, .changed = file.ino};
        result = find_lock_file(fs, file.view, path.data, form, &use.locked);
        if (result == 0 && use.locked != 0 && use.locked != file.ino)
            result = visit(context, use);
    }
    buffer_free(&path);
    return result == -ENOENT ? 0 : result; /* a deleted file has nothing beside it */
}

bool databases_is_sqlite(struct fs *fs, struct fs_ref file)
{
    static const char magic[] = "SQLite format 3";
    char start[sizeof magic];
    return fs_read(fs, file, 0, start, sizeof start) == sizeof start &&
           memcmp(start, magic, sizeof magic) == 0;
}

static uint32_t read_counter(struct fs *fs, struct fs_ref file)
{
    uint32_t counter = 0;
    (void)fs_read(fs, file, SQLITE_COUNTER_OFFSET, &counter, sizeof counter);
    return be32toh(counter);
}

bool databases_goes_back(struct fs *fs, struct fs_ref file, struct view_id source)
{
    struct fs_ref other = {source, file.ino};
    struct fs_attr was;
    struct fs_attr is;
    return fs_getattr(fs, file, &was) == 0 && fs_getattr(fs, other, &is) == 0 &&
           (was.modified.tv_sec != is.modified.tv_sec ||
            was.modified.tv_nsec != is.modified.tv_nsec) &&
           read_counter(fs, other) <= read_counter(fs, file);
}

static struct server *find_server(const struct buffer *list, struct fs_ref directory)
{
    struct server *all = list->data;
    for (size_t i = 0; i < list->length / sizeof *all; i++)
        if (all[i].directory.ino == directory.ino &&
            all[i].directory.view.number == directory.view.number)
            return &all[i];
    return NULL;
}

int databases_on_create(struct daemon *daemon, struct fs_ref directory, const char *name,
                        pid_t maker)
{
    if (strcmp(name, SERVER_FILE) != 0)
        return 0;
    struct servers *servers = &daemon->switcher->servers;
    struct server server = {directory, maker};
    pthread_mutex_lock(&servers->mutex);
    struct server *known = find_server(&servers->list, directory);
    int result = known ? 0 : buffer_append(&servers->list, &server, sizeof server);
    if (known)
        *known = server;
    pthread_mutex_unlock(&servers->mutex);
    return result;
}

static bool is_running(struct fs *fs, const struct server *server)
{
    return fs_peek(fs, server->directory, SERVER_FILE, &(struct fs_attr){0}) == 0 &&
           (server->pid == 0 || kill(server->pid, 0) == 0 || errno != ESRCH);
}

static void forget_stopped(struct buffer *list, struct fs *fs)
{
    for (size_t i = list->length / sizeof(struct server); i-- > 0;)
        if (!is_running(fs, (const struct server *)list->data + i))
            buffer_remove(list, i * sizeof(struct server), sizeof(struct server));
}

/* Looks for a server in the directories above an inode. `seen` has the inodes that have been
 * checked already. A file that the view lacks leads nowhere, but then its directory is changed
 * too. */
static int check_ancestors(const struct buffer *list, struct fs *fs, struct fs_ref ref,
                           struct set *seen, struct file_use *use)
{
    for (struct fs_attr attr; ref.ino != 0; ref.ino = attr.parent) {
        const struct server *server = find_server(list, ref);
        if (server) {
            *use = (struct file_use){.view = ref.view, .changed = ref.ino, .server = server->pid};
            return -ETXTBSY;
        }
        int is_new = set_add(seen, ref.ino);
        if (is_new <= 0 || fs_getattr(fs, ref, &attr) < 0)
            return is_new < 0 ? is_new : 0;
    }
    return 0;
}

int databases_check_servers(struct daemon *daemon, struct view_id view, const struct buffer *inos,
                            const struct buffer *kept, struct file_use *use)
{
    struct servers *servers = &daemon->switcher->servers;
    struct fs *fs = daemon->fs;
    struct set seen = {0};
    const uint64_t *all = inos->data;
    int result = 0;
    pthread_mutex_lock(&servers->mutex);
    forget_stopped(&servers->list, fs);
    for (size_t i = 0; servers->list.length > 0 && i < inos->length / sizeof *all && result == 0;
         i++)
        if (!buffer_find(kept, sizeof *all, all[i]))
            result = check_ancestors(&servers->list, fs, (struct fs_ref){view, all[i]}, &seen, use);
    pthread_mutex_unlock(&servers->mutex);
    set_free(&seen);
    return result;
}
