/* Requests on the content of files. */
#include "base/arith.h"
#include "fuse/kernel/device.h"
#include "fuse/cache/invalidation.h"
#include "fuse/cache/self_call.h"
#include "fuse/cache/io.h"
#include "fuse/cache/sizes.h"
#include "fuse/cache/window.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    OPEN_TO_EXECUTE = 040, /* the kernel's __FMODE_EXEC, which no header has */
    OWN_HANDLE = 0,        /* of the daemon's own opens; no program gets it */
};

int content_open(struct daemon *daemon, struct node *node, struct fuse_file_info *file)
{
    int access = file->flags & O_ACCMODE;
    file->fh = ++daemon->handles << HANDLE_FLAG_BITS | (access == O_RDWR ? HANDLE_MAPPABLE : 0) |
               (access == O_RDWR || access == O_WRONLY ? HANDLE_WRITES : 0);
    file->keep_cache = 1;
    int result = nodes_open(&daemon->nodes, node, access == O_RDWR);
    /* Otherwise a copy out of a restore point could make that very point yield its space. */
    if (result == 0 && node->ref.view.number != LIVE_VIEW.number)
        fs_count_reader(daemon->fs, node->ref.view, true);
    return result;
}

void content_release(struct daemon *daemon, struct node *node, const struct fuse_file_info *file)
{
    stages_drop(daemon, file->fh);
    if (node->ref.view.number != LIVE_VIEW.number)
        fs_count_reader(daemon->fs, node->ref.view, false);
    nodes_release(&daemon->nodes, node, file->fh & HANDLE_MAPPABLE);
}

static void open_report(fuse_req_t req, const struct node *node, struct fuse_file_info *file)
{
    bool reads = (file->flags & O_ACCMODE) == O_RDONLY;
    struct report *report = reads ? report_open(daemon_of(req), node->kind) : NULL;
    file->fh = (uintptr_t)report;
    file->direct_io = 1;
    if (!report)
        reply_result(req, reads ? -ENOMEM : -EPERM);
    else if (fuse_reply_open(req, file) != 0)
        report_close(daemon_of(req), report);
}

static void answer_open(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    struct node *node = node_of(request->req, request->id);
    if (window_holds_open(daemon, node->ref, request) || sizes_hold_open(request))
        return;
    struct fuse_file_info file = {.fh = request->handle, .keep_cache = 1};
    struct fs_attr attr;
    /* The kernel may have cached that the file has no blocks: see stat_of(). */
    if ((file.fh & HANDLE_MAPPABLE) && fs_getattr(daemon->fs, node->ref, &attr) == 0 &&
        attr.blocks == 0 && attr.size > 0)
        fuse_lowlevel_notify_inval_inode(daemon->session, request->id, -1, 0);
    if (fuse_reply_open(request->req, &file) != 0)
        content_release(daemon, node, &file);
}

/* The daemon opens a file only to raise an event or to ask for its locks. It neither reads nor
 * writes, so the file does not count as open, and no switch takes it for one in use. */
static void open_for_daemon(fuse_req_t req, const struct node *node, bool writes)
{
    int result = fs_access(daemon_of(req)->fs, node->ref, writes);
    if (result < 0)
        reply_result(req, result);
    else
        fuse_reply_open(req, &(struct fuse_file_info){.fh = OWN_HANDLE, .keep_cache = 1});
}

static void serve_open(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(req);
    struct node *node = node_of(req, id);
    if (node->kind != NODE_INODE) {
        open_report(req, node, file);
        return;
    }
    bool writes = (file->flags & O_ACCMODE) != O_RDONLY;
    if (private_is_caller(req)) {
        open_for_daemon(req, node, writes);
        return;
    }
    /* It counts as open first, or the end of its view could miss it. */
    int result = content_open(daemon, node, file);
    if (result == 0 && (result = fs_access(daemon->fs, node->ref, writes)) < 0)
        content_release(daemon, node, file);
    if (result < 0) {
        reply_result(req, result);
        return;
    }
    /* A program that is run is far more often a product than a source. */
    if ((file->flags & O_ACCMODE) != O_WRONLY && !(file->flags & OPEN_TO_EXECUTE))
        fs_note_use(daemon->fs, node->ref);
    struct held_request request = {.serve = answer_open, .req = req, .id = id, .handle = file->fh};
    result = file->flags & OPEN_TO_EXECUTE ? launches_hold(daemon, &request) : 0;
    if (result == 0) {
        answer_open(&request);
    } else if (result < 0) {
        content_release(daemon, node, file);
        reply_result(req, result);
    }
}

static void serve_release(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
    struct node *node = node_of(req, id);
    if (node->kind != NODE_INODE)
        report_close(daemon_of(req), report_of(file));
    else if (file->fh != OWN_HANDLE)
        content_release(daemon_of(req), node, file);
    reply_result(req, 0);
}

static void reply_bytes(fuse_req_t req, const char *bytes, ssize_t length)
{
    if (length < 0)
        reply_result(req, (int)length);
    else
        fuse_reply_buf(req, bytes, (size_t)length);
}

static void read_file(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    struct node *node = node_of(request->req, request->id);
    struct fs_ref ref = node->ref;
    node->was_cached = true;
    if (window_holds_read(daemon, ref, request))
        return;
    /* The kernel copies a reply much faster if its pages line up with the file's. aligned_alloc()
     * would map and unmap so large a buffer each time. */
    size_t page_bytes = (size_t)getpagesize();
    char *room = malloc(request->size + page_bytes);
    char *bytes = room ? room + -(uintptr_t)room % page_bytes : NULL;
    pthread_rwlock_t *lock =
        refetch_begin_read(daemon, node, pages_of(request->offset, request->size));
    reply_bytes(request->req, bytes,
                bytes ? fs_read(daemon->fs, ref, request->offset, bytes, request->size) : -ENOMEM);
    refetch_end_read(lock);
    free(room);
}

/* O_DIRECT does not tell, as such a descriptor can be mapped too. */
static bool is_direct(const struct fuse_file_info *file)
{
    return file->lock_owner != 0;
}

static void serve_read(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    if (node_of(req, id)->kind == NODE_INODE) {
        read_file(&(struct held_request){.serve = read_file,
                                         .req = req,
                                         .id = id,
                                         .offset = (uint64_t)offset,
                                         .size = size,
                                         .is_direct = is_direct(file)});
        return;
    }
    char *bytes = malloc(size);
    reply_bytes(
        req, bytes,
        bytes ? (ssize_t)report_read(daemon_of(req), report_of(file), (size_t)offset, bytes, size)
              : -ENOMEM);
    free(bytes);
}

static void serve_readlink(fuse_req_t req, fuse_ino_t id)
{
    char target[FS_TARGET_MAX + 1] = "";
    ssize_t length = fs_read(daemon_of(req)->fs, node_of(req, id)->ref, 0, target, FS_TARGET_MAX);
    if (length < 0)
        reply_result(req, (int)length);
    else
        fuse_reply_readlink(req, target);
}

static int write_extent(struct daemon *daemon, struct view_id view, struct fs_extent *extent)
{
    uint64_t offset = extent->offset;
    bool retried = false;
    int result;
    do {
        extent->offset = offset;
        result = fs_write(daemon->fs, view, extent, 1);
    } while (retry_when_full(daemon, result, &retried));
    return result;
}

static bool is_stale(struct daemon *daemon, struct view_id view, const struct fs_extent *extent)
{
    return pages_are_stale(
        daemon, view,
        (struct file_range){extent->ino, extent->offset, extent->offset + extent->length});
}

/* A stale page would undo a part of the change, but its neighbours must not go with it. */
static int write_fresh_pages(struct daemon *daemon, struct view_id view,
                             const struct fs_extent *extent)
{
    uint64_t page_bytes = (uint64_t)getpagesize();
    int result = 0;
    for (uint64_t done = 0; done < extent->length && (result == 0 || result == -ESTALE);
         done += page_bytes) {
        struct fs_extent page = {extent->ino, extent->offset + done,
                                 min_u64(page_bytes, extent->length - done),
                                 (const char *)extent->bytes + done};
        int written = is_stale(daemon, view, &page) ? -ESTALE : write_extent(daemon, view, &page);
        result = written < 0 ? written : result;
    }
    return result;
}

/* The kernel drops a page that is refused, and tells the program only if it asks. So a transaction
 * that loses one must not pass for complete. */
static int write_mapped(struct daemon *daemon, const struct node *node, struct fs_extent *extent)
{
    struct fs_ref file = node->ref;
    char *copy = NULL;
    int result = refetch_begin_mapped(daemon, node, extent, &copy);
    pthread_rwlock_rdlock(&daemon->gate);
    if (result == 0)
        result = is_stale(daemon, file.view, extent) ? write_fresh_pages(daemon, file.view, extent)
                                                     : write_extent(daemon, file.view, extent);
    pthread_rwlock_unlock(&daemon->gate);
    refetch_end_mapped(daemon, node, copy);
    if (result < 0 && result != -ESTALE)
        (void)fs_interrupt(daemon->fs, file.view);
    /* The count is shared by all transactions, and one that is sealed must not fail the others. */
    if (result < 0 && result != -ESTALE && result != -EROFS) {
        daemon->page_error = result;
        ++*refused_pages_of(daemon, file.view);
    }
    return result;
}

static void reply_written(fuse_req_t req, int result, size_t size)
{
    if (result < 0)
        reply_result(req, result);
    else
        fuse_reply_write(req, size);
}

static void write_file(fuse_req_t req, struct node *node, struct fs_extent asked, bool appends)
{
    struct daemon *daemon = daemon_of(req);
    struct fs_ref ref = node->ref;
    struct fs_extent extent = asked;
    window_note_pages(daemon, ref);
    refetch_begin_write(daemon, node);
    pthread_rwlock_rdlock(&daemon->gate);
    /* The kernel's offset counts if it can, as FUSE does not tell of RWF_NOAPPEND. */
    appends = appends && nodes_is_size_in_doubt(&daemon->nodes, node);
    if (appends)
        extent.offset = FS_APPEND;
    int result = privileges_drop(req, ref, device_request_clears_ids());
    if (result == 0)
        result = write_extent(daemon, ref.view, &extent);
    if (appends && result == 0 && extent.offset == asked.offset)
        nodes_doubt_size(&daemon->nodes, ref, false);
    pthread_rwlock_unlock(&daemon->gate);
    bool is_misplaced = result == 0 && extent.offset != asked.offset; /* in the cache */
    /* From Linux 7.3, the cache keeps the bytes of a write that has failed. */
    struct range wrong = result < 0     ? pages_of(asked.offset, asked.length)
                         : is_misplaced ? unlocked_pages_of(asked.offset, asked.length)
                                        : (struct range){0};
    refetch_end_write(daemon, node, result < 0 ? NULL : &extent, wrong);
    reply_written(req, result, asked.length);
    if (is_misplaced)
        notify_later(daemon, ref);
}

static void serve_write(fuse_req_t req, fuse_ino_t id, const char *bytes, size_t size, off_t offset,
                        struct fuse_file_info *file)
{
    struct node *node = node_of(req, id);
    struct fs_extent extent = {node->ref.ino, (uint64_t)offset, size, bytes};
    node->was_cached = true;
    if (file->writepage)
        reply_written(req, write_mapped(daemon_of(req), node, &extent), size);
    else
        write_file(req, node, extent, file->flags & O_APPEND);
}

static void serve_fsync(fuse_req_t req, fuse_ino_t id, int only_data, struct fuse_file_info *file)
{
    const struct node *node = node_of(req, id);
    int result = node->kind == NODE_INODE ? fs_access(daemon_of(req)->fs, node->ref, false) : 0;
    reply_result(req, result < 0 ? result : fs_sync(daemon_of(req)->fs));
}

static int allocate(fuse_req_t req, struct fs_ref file, int mode, struct range range)
{
    int result = privileges_drop(req, file, fuse_req_ctx(req)->uid != 0);
    return result < 0
               ? result
               : fs_allocate(daemon_of(req)->fs, file, mode, range.start, range.end - range.start);
}

static void serve_fallocate(fuse_req_t req, fuse_ino_t id, int mode, off_t offset, off_t length,
                            struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(req);
    struct fs_ref ref = node_of(req, id)->ref;
    pthread_rwlock_rdlock(&daemon->gate);
    window_note_write(daemon, ref);
    struct range range = {(uint64_t)offset, (uint64_t)offset + (uint64_t)length};
    int result = allocate(req, ref, mode, range);
    if (result == -ENOSPC) {
        reaper_settle(daemon);
        result = allocate(req, ref, mode, range);
    }
    pthread_rwlock_unlock(&daemon->gate);
    reply_result(req, result);
}

void content_install(struct fuse_lowlevel_ops *ops)
{
    ops->open = serve_open;
    ops->release = serve_release;
    ops->read = serve_read;
    ops->readlink = serve_readlink;
    ops->write = serve_write;
    ops->fsync = serve_fsync;
    ops->fsyncdir = serve_fsync;
    ops->fallocate = serve_fallocate;
}
