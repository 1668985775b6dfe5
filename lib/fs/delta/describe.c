/* Listing the edits for one inode: its attributes, names, content and xattrs. */
#include "base/arith.h"
#include "fs/delta/lister.h"
#include "fs/tree/content.h"
#include "fs/tree/salvage.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
    BLOCK = STORE_BLOCK_BYTES,
    EDIT_WORK = 128,
    PACKED_BLOCKS_MIN = 8, /* less is compressed better together with its neighbours */
};

int delta_emit(struct fs_delta *delta, const struct fs_edit *edit)
{
    delta->work += EDIT_WORK + (edit->bytes ? edit->length : 0);
    return delta->visit(delta->context, edit);
}

void delta_set_place(struct fs_delta *delta, uint64_t ino, const char *name)
{
    delta->place = ino;
    memcpy(delta->place_name, name, strlen(name) + 1);
}

int delta_load(const struct op *op, uint64_t ino, struct inode *inode)
{
    int result = op->view ? inode_load(op->view, ino, inode) : -ESTALE;
    if (result == -ESTALE || (result == 0 && inode->attr.links == 0))
        inode_init(inode, ino, 0, (struct fs_owner){0}, (struct timespec){0});
    return result == -ESTALE ? 0 : result;
}

void cursor_start(struct cursor *cursor, uint64_t owner, enum member_kind kind)
{
    cursor->owner = owner;
    cursor->name[0] = (uint8_t)kind;
    cursor->name_length = 1;
}

/* A name with a zero byte added is the least one that comes after it. */
static int move_past(void *context, const struct store_key *key)
{
    struct cursor *cursor = context;
    memcpy(cursor->name, key->name, key->name_length);
    cursor->name[key->name_length] = 0;
    cursor->name_length = (uint16_t)(key->name_length + 1);
    return 1;
}

bool cursor_next(struct cursor *cursor, const struct view *view, struct store_key *key)
{
    *key = (struct store_key){cursor->owner, cursor->name, cursor->name_length};
    bool found = store_scan(view, key, move_past, cursor);
    key->name_length = (uint16_t)(cursor->name_length - 1);
    return found;
}

static bool is_new(const struct fs_delta *delta)
{
    return delta->old.attr.mode == 0;
}

/* Inline bytes count as the first block. */
static uint32_t blocks_of(const struct op *op, const struct inode *inode, uint64_t index)
{
    struct member_key chunk;
    if (inode->attr.mode == 0 || inode->inline_length > 0)
        return inode->inline_length > 0 && index == 0;
    return store_blocks(op->view, numbered_key(&chunk, inode->attr.ino, MEMBER_CHUNK, index));
}

static uint32_t first_run(uint32_t mask)
{
    uint32_t first = lowest_bit(mask);
    return bit_run(first, (uint32_t)__builtin_ctzll(~((uint64_t)mask >> first)));
}

/* The part of the selected file that a run of blocks covers. */
static struct fs_edit range_of(const struct fs_delta *delta, uint64_t index, uint32_t run)
{
    uint64_t offset = index * delta->fs->chunk_bytes + (uint64_t)lowest_bit(run) * BLOCK;
    uint64_t length = (uint64_t)count_bits(run) * BLOCK;
    return (struct fs_edit){.offset = offset,
                            .length = min_u64(length, delta->inode.attr.size - offset)};
}

/* Reads the blocks to where they are in their chunk. */
static int read_blocks(struct fs_delta *delta, const struct op *op, const struct inode *inode,
                       uint64_t index, uint32_t mask, uint8_t *chunk)
{
    int result = 0;
    for (; mask != 0 && result == 0; mask &= ~first_run(mask)) {
        struct fs_edit range = range_of(delta, index, first_run(mask));
        result = content_read(op, inode, range.offset, chunk + (size_t)lowest_bit(mask) * BLOCK,
                              range.length);
    }
    return result;
}

/* Those of the blocks that were written again with the bytes that they had. If the base's cannot be
 * read, they count as different. */
static uint32_t equal_blocks(struct fs_delta *delta, uint64_t index, uint32_t mask)
{
    uint8_t *old = delta->bytes + delta->fs->chunk_bytes;
    if (read_blocks(delta, &delta->base, &delta->old, index, mask, old) < 0)
        return 0;
    uint32_t equal = 0;
    for (; mask != 0; mask &= mask - 1) {
        uint32_t block = bit_run(lowest_bit(mask), 1);
        size_t at = (size_t)lowest_bit(mask) * BLOCK;
        if (memcmp(old + at, delta->bytes + at, range_of(delta, index, block).length) == 0)
            equal |= block;
        delta->work += BLOCK;
    }
    return equal;
}

/* Lists the data and the holes in the order of their offsets. */
static int emit_blocks(struct fs_delta *delta, uint64_t index, uint32_t data, uint32_t holes)
{
    int result = 0;
    while ((data | holes) != 0 && result == 0) {
        bool is_data = data & bit_run(lowest_bit(data | holes), 1);
        uint32_t run = first_run(is_data ? data : holes);
        struct fs_edit edit = range_of(delta, index, run);
        edit.kind = is_data ? EDIT_DATA : EDIT_HOLE;
        edit.bytes = is_data ? delta->bytes + (size_t)lowest_bit(run) * BLOCK : NULL;
        result = delta_emit(delta, &edit);
        data &= ~run;
        holes &= ~run;
    }
    return result;
}

/* Lists the blocks as the store has compressed them. Returns 1, 0 if it cannot, or an error. */
static int emit_packed(struct fs_delta *delta, uint64_t index, uint32_t mask)
{
    if (count_bits(mask) < PACKED_BLOCKS_MIN || mask != first_run(mask))
        return 0;
    struct member_key chunk;
    struct fs_edit edit = range_of(delta, index, mask);
    edit.kind = EDIT_DATA;
    edit.bytes = delta->bytes;
    edit.packed_length = store_read_packed(
        delta->op.view, numbered_key(&chunk, delta->inode.attr.ino, MEMBER_CHUNK, index), mask,
        delta->bytes, (uint32_t)edit.length);
    int result = edit.packed_length > 0 ? delta_emit(delta, &edit) : 0;
    return result < 0 ? result : edit.packed_length > 0;
}

/* `unshared` has the blocks that may differ. Those past the end go with the new size. */
static int describe_blocks(struct fs_delta *delta, uint64_t index, uint32_t unshared)
{
    uint32_t chunk_bytes = delta->fs->chunk_bytes;
    uint64_t size = delta->inode.attr.size;
    if (index > size / chunk_bytes)
        return 0;
    uint32_t length = (uint32_t)min_u64(size - index * chunk_bytes, chunk_bytes);
    unshared &= bit_run(0, div_up_u32(length, BLOCK));
    uint32_t has = blocks_of(&delta->op, &delta->inode, index) & unshared;
    uint32_t had = blocks_of(&delta->base, &delta->old, index) & unshared;
    int result = had == 0 ? emit_packed(delta, index, has) : 0;
    if (result != 0)
        return result < 0 ? result : 0;
    result = read_blocks(delta, &delta->op, &delta->inode, index, has, delta->bytes);
    if (result < 0)
        return result;
    return emit_blocks(delta, index, has & ~equal_blocks(delta, index, has & had), had & ~has);
}

static bool has_inline_bytes(const struct fs_delta *delta)
{
    return delta->inode.inline_length > 0 || delta->old.inline_length > 0;
}

int describe_chunk(struct fs_delta *delta, uint64_t index)
{
    if (S_ISDIR(delta->inode.attr.mode) || (index == 0 && has_inline_bytes(delta)))
        return 0; /* describe_inode() has listed that chunk */
    struct member_key chunk;
    numbered_key(&chunk, delta->inode.attr.ino, MEMBER_CHUNK, index);
    return describe_blocks(
        delta, index,
        is_new(delta) ? UINT32_MAX
                      : store_unshared_blocks(delta->base.view, delta->op.view, &chunk.key));
}

int describe_xattr(struct fs_delta *delta, const char *name)
{
    struct member_key member;
    uint32_t length = 0;
    int result = store_get(delta->op.view, xattr_key(&member, delta->inode.attr.ino, name),
                           delta->bytes, delta->fs->chunk_bytes, &length);
    if (result == -ENOENT)
        return delta_emit(delta, &(struct fs_edit){.kind = EDIT_DROP_XATTR, .name = name});
    struct fs_edit edit = {
        .kind = EDIT_XATTR, .name = name, .length = length, .bytes = delta->bytes};
    return result < 0 ? result : delta_emit(delta, &edit);
}

int describe_next_member(struct fs_delta *delta)
{
    struct store_key key;
    uint64_t index;
    char name[FS_NAME_MAX + 1];
    if (!cursor_next(&delta->members, delta->op.view, &key)) {
        delta->members.owner = 0;
        return 0;
    }
    return parse_numbered(&key, MEMBER_CHUNK, &index) ? describe_chunk(delta, index)
           : parse_xattr(&key, name)                  ? describe_xattr(delta, name)
                                                      : -EBADMSG;
}

int describe_link(void *context, uint64_t directory, const char *name)
{
    struct fs_edit edit = {.kind = EDIT_LINK, .name = name};
    int result = delta_handle_of(context, directory, &edit.directory);
    return result < 0 ? result : delta_emit(context, &edit);
}

/* Fails with -EBADMSG if some of the inode's members are lost, or its latest write is. */
static int check_whole(const struct op *op, const struct inode *inode)
{
    struct inode latest;
    if (!store_has_lost_records(op->fs->container))
        return 0;
    if (S_ISDIR(inode->attr.mode))
        return check_dirent_count(op, inode->attr.ino);
    int result = inode_load_for_stat(op, inode->attr.ino, &latest);
    return result < 0                 ? result
           : latest.attr.is_synthetic ? -EBADMSG
                                      : check_holes(op, inode->attr.ino);
}

static int select_inode(struct fs_delta *delta)
{
    struct fs_edit edit = {.kind = EDIT_NEW_FILE, .attr = delta->inode.attr};
    char name[FS_NAME_MAX + 1];
    uint64_t directory = edit.attr.ino;
    int result = 0;
    if (S_ISDIR(edit.attr.mode)) {
        edit.kind = EDIT_DIRECTORY;
        edit.attr.size = 0;
    } else if (!is_new(delta)) {
        edit.kind = EDIT_OLD_FILE;
        edit.name = name;
        edit.old_size = delta->old.attr.size;
        edit.old_modified = delta->old.attr.modified;
        result = delta_first_name(&delta->base, &delta->old, &directory, name);
    }
    if (result == 0 && edit.kind != EDIT_NEW_FILE)
        result = delta_handle_of(delta, directory, &edit.directory);
    return result < 0 ? result : delta_emit(delta, &edit);
}

int describe_inode(struct fs_delta *delta)
{
    const struct fs_attr *attr = &delta->inode.attr;
    if (attr->is_synthetic || (!is_new(delta) && ((attr->mode ^ delta->old.attr.mode) & S_IFMT)))
        return -EBADMSG;
    int result = check_whole(&delta->op, &delta->inode);
    if (result == 0)
        result = select_inode(delta);
    if (result == 0 && has_inline_bytes(delta))
        result = describe_blocks(delta, 0, UINT32_MAX);
    if (is_new(delta))
        cursor_start(&delta->members, attr->ino, S_ISDIR(attr->mode) ? MEMBER_XATTR : MEMBER_CHUNK);
    return result;
}
