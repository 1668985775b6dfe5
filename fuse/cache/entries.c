/* Putting what the layers below return into the kernel's terms. */
#include "base/crc.h"
#include "fuse/cache/window.h"

#include <errno.h>

enum {
    SECTOR_BYTES = 512,
};

void reply_result(fuse_req_t req, int result)
{
    fuse_reply_err(req, result == -EBADMSG ? EIO : -result);
}

void reply_xattr(fuse_req_t req, int result, struct buffer *value, size_t room)
{
    if (result < 0)
        reply_result(req, result);
    else if (room == 0)
        fuse_reply_xattr(req, value->length);
    else if (value->length > room)
        reply_result(req, -ERANGE);
    else
        fuse_reply_buf(req, value->data, value->length);
    buffer_free(value);
}

/* tar takes a file without blocks for one hole, and does not read it. But pages that were written
 * through a mapping reach the store only later. */
struct stat stat_of(struct daemon *daemon, struct view_id view, const struct fs_attr *attr,
                    double *seconds)
{
    bool may_hide_data = attr->blocks == 0 && attr->size > 0 && S_ISREG(attr->mode) &&
                         nodes_is_mappable(&daemon->nodes, (struct fs_ref){view, attr->ino});
    uint64_t blocks = may_hide_data ? 1 : attr->blocks;
    if (may_hide_data)
        *seconds = 0;
    return (struct stat){.st_ino = inode_number(&daemon->tags, view, attr->ino),
                         .st_mode = attr->mode,
                         .st_nlink = attr->links,
                         .st_uid = attr->uid,
                         .st_gid = attr->gid,
                         .st_rdev = attr->device,
                         .st_size = (off_t)attr->size,
                         .st_blksize = STORE_BLOCK_BYTES,
                         .st_blocks = (blkcnt_t)(blocks * (STORE_BLOCK_BYTES / SECTOR_BYTES)),
                         .st_atim = attr->accessed,
                         .st_mtim = attr->modified,
                         .st_ctim = attr->changed};
}

/* A file handle holds a node's id and these 32 bits. The id soon goes to another file. */
static uint32_t generation_of(struct fs_ref ref)
{
    const uint64_t words[] = {ref.view.number, ref.ino};
    return crc32c(0, words, sizeof words);
}

int entry_of(struct daemon *daemon, struct fs_ref directory, const char *name,
             const struct fs_attr *attr, struct fuse_entry_param *entry)
{
    struct view_id view = directory.view;
    struct fs_ref ref = {view, attr->ino};
    *entry =
        (struct fuse_entry_param){.ino = nodes_remember(&daemon->nodes, ref, S_ISDIR(attr->mode)),
                                  .generation = generation_of(ref),
                                  .attr_timeout = window_attr_seconds(daemon, ref),
                                  .entry_timeout = window_name_seconds(daemon, directory, name)};
    entry->attr = stat_of(daemon, view, attr, &entry->attr_timeout);
    if (S_ISDIR(attr->mode) && directory.ino != 0)
        events_note_named(daemon, directory, name, attr->ino);
    return entry->ino != 0 ? 0 : -ENOMEM;
}

void reply_entry(fuse_req_t req, int result, const struct fuse_entry_param *entry)
{
    struct daemon *daemon = daemon_of(req);
    if (result < 0)
        reply_result(req, result);
    else if (fuse_reply_entry(req, entry) != 0 && entry->ino != 0)
        reaper_forget(daemon, entry->ino, 1);
}
