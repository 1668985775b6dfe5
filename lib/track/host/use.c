/* Finding out whether other programs use a file of the real host. The kernel is asked, so they
 * count in whatever namespace they run. */
#include "base/arith.h"
#include "base/env.h"
#include "track/host/real.h"

#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/fsuid.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define WRITERS_VALID_NS (100 * NS_PER_MS)

/* Lists the files on this device that the processes which we may inspect have open for writing. The
 * mode of a link in /proc/PID/fd/ tells how its file was opened. */
static int list_written(struct real_host *real, dev_t device)
{
    glob_t links;
    int result = 0;
    set_free(&real->written);
    if (glob("/proc/[0-9]*/fd/*", GLOB_NOSORT, NULL, &links) == 0)
        for (size_t i = 0; i < links.gl_pathc && result >= 0; i++) {
            struct stat link;
            struct statx file;
            if (lstat(links.gl_pathv[i], &link) == 0 && (link.st_mode & S_IWUSR) &&
                statx(AT_FDCWD, links.gl_pathv[i], AT_STATX_DONT_SYNC, STATX_INO, &file) == 0 &&
                makedev(file.stx_dev_major, file.stx_dev_minor) == device)
                result = set_add(&real->written, file.stx_ino);
        }
    globfree(&links);
    real->written_ns = result < 0 ? 0 : clock_steady_ns();
    return result < 0 ? result : 0;
}

/* A read lease is refused with -EAGAIN while the file is open or mapped for writing. If a program
 * opens the file in the instant that we hold one, we get a signal, so that is one which is ignored
 * by default. */
static int try_lease(int file)
{
    return fcntl(file, F_SETSIG, SIGURG) == 0 && fcntl(file, F_SETLEASE, F_RDLCK) == 0
               ? result_of(fcntl(file, F_SETLEASE, F_UNLCK))
               : -errno;
}

/* Only the owner can take a lease. Root lacks that right in most containers, but can act as the
 * owner. */
static int probe_writers(struct real_host *real, int file)
{
    struct stat status;
    int result = try_lease(file);
    if (result == 0 || result == -EAGAIN)
        return result == 0 ? 0 : HOST_WRITTEN;
    if (fstat(file, &status) < 0)
        return -errno;
    if (result == -EACCES && real->host.uid == 0) {
        setfsuid(status.st_uid);
        result = try_lease(file);
        setfsuid(0);
        if (result == 0 || result == -EAGAIN)
            return result == 0 ? 0 : HOST_WRITTEN;
    }
    bool is_old = real->written_ns == 0 || clock_steady_ns() - real->written_ns > WRITERS_VALID_NS;
    if (is_old && (result = list_written(real, status.st_dev)) < 0)
        return result;
    return set_has(&real->written, status.st_ino) ? HOST_WRITTEN
           : status.st_uid != real->host.uid      ? HOST_OPAQUE
                                                  : 0;
}

static int is_locked(int file)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(file, F_OFD_GETLK, &lock) < 0)
        return -errno;
    if (lock.l_type != F_UNLCK)
        return 1;
    if (flock(file, LOCK_EX | LOCK_NB) < 0)
        return errno == EWOULDBLOCK ? 1 : -errno;
    return result_of(flock(file, LOCK_UN));
}

int real_probe(struct host *host, int file, int wanted)
{
    int written = wanted & HOST_WRITTEN ? probe_writers(real_of(host), file) : 0;
    int locked = wanted & HOST_LOCKED ? is_locked(file) : 0;
    return written < 0 ? written : locked < 0 ? locked : written | (locked ? HOST_LOCKED : 0);
}
