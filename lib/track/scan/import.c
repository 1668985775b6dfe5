#include "track/scan/import.h"

#include "base/timespec.h"

#include <errno.h>
#include <sys/stat.h>

int scan_begin_writing(struct scan *scan)
{
    struct view_request request = {.is_transaction = true, .is_edit = true};
    return scan->view.number == LIVE_VIEW.number
               ? fs_create_view(scan->copier->fs, &request, &scan->view)
               : 0;
}

static uint32_t placeholder_type(const struct sighting *sighting)
{
    return S_ISDIR(sighting->stat.mode) ? S_IFDIR : S_IFREG;
}

int import_new(struct scan *scan, uint64_t directory, struct sighting *sighting, int file)
{
    const struct copier *copier = scan->copier;
    const struct host_stat *stat = &sighting->stat;
    char *target = (char *)copier->bytes;
    struct fs_new new = {.mode = stat->mode,
                         .owner = {stat->uid, stat->gid},
                         .device = stat->device,
                         .target = target};
    if (sighting->is_outside)
        new = (struct fs_new){.mode =
                                  placeholder_type(sighting) | (S_ISDIR(stat->mode) ? 0555 : 0444),
                              .owner = new.owner};
    ssize_t length = S_ISLNK(new.mode)
                         ? copier->host->ops->read(copier->host, file, 0, target, FS_TARGET_MAX)
                         : 0;
    if (length < 0)
        return (int)length;
    target[length] = '\0';
    struct fs_attr attr;
    int result = scan_begin_writing(scan);
    if (result == 0)
        result = fs_create(copier->fs, (struct fs_ref){scan->view, directory}, sighting->name, &new,
                           &attr);
    if (result == 0 && sighting->is_outside)
        result = fs_setxattr(copier->fs, (struct fs_ref){scan->view, attr.ino}, TRACK_OUTSIDE_XATTR,
                             "1", 1, 0);
    if (result == 0 && !(sighting->known = index_get(scan->index, attr.ino)))
        return -ENOMEM;
    return result;
}

int import_fits(const struct scan *scan, uint64_t ino, const struct sighting *sighting, int file)
{
    const struct copier *copier = scan->copier;
    struct fs_ref ref = {scan->view, ino};
    struct fs_attr attr;
    int result = fs_getattr(copier->fs, ref, &attr);
    if (result < 0)
        return result;
    uint32_t type =
        sighting->is_outside ? placeholder_type(sighting) : sighting->stat.mode & S_IFMT;
    if ((attr.mode & S_IFMT) != type || is_placeholder(copier->fs, ref) != sighting->is_outside ||
        (sighting->is_outside && attr.size > 0))
        return 0;
    if (type == S_IFREG || type == S_IFDIR || file < 0)
        return 1;
    result = content_differs(copier, file, &sighting->stat, ref, &attr);
    return result < 0 ? result : !result;
}

/* `xattrs` are the host's, or NULL if they are unknown. */
static int import_attributes(struct scan *scan, uint64_t ino, const struct host_stat *stat,
                             const struct buffer *xattrs)
{
    const struct copier *copier = scan->copier;
    struct buffer old = {0};
    struct fs_attr attr = {0};
    int result = xattrs_from_store(copier, (struct fs_ref){scan->view, ino}, &old);
    bool changes_xattrs = result == 0 && xattrs && !xattrs_are_equal(&old, xattrs);
    if (changes_xattrs && (result = scan_begin_writing(scan)) == 0)
        result = xattrs_import(copier, (struct fs_ref){scan->view, ino}, &old, xattrs);
    buffer_free(&old);
    if (result == 0)
        result = fs_getattr(copier->fs, (struct fs_ref){scan->view, ino}, &attr);
    if (result < 0 || attributes_are_equal(stat, &attr) || (result = scan_begin_writing(scan)) < 0)
        return result;
    uint32_t which = FS_SET_MODE | FS_SET_UID | FS_SET_GID | FS_SET_ACCESSED | FS_SET_MODIFIED |
                     (S_ISREG(stat->mode) && stat->size != attr.size ? FS_SET_SIZE : 0U);
    attr = (struct fs_attr){.mode = stat->mode,
                            .uid = stat->uid,
                            .gid = stat->gid,
                            .size = stat->size,
                            .accessed = stat->accessed,
                            .modified = stat->modified};
    return fs_setattr(copier->fs, (struct fs_ref){scan->view, ino}, which, &attr);
}

static int import_content(struct scan *scan, uint64_t ino, const struct host_stat *stat, int file)
{
    const struct copier *copier = scan->copier;
    struct fs_attr attr;
    int result = fs_getattr(copier->fs, (struct fs_ref){scan->view, ino}, &attr);
    if (result == 0)
        result = content_differs(copier, file, stat, (struct fs_ref){scan->view, ino}, &attr);
    if (result <= 0 || (result = scan_begin_writing(scan)) < 0)
        return result;
    return content_import(copier, file, stat->size, (struct fs_ref){scan->view, ino}, attr.size);
}

/* A change in the same tick of the clock as this one would leave the same ctime. */
static bool is_before_scan(const struct scan *scan, const struct host_stat *stat)
{
    return stat->changed_ns < scan->begun_ns;
}

/* `use` is what the probe for writers has found. */
static bool is_settled(const struct scan *scan, const struct host_stat *stat, int use)
{
    return use == HOST_OPAQUE ? stat->changed_ns < scan->begun_ns - HOST_WRITEBACK_NS
                              : use == 0 && is_before_scan(scan, stat);
}

int import_file(struct scan *scan, const struct sighting *sighting, int file)
{
    const struct copier *copier = scan->copier;
    const struct host_stat *stat = &sighting->stat;
    struct known *known = sighting->known;
    struct buffer xattrs = {0};
    /* A program that has the file mapped can change it without raising any time. */
    int use = S_ISREG(stat->mode) ? copier->host->ops->probe(copier->host, file, HOST_WRITTEN) : 0;
    int result = use < 0 ? use : xattrs_from_host(copier, file, &xattrs);
    if (result == 0 && S_ISREG(stat->mode))
        result = import_content(scan, known->ino, stat, file);
    if (result == 0)
        result = import_attributes(scan, known->ino, stat, &xattrs);
    buffer_free(&xattrs);
    struct host_stat after;
    if (result == 0)
        result = copier->host->ops->stat(copier->host, (struct host_name){file, ""}, &after);
    /* If the file has changed while it was read, no ctime of the host stands for what the store
     * has. */
    struct host_stat seen = *stat;
    bool is_torn = result != 0 || after.changed_ns != stat->changed_ns;
    seen.changed_ns = is_torn ? 0 : seen.changed_ns;
    index_set(scan->index, known, &seen, !is_torn && is_settled(scan, stat, use));
    known->read = scan->index->scan;
    tell_progress(copier, 1, 0);
    return result;
}

int import_directory(struct scan *scan, const struct visit *visit)
{
    index_set(scan->index, visit->known, &visit->stat,
              !visit->is_incomplete && is_before_scan(scan, &visit->stat));
    tell_progress(scan->copier, 1, 0);
    return import_attributes(scan, visit->known->ino, &visit->stat,
                             visit->has_xattrs ? &visit->xattrs : NULL);
}
