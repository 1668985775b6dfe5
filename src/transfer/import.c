#include "src/transfer/import.h"

#include "base/arith.h"
#include "base/console.h"
#include "base/error.h"
#include "fs/fs.h"
#include "fs/reserved.h"
#include "src/cli/exit_status.h"
#include "src/cli/output.h"
#include "src/cli/progress.h"
#include "store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <search.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    COPY_BYTES = 1024 * 1024,
    SECTOR_BYTES = 512,
};

/* A file with several hard links that has been copied, and its inode in the store. */
struct linked {
    dev_t device;
    ino_t host_ino;
    uint64_t ino;
};

struct importer {
    struct fs *fs;
    struct view_id view;
    struct progress progress;
    void *linked; /* a tsearch() tree of struct linked */
    char *bytes;  /* a buffer of COPY_BYTES */
};

typedef int item_visitor(struct importer *importer, FTSENT *item);

static const char *explain(int code)
{
    return code == -ENOSPC   ? "does not fit: the store or the host's disk is full; give a larger "
                               "--size, or free some space"
           : code == -EEXIST ? "cannot be copied, as vofs keeps that name for itself; rename it"
                             : strerror(-code);
}

static int check_item(const FTSENT *item)
{
    if (item->fts_info == FTS_DNR || item->fts_info == FTS_ERR || item->fts_info == FTS_NS)
        return -item->fts_errno;
    if (item->fts_level == FTS_ROOTLEVEL)
        return S_ISDIR(item->fts_statp->st_mode) ? 0 : -ENOTDIR;
    if (item->fts_level == 1 && strcmp(item->fts_name, FS_CONTROL_NAME) == 0)
        return -EEXIST;
    return item->fts_info == FTS_DC ? -ELOOP : 0;
}

/* Calls `visit` for everything in `directory` but the image; for a directory, both before and after
 * its contents. The walk changes into each directory, so paths may be longer than PATH_MAX. */
static enum exit_status walk(struct importer *importer, const char *directory, const char *image,
                             item_visitor *visit)
{
    struct stat own = {0};
    (void)stat(image, &own);
    char *top = realpath(directory, NULL);
    FTS *tree = top ? fts_open((char *[]){top, NULL}, FTS_PHYSICAL, NULL) : NULL;
    int result = tree ? 0 : -errno;
    FTSENT *item = NULL;
    while (result == 0 && tree && (item = fts_read(tree))) {
        result = check_item(item);
        if (result == 0 &&
            (item->fts_statp->st_dev != own.st_dev || item->fts_statp->st_ino != own.st_ino))
            result = visit(importer, item);
    }
    if (tree && !item)
        result = -errno;
    if (result < 0)
        console_error(item ? item->fts_path : directory, "%s", explain(result));
    if (tree)
        fts_close(tree);
    free(top);
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}

static int compare_linked(const void *left, const void *right)
{
    const struct linked *a = left;
    const struct linked *b = right;
    return a->device != b->device ? compare_u64(a->device, b->device)
                                  : compare_u64(a->host_ino, b->host_ino);
}

/* Returns the inode that was remembered for another hard link of this file, or 0 if there is
 * none. */
static uint64_t find_linked(const struct importer *importer, const struct stat *status)
{
    struct linked **found = tfind(&(struct linked){status->st_dev, status->st_ino, 0},
                                  &importer->linked, compare_linked);
    return found ? (*found)->ino : 0;
}

static int remember(struct importer *importer, const struct stat *status, uint64_t ino)
{
    if (status->st_nlink < 2 || S_ISDIR(status->st_mode))
        return 0;
    struct linked *linked = malloc(sizeof *linked);
    if (linked)
        *linked = (struct linked){status->st_dev, status->st_ino, ino};
    if (linked && tsearch(linked, &importer->linked, compare_linked))
        return 0;
    free(linked);
    return -ENOMEM;
}

static int measure(struct importer *importer, FTSENT *item)
{
    const struct stat *status = item->fts_statp;
    struct amount *total = &importer->progress.total;
    total->files += item->fts_info != FTS_DP;
    if (item->fts_info != FTS_F || find_linked(importer, status) != 0)
        return 0;
    total->bytes += min_u64((uint64_t)status->st_size, (uint64_t)status->st_blocks * SECTOR_BYTES);
    return eaccess(item->fts_accpath, R_OK) < 0 ? -errno : remember(importer, status, FS_ROOT);
}

enum exit_status import_measure(const char *directory, const char *image, struct amount *total)
{
    struct importer importer = {0};
    enum exit_status status = walk(&importer, directory, image, measure);
    tdestroy(importer.linked, free);
    *total = importer.progress.total;
    return status;
}

static int copy_range(struct importer *importer, int fd, uint64_t ino, off_t offset, off_t end)
{
    int result = 0;
    while (offset < end && result == 0) {
        ssize_t got =
            pread(fd, importer->bytes, min_u64(COPY_BYTES, (uint64_t)(end - offset)), offset);
        if (got <= 0)
            return got < 0 ? -errno : 0;
        struct fs_extent extent = {ino, (uint64_t)offset, (uint64_t)got, importer->bytes};
        result = fs_write(importer->fs, importer->view, &extent, 1);
        progress_add(&importer->progress, (struct amount){.bytes = (uint64_t)got});
        offset += got;
    }
    return result;
}

static int copy_content(struct importer *importer, const FTSENT *item, uint64_t ino)
{
    /* The file may have been replaced by a FIFO or a symlink since it was listed. */
    int fd = open(item->fts_accpath, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (fd < 0)
        return -errno;
    off_t size = item->fts_statp->st_size;
    int result = 0;
    for (off_t hole = 0; hole < size && result == 0;) {
        off_t data = lseek(fd, hole, SEEK_DATA);
        hole = data < 0 ? data : lseek(fd, data, SEEK_HOLE);
        result = hole < 0 ? -errno : copy_range(importer, fd, ino, data, hole < size ? hole : size);
    }
    close(fd);
    return result == -ENXIO ? 0 : result;
}

static int copy_xattrs(struct importer *importer, const FTSENT *item, struct fs_ref ref)
{
    char *names = importer->bytes;
    char *value = importer->bytes + FS_XATTR_MAX;
    ssize_t length = llistxattr(item->fts_accpath, names, FS_XATTR_MAX);
    int result = length < 0 && errno != EOPNOTSUPP ? -errno : 0;
    for (ssize_t at = 0; at < length && result == 0; at += (ssize_t)strlen(names + at) + 1) {
        if (fs_check_xattr_name(names + at) < 0) {
            console_error(item->fts_path, "warning: an extended attribute of a kind that vofs "
                                          "does not keep is left out");
            continue;
        }
        ssize_t size = lgetxattr(item->fts_accpath, names + at, value, FS_XATTR_MAX);
        result =
            size < 0 ? -errno : fs_setxattr(importer->fs, ref, names + at, value, (size_t)size, 0);
    }
    return result;
}

/* A directory gets its attributes only after its contents are copied, so that they inherit nothing
 * from it. */
static int copy_attributes(struct importer *importer, const FTSENT *item)
{
    const struct stat *status = item->fts_statp;
    struct fs_ref ref = {importer->view, (uint64_t)item->fts_number};
    struct fs_attr attr = {.mode = status->st_mode,
                           .uid = status->st_uid,
                           .gid = status->st_gid,
                           .size = (uint64_t)status->st_size,
                           .accessed = status->st_atim,
                           .modified = status->st_mtim};
    uint32_t which = FS_SET_MODE | FS_SET_UID | FS_SET_GID | FS_SET_ACCESSED | FS_SET_MODIFIED |
                     (S_ISREG(status->st_mode) ? FS_SET_SIZE : 0U);
    int result = copy_xattrs(importer, item, ref);
    return result < 0 ? result : fs_setattr(importer->fs, ref, which, &attr);
}

static int make(struct importer *importer, struct fs_ref directory, FTSENT *item)
{
    const struct stat *status = item->fts_statp;
    char target[FS_TARGET_MAX + 2] = "";
    if (S_ISLNK(status->st_mode) && readlink(item->fts_accpath, target, sizeof target - 1) < 0)
        return -errno;
    struct fs_new new = {
        .mode = status->st_mode & S_IFMT, .device = status->st_rdev, .target = target};
    struct fs_attr attr;
    int result = fs_create(importer->fs, directory, item->fts_name, &new, &attr);
    if (result != 0)
        return result;
    item->fts_number = (long)attr.ino;
    if (S_ISREG(status->st_mode))
        result = copy_content(importer, item, attr.ino);
    return result < 0 ? result : remember(importer, status, attr.ino);
}

/* Each item's inode number in the store is kept in its fts_number, where its children find it. */
static int copy_item(struct importer *importer, FTSENT *item)
{
    if (item->fts_info == FTS_DP)
        return copy_attributes(importer, item);
    progress_add(&importer->progress, (struct amount){.files = 1});
    if (item->fts_level == FTS_ROOTLEVEL) {
        item->fts_number = FS_ROOT;
        return 0;
    }
    struct fs_ref directory = {importer->view, (uint64_t)item->fts_parent->fts_number};
    uint64_t linked_ino = find_linked(importer, item->fts_statp);
    if (linked_ino != 0)
        return fs_link(importer->fs, directory, item->fts_name, linked_ino, &(struct fs_attr){0});
    int result = make(importer, directory, item);
    return result < 0 || item->fts_info == FTS_D ? result : copy_attributes(importer, item);
}

/* The transaction has no name, so the store drops it by itself if a failure leaves it open. */
static enum exit_status copy_in_transaction(struct importer *importer, const char *directory,
                                            const char *image)
{
    int result = fs_create_view(importer->fs, &(struct view_request){.is_transaction = true},
                                &importer->view);
    if (result == 0 && walk(importer, directory, image, copy_item) != STATUS_DONE)
        return STATUS_FAILED;
    if (result == 0)
        result = fs_commit(importer->fs, importer->view, PREFER_NEITHER, NULL);
    if (result == 0)
        result = fs_drop_history(importer->fs);
    if (result < 0)
        console_error(directory, "%s", explain(result));
    else
        progress_end(&importer->progress);
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}

enum exit_status import_tree(struct store *store, const char *directory, const char *image,
                             struct amount total)
{
    struct importer importer = {.progress = {.verb = "copied in", .total = total},
                                .bytes = malloc(COPY_BYTES)};
    int result = importer.bytes
                     ? fs_open(store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &importer.fs)
                     : -ENOMEM;
    enum exit_status status = result != 0 ? fail(image, &(struct error){0}, result)
                                          : copy_in_transaction(&importer, directory, image);
    fs_close(importer.fs);
    tdestroy(importer.linked, free);
    free(importer.bytes);
    return status;
}
