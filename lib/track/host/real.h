/* The real host: its state, and what its files share. A handle is a file descriptor. Those of
 * directories from descend(), of symlinks and of special files have O_PATH. */
#ifndef VOFS_TRACK_HOST_REAL_H
#define VOFS_TRACK_HOST_REAL_H

#include "base/set.h"
#include "track/host.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    /* Past this many changed files, syncing the whole filesystem is the faster way. */
    DIRTY_MAX = 48
};

struct real_host {
    struct host host;
    int top;
    struct statx top_status;
    char *staging;          /* the private directory */
    char inner_staging[32]; /* the name of the one at the top of the tree; or "" */
    bool owns_staging; /* it was made through this host, so no other process has left work there */

    /* sync.c: what has changed since the last sync. */
    struct {
        int fd;
        ino_t ino;
    } dirty[DIRTY_MAX];
    size_t dirty_count;
    bool is_all_dirty;

    /* use.c: the inodes that processes had open for writing, and when that was looked up. */
    struct set written;
    int64_t written_ns;
};

static inline struct real_host *real_of(struct host *host)
{
    return (struct real_host *)host;
}

/* Turns the result of a system call into 0 or an error. */
static inline int result_of(long value)
{
    return value < 0 ? -errno : 0;
}

/* A path that leads to the inode of any descriptor, even one of a symlink. */
struct fd_path {
    char text[32];
};
struct fd_path fd_path(int fd);

/* Notes that the inode of a descriptor has to be synced. */
void note_dirty(struct real_host *real, int fd);
/* Forgets what was noted, and has the next sync cover the whole filesystem if there was anything.
 */
void drop_dirty(struct real_host *real);

/* The calls of that name in struct host_ops. */
int real_sync(struct host *host);
int real_probe(struct host *host, int file, int wanted);

int real_descend(struct host *host, int from, const char *path);
int real_open(struct host *host, struct host_name name, uint32_t type, struct host_stat *stat);
int real_create(struct host *host, struct host_name name, uint32_t mode, uint64_t device,
                const char *target);
int real_stat(struct host *host, struct host_name name, struct host_stat *stat);
bool real_may_read(struct host *host, struct host_name name, const struct host_stat *stat);
int real_check_writable(struct host *host, int directory);
int real_list(struct host *host, int directory, struct buffer *names);
int real_link(struct host *host, struct host_name from, struct host_name to);
int real_rename(struct host *host, struct host_name from, struct host_name to, unsigned flags);
int real_remove(struct host *host, struct host_name name, bool is_directory);

ssize_t real_read(struct host *host, int file, uint64_t offset, void *bytes, size_t length);
int64_t real_seek(struct host *host, int file, uint64_t offset, bool wants_data);
int real_list_xattrs(struct host *host, int file, struct buffer *names);
int real_get_xattr(struct host *host, int file, const char *name, struct buffer *value);
int real_write(struct host *host, int file, uint64_t offset, const void *bytes, size_t length);
int real_set_size(struct host *host, int file, uint64_t size);
int real_set_mode(struct host *host, int file, uint32_t mode);
int real_set_owner(struct host *host, int file, uint32_t uid, uint32_t gid);
int real_set_times(struct host *host, int file, const struct timespec times[2]);
int real_set_xattr(struct host *host, int file, const char *name, const struct buffer *value);

#endif
