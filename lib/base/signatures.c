#include "base/signatures.h"

#include "base/arith.h"
#include "base/loader.h"

#include <blkid/blkid.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <pthread.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define BLKID_CALLS(CALL)                                                                          \
    CALL(blkid_do_probe)                                                                           \
    CALL(blkid_do_wipe)                                                                            \
    CALL(blkid_free_probe)                                                                         \
    CALL(blkid_new_probe)                                                                          \
    CALL(blkid_probe_enable_partitions)                                                            \
    CALL(blkid_probe_lookup_value)                                                                 \
    CALL(blkid_probe_set_device)                                                                   \
    CALL(blkid_probe_set_partitions_flags)                                                         \
    CALL(blkid_probe_set_superblocks_flags)

enum {
    /* ZFS has up to 512. More than this many means that the device ignores what is written. */
    SIGNATURES_MAX = 4096,
    BTRFS_SUPERBLOCK_BYTES = 4096,
};

static struct {
#define BLKID_MEMBER(name) __typeof__(name) *(name);
    BLKID_CALLS(BLKID_MEMBER)
} calls;
static struct error load_failure;

static void load(void)
{
    static const struct loader_entry entries[] = {
#define BLKID_ENTRY(name) {#name, &calls.name},
        BLKID_CALLS(BLKID_ENTRY)};
    if (!loader_load("libblkid.so.1", RTLD_NOW, entries, COUNT_OF(entries)))
        error_format(&load_failure,
                     "cannot be searched for other filesystems (%s); install libblkid (Debian's "
                     "libblkid1)",
                     dlerror());
}

struct search {
    int fd;
    blkid_probe probe;
};

static void search_end(struct search *search)
{
    calls.blkid_free_probe(search->probe);
    close(search->fd);
}

/* The search includes signatures with a bad checksum, and a GPT that has lost its protective MBR,
 * since repair tools bring both back. */
static int search_begin(struct search *search, const char *device, int flags, struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    if (load_failure.text[0])
        return error_set(error, -ELIBACC, "%s", load_failure.text);
    search->fd = open(device, flags | O_CLOEXEC);
    if (search->fd < 0)
        return -errno;
    search->probe = calls.blkid_new_probe();
    if (!search->probe) {
        close(search->fd);
        return -ENOMEM;
    }
    calls.blkid_probe_set_superblocks_flags(search->probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC |
                                                               BLKID_SUBLKS_BADCSUM);
    calls.blkid_probe_enable_partitions(search->probe, 1);
    calls.blkid_probe_set_partitions_flags(search->probe,
                                           BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    return 0;
}

/* Finds the first signature, reading the device anew. Returns 1, 0 if none, or an error. */
static int search_first(struct search *search, struct error *error)
{
    int result = calls.blkid_probe_set_device(search->probe, search->fd, 0, 0);
    if (result == 0)
        result = calls.blkid_do_probe(search->probe);
    if (result < 0)
        return error_set(error, -EIO, "cannot be searched for other filesystems: a read failed");
    return result == 0;
}

static const char *name_of_found(const struct search *search)
{
    const char *name = "unknown";
    if (calls.blkid_probe_lookup_value(search->probe, "TYPE", &name, NULL) < 0)
        calls.blkid_probe_lookup_value(search->probe, "PTTYPE", &name, NULL);
    return name;
}

int signatures_check_none(const char *device, struct error *error)
{
    struct search search = {0};
    int result = search_begin(&search, device, O_RDONLY, error);
    if (result != 0)
        return result;
    result = search_first(&search, error);
    if (result > 0)
        result = error_set(error, -EEXIST,
                           "is not empty: it has a signature of %s; give --force to destroy what "
                           "it holds",
                           name_of_found(&search));
    search_end(&search);
    return result;
}

/* One signature can hide another, so the search starts over after each. */
static int wipe_all_found(struct search *search, struct error *error)
{
    int result = search_first(search, error);
    for (int count = 0; result > 0; count++) {
        if (count == SIGNATURES_MAX)
            return error_set(error, -EIO, "keeps a signature of %s that cannot be erased",
                             name_of_found(search));
        if (calls.blkid_do_wipe(search->probe, 0) < 0)
            return error_set(error, -EIO, "has a signature that cannot be erased: a write failed");
        result = search_first(search, error);
    }
    return result;
}

/* Erases btrfs's backup superblocks. libblkid ignores them, but btrfs's repair tools restore the
 * first superblock from them. */
static int wipe_btrfs_backups(int fd)
{
    static const uint64_t offsets[] = {64 * MIB, 256 * GIB};
    static const char zeros[BTRFS_SUPERBLOCK_BYTES];
    uint64_t device_bytes;
    if (ioctl(fd, BLKGETSIZE64, &device_bytes) < 0)
        return -errno;
    for (size_t i = 0; i < COUNT_OF(offsets) && offsets[i] + sizeof zeros <= device_bytes; i++)
        if (pwrite(fd, zeros, sizeof zeros, (off_t)offsets[i]) < 0)
            return -errno;
    return fdatasync(fd) < 0 ? -errno : 0;
}

int signatures_wipe(const char *device, struct error *error)
{
    struct search search = {0};
    int result = search_begin(&search, device, O_RDWR, error);
    if (result != 0)
        return result;
    result = wipe_all_found(&search, error);
    if (result == 0)
        result = wipe_btrfs_backups(search.fd);
    search_end(&search);
    return result;
}

int signatures_drop_partitions(const char *device)
{
    int fd = open(device, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    int result = ioctl(fd, BLKRRPART) < 0 && errno == EBUSY ? -EBUSY : 0;
    close(fd);
    return result;
}
