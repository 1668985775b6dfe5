/* The edits of a build that select an inode, and change its attributes, content and xattrs. */
#include "base/arith.h"
#include "base/timespec.h"
#include "fs/delta/builder.h"
#include "fs/delta/place.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/posix/acl.h"
#include "fs/purge.h"
#include "fs/tree/content.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define PUNCH_STEP_BYTES (128 * MIB)
#define END_OF_ANY_FILE (FS_SIZE_MAX + 1)

static int take_index(void *context, const struct store_key *key)
{
    return parse_numbered(key, MEMBER_CHUNK, context);
}

/* Punches a range in steps, so that no batch grows with the file. Each step starts at a chunk that
 * exists. */
static int punch(struct fs_build *build, struct inode *inode, uint64_t offset, uint64_t end)
{
    uint32_t chunk_bytes = build->fs->chunk_bytes;
    struct fs_extent hole = {inode->attr.ino, offset, end - offset, NULL};
    if (inode->attr.blocks == 0)
        return content_write(&build->op, inode, &hole, 1);
    int result = 0;
    uint64_t index;
    while (result == 0 && offset < end && inode->attr.blocks > 0 &&
           scan_members(build->op.view, hole.ino, MEMBER_CHUNK, offset / chunk_bytes, take_index,
                        &index) &&
           index * chunk_bytes < end) {
        hole.offset = max_u64(offset, index * chunk_bytes);
        offset = min_u64(end, index * chunk_bytes + PUNCH_STEP_BYTES);
        hole.length = offset - hole.offset;
        result = build_flush(build, content_write(&build->op, inode, &hole, 1));
    }
    return result;
}

int build_deselect(struct fs_build *build)
{
    struct inode *inode = &build->inode;
    if (inode->attr.mode == 0)
        return 0;
    if (S_ISDIR(inode->attr.mode))
        build_fill_directory(build, build_directory(build, build->handle), inode);
    else if (inode->attr.links == 0)
        return build_refuse(build, "a file has no name");
    inode_put(&build->op, inode);
    inode->attr.mode = 0;
    return build_flush(build, 0);
}

static bool is_valid(const struct fs_attr *attr)
{
    uint64_t size_max = S_ISREG(attr->mode) ? FS_SIZE_MAX : S_ISLNK(attr->mode) ? FS_TARGET_MAX : 0;
    return type_is_valid(attr->mode) && attr->mode <= (S_IFMT | PERMISSION_BITS) &&
           attr->size <= size_max;
}

static int load_directory(struct fs_build *build, const struct fs_edit *edit)
{
    struct build_directory *directory = build_directory(build, edit->directory);
    if (!directory || directory->was_selected)
        return build_refuse(build, "a directory is unknown, or is selected twice");
    directory->was_selected = true;
    build->handle = edit->directory;
    inode_init(&build->inode, directory->ino, S_IFDIR, (struct fs_owner){0}, build->op.now);
    return 0;
}

static int load_new_file(struct fs_build *build, const struct fs_edit *edit)
{
    uint64_t ino;
    int result = store_new_owner(build->fs->container, &ino);
    if (result < 0)
        return result;
    inode_init(&build->inode, ino, edit->attr.mode, (struct fs_owner){0}, build->op.now);
    build->inode.attr.links = 0;
    return 0;
}

/* Whether the sender's base has the file as a purge leaves it, while ours still has its content. */
static bool sender_has_purged(const struct fs_attr *ours, const struct fs_edit *edit)
{
    uint64_t size = S_ISLNK(ours->mode) ? strlen(FS_PURGED_TARGET) : 0;
    return edit->old_size == size && ours->size != size;
}

/* Makes the selected file what the sender's is, since the edits that follow start from that. */
static int empty_selected(struct fs_build *build)
{
    struct inode *inode = &build->inode;
    int result = punch(build, inode, 0, END_OF_ANY_FILE);
    inode->attr.size = 0;
    if (result == 0)
        result = build_flush(build, scan_members(build->op.view, inode->attr.ino, MEMBER_XATTR, 0,
                                                 member_delete, &build->op));
    struct fs_extent target = {inode->attr.ino, 0, strlen(FS_PURGED_TARGET), FS_PURGED_TARGET};
    return result == 0 && S_ISLNK(inode->attr.mode) ? content_write(&build->op, inode, &target, 1)
                                                    : result;
}

static int load_old_file(struct fs_build *build, const struct fs_edit *edit)
{
    struct inode old;
    int result = build_load_old(build, edit, &old);
    if (result != 0)
        return result;
    bool is_purged = sender_has_purged(&old.attr, edit);
    if ((old.attr.size != edit->old_size && !is_purged) ||
        !same_time(old.attr.modified, edit->old_modified))
        return error_set(build->error, -ENOENT,
                         "the stream changes %s, which is not here as it is in the sender's base; "
                         "send a full stream to a new image",
                         place_text(&build->base, &build->op, old.attr.ino, "").text);
    result = set_add(&build->known, old.attr.ino);
    if (result <= 0)
        return result < 0 ? result : build_refuse(build, "a file is selected twice");
    result = inode_load(build->op.view, old.attr.ino, &build->inode);
    return result == 0 && is_purged ? empty_selected(build) : result;
}

static int select_inode(struct fs_build *build, const struct fs_edit *edit)
{
    const struct fs_attr *wanted = &edit->attr;
    struct fs_attr *attr = &build->inode.attr;
    int result = build_deselect(build);
    if (result == 0 &&
        (!is_valid(wanted) || S_ISDIR(wanted->mode) != (edit->kind == EDIT_DIRECTORY)))
        result = build_refuse(build, "a mode or a size is impossible");
    if (result == 0)
        result = edit->kind == EDIT_DIRECTORY  ? load_directory(build, edit)
                 : edit->kind == EDIT_NEW_FILE ? load_new_file(build, edit)
                                               : load_old_file(build, edit);
    if (result == 0 && ((attr->mode ^ wanted->mode) & S_IFMT))
        result = build_refuse(build, "a file changes its type");
    if (result == 0 && wanted->size < attr->size)
        result = punch(build, &build->inode, wanted->size, END_OF_ANY_FILE);
    struct fs_attr kept = *attr;
    *attr = *wanted;
    attr->ino = kept.ino;
    attr->links = kept.links;
    attr->blocks = kept.blocks;
    attr->parent = kept.parent;
    build->written = build->next_data = 0;
    return result;
}

/* A search for data steps over every deleted chunk, so its result is kept for the next holes. A
 * hole that reaches the end takes all of the last block. */
static int make_hole(struct fs_build *build, uint64_t offset, uint64_t end)
{
    struct inode *inode = &build->inode;
    if (build->next_data <= offset)
        build->next_data = content_seek(&build->op, inode, offset, true);
    if (build->next_data >= end)
        return 0;
    return punch(build, inode, offset, end == inode->attr.size ? END_OF_ANY_FILE : end);
}

static int edit_content(struct fs_build *build, const struct fs_edit *edit)
{
    struct inode *inode = &build->inode;
    if (edit->length == 0 || edit->offset < build->written || edit->offset > inode->attr.size ||
        edit->length > inode->attr.size - edit->offset || edit->offset % STORE_BLOCK_BYTES != 0)
        return build_refuse(build, "content is out of order, or outside its file");
    build->written = edit->offset + edit->length;
    if (edit->kind == EDIT_HOLE)
        return make_hole(build, edit->offset, build->written);
    struct fs_extent extent = {inode->attr.ino, edit->offset, edit->length, edit->bytes};
    return content_write(&build->op, inode, &extent, 1);
}

static int edit_xattr(struct fs_build *build, const struct fs_edit *edit)
{
    struct op *op = &build->op;
    struct inode *inode = &build->inode;
    struct member_key member;
    if (fs_check_xattr_name(edit->name) < 0 || edit->length > FS_XATTR_MAX)
        return build_refuse(build, "an xattr is not allowed");
    if (edit->length > build->fs->chunk_bytes)
        return error_set(build->error, -E2BIG,
                         "the stream has an xattr that is longer than so small an image can hold; "
                         "receive it into a new image");
    xattr_key(&member, inode->attr.ino, edit->name);
    if (edit->kind == EDIT_DROP_XATTR) {
        if (store_blocks(op->view, &member.key) != 0)
            batch_delete(&op->batch, op->view, &member.key);
        return 0;
    }
    if (!fs_is_acl(edit->name)) {
        batch_put(&op->batch, op->view, &member.key, edit->bytes, (uint32_t)edit->length);
        return 0;
    }
    uint32_t mode = inode->attr.mode;
    int result = acl_set(op, inode, edit->name, edit->bytes, edit->length);
    inode->attr.mode = mode;
    return result < 0 && result != -ENOMEM ? build_refuse(build, "an ACL is not allowed") : result;
}

int build_edit_inode(struct fs_build *build, const struct fs_edit *edit)
{
    if (edit->kind == EDIT_DIRECTORY || edit->kind == EDIT_NEW_FILE || edit->kind == EDIT_OLD_FILE)
        return select_inode(build, edit);
    if (build->inode.attr.mode == 0)
        return build_refuse(build, "no inode is selected");
    return edit->kind == EDIT_DATA || edit->kind == EDIT_HOLE ? edit_content(build, edit)
                                                              : edit_xattr(build, edit);
}

int build_finish_files(struct fs_build *build)
{
    const uint64_t *inos = build->unlinked.data;
    int result = 0;
    for (size_t i = 0; i < build->unlinked.length / sizeof *inos && result == 0; i++) {
        struct inode inode;
        result = inode_load(build->op.view, inos[i], &inode);
        if (result < 0 || inode.attr.links > 0)
            continue;
        result = punch(build, &inode, 0, END_OF_ANY_FILE);
        inode_delete(&build->op, inos[i]);
        result = build_flush(build, result);
    }
    return result;
}
