/* Directory entries and the aliases that mirror them: their layout, finding and listing them. */
#include "base/bytes.h"
#include "fs/internal.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    ENTRY_BYTES = 9,
    TYPE_SHIFT = 12
};

int entry_load(const struct view *view, const struct store_key *key, struct directory_entry *entry)
{
    uint8_t value[ENTRY_BYTES];
    uint32_t length;
    int result = store_get(view, key, value, sizeof value, &length);
    if (result < 0)
        return result == -ERANGE ? -EBADMSG : result;
    if (length != ENTRY_BYTES)
        return -EBADMSG;
    const uint8_t *at = value;
    entry->ino = get_u64(&at);
    entry->type = (uint32_t)get_u8(&at) << TYPE_SHIFT;
    bool sound = entry->ino > FS_ROOT && entry->ino >> FS_INO_BITS == 0 && entry->type <= S_IFMT &&
                 type_is_valid(entry->type);
    return sound ? 0 : -EBADMSG;
}

int entry_find(const struct view *view, const struct store_key *key, struct directory_entry *entry)
{
    *entry = (struct directory_entry){0};
    int result = entry_load(view, key, entry);
    return result == -ENOENT ? 0 : result;
}

void entry_put(struct op *op, uint64_t directory, const char *name, const struct fs_attr *target)
{
    uint8_t value[ENTRY_BYTES];
    uint8_t *at = value;
    put_u64(&at, target->ino);
    put_u8(&at, (uint8_t)((target->mode & S_IFMT) >> TYPE_SHIFT));
    struct member member;
    batch_put(&op->batch, op->view, entry_key(&member, op->fs, directory, name), value,
              sizeof value);
}

void entry_delete(struct op *op, uint64_t directory, const char *name)
{
    struct member member;
    batch_delete(&op->batch, op->view, entry_key(&member, op->fs, directory, name));
}

void alias_put(struct op *op, uint64_t ino, uint64_t directory, const char *name)
{
    struct member member;
    batch_put(&op->batch, op->view, alias_key(&member, ino, directory, name), NULL, 0);
}

bool alias_exists(const struct view *view, uint64_t ino, uint64_t directory, const char *name)
{
    struct member member;
    return store_blocks(view, alias_key(&member, ino, directory, name)) != 0;
}

bool inode_has_name(const struct fs *fs, const struct view *view, const struct inode *inode,
                    uint64_t directory, const char *name)
{
    return (inode->attr.parent == directory && inode->name_hash == name_hash(fs, name)) ||
           (!S_ISDIR(inode->attr.mode) && alias_exists(view, inode->attr.ino, directory, name));
}

bool alias_delete(struct op *op, uint64_t ino, uint64_t directory, const char *name)
{
    struct member member;
    bool exists = alias_exists(op->view, ino, directory, name);
    if (exists)
        batch_delete(&op->batch, op->view, alias_key(&member, ino, directory, name));
    return exists;
}

int directory_load(const struct view *view, uint64_t ino, struct inode *directory)
{
    int result = inode_load(view, ino, directory);
    if (result < 0)
        return result;
    return !S_ISDIR(directory->attr.mode) ? -ENOTDIR : directory->attr.links == 0 ? -ENOENT : 0;
}

/* Only a directory's own parent may lead to it, so that even a hostile image is a tree, but
 * for directories that are made up. */
static int target_load(const struct op *op, uint64_t directory, const struct directory_entry *entry,
                       struct inode *child)
{
    int result = inode_load_shown(op, entry->ino, child);
    if (result < 0)
        return result == -ESTALE ? -EBADMSG : result;
    if (child->attr.is_made_up)
        return S_ISDIR(child->attr.mode) && entry->type == S_IFDIR ? 0 : -EBADMSG;
    bool agrees = (child->attr.mode & S_IFMT) == entry->type && child->attr.links > 0 &&
                  (entry->type != S_IFDIR || child->attr.parent == directory);
    return agrees ? 0 : -EBADMSG;
}

int child_load(const struct op *op, uint64_t directory, const char *name, struct inode *child)
{
    struct member member;
    struct directory_entry entry = {0};
    int result = name_check(name);
    if (result < 0)
        return result;
    store_note_read(op->view, entry_key(&member, op->fs, directory, name));
    result = entry_load(op->view, &member.key, &entry);
    if (result < 0)
        return result;
    note_inode(op, entry.ino);
    return target_load(op, directory, &entry, child);
}

int fs_lookup(struct fs *fs, struct fs_ref directory, const char *name, struct fs_attr *attr)
{
    struct op op;
    struct inode child;
    int result = op_begin_read(&op, fs, directory.view);
    if (result == 0)
        result = child_load(&op, directory.ino, name, &child);
    if (result == 0)
        *attr = inode_attr(&child);
    return op_end_read(&op, result);
}

struct listing {
    const struct op *op;
    bool with_attrs;
    fs_entry_visitor *visit;
    void *context;
};

/* A damaged entry is still listed, so that it gives an error instead of vanishing. */
static int list_one(void *context, const struct store_key *key)
{
    const struct listing *listing = context;
    char name[FS_NAME_MAX + 1];
    struct fs_entry listed = {.name = name};
    if (!parse_entry(key, &listed.cookie, name))
        return 0;
    struct directory_entry entry;
    struct inode child;
    struct fs_attr attr;
    int result = entry_load(listing->op->view, key, &entry);
    if (result == 0) {
        listed.ino = entry.ino;
        listed.type = entry.type;
    }
    if (result == 0 && listing->with_attrs) {
        result = target_load(listing->op, key->owner, &entry, &child);
        if (result == 0) {
            attr = inode_attr(&child);
            listed.attr = &attr;
        }
    }
    return result < 0 && result != -EBADMSG ? result : listing->visit(listing->context, &listed);
}

int fs_readdir(struct fs *fs, struct fs_ref directory, uint64_t cookie, bool with_attrs,
               fs_entry_visitor *visit, void *context)
{
    struct op op;
    int result = op_begin_read(&op, fs, directory.view);
    if (result == 0) {
        /* Attributes would count as read, for files that nobody has looked at. */
        struct listing listing = {&op, with_attrs && !op_is_serializable(&op), visit, context};
        note_listing(&op, directory.ino, MEMBER_ENTRY);
        result = scan_members(op.view, directory.ino, MEMBER_ENTRY, cookie + 1, list_one, &listing);
    }
    if (result == 0)
        result = check_entries(&op, directory.ino);
    return op_end_read(&op, result);
}
