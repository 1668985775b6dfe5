/* Making the real host's changes durable. A few files are synced one by one, which does not wait
 * for what other programs have written. */
#include "track/host/real.h"

#include <fcntl.h>
#include <unistd.h>

void drop_dirty(struct real_host *real)
{
    real->is_all_dirty |= real->dirty_count > 0;
    while (real->dirty_count > 0)
        close(real->dirty[--real->dirty_count].fd);
}

/* A symlink or a special file cannot be synced itself, and goes with its directory. The file is
 * opened anew: a descriptor with O_PATH cannot sync, and one for writing would keep a program from
 * starting. */
void note_dirty(struct real_host *real, int fd)
{
    struct stat status;
    if (real->is_all_dirty)
        return;
    bool is_known = fstat(fd, &status) == 0;
    if (is_known && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
        return;
    for (size_t i = 0; i < real->dirty_count && is_known; i++)
        if (real->dirty[i].ino == status.st_ino)
            return;
    int own = is_known && real->dirty_count < DIRTY_MAX
                  ? open(fd_path(fd).text, O_RDONLY | O_NONBLOCK | O_CLOEXEC)
                  : -1;
    if (own < 0) {
        drop_dirty(real);
        real->is_all_dirty = true;
        return;
    }
    real->dirty[real->dirty_count].fd = own;
    real->dirty[real->dirty_count++].ino = status.st_ino;
}

int real_sync(struct host *host)
{
    struct real_host *real = real_of(host);
    int result = real->is_all_dirty ? result_of(syncfs(real->top)) : 0;
    /* With all data under way first, one commit of the filesystem's journal serves every file. */
    for (size_t i = 0; i < real->dirty_count; i++)
        (void)sync_file_range(real->dirty[i].fd, 0, 0, SYNC_FILE_RANGE_WRITE);
    for (size_t i = 0; i < real->dirty_count && result == 0; i++)
        result = result_of(fsync(real->dirty[i].fd));
    drop_dirty(real);
    real->is_all_dirty = result < 0;
    return result;
}
