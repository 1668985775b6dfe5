/* Parsing, storing and inheriting POSIX ACLs. */
#include "fs/posix/acl.h"
#include "base/bytes.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/salvage.h"

#include <errno.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <string.h>
#include <sys/stat.h>

enum {
    HEADER_BYTES = 4,
    ACL_ENTRY_BYTES = 8,
    RIGHTS_OFFSET = 2,
    CLASSES = 3, /* others, group and owner, in the order of a mode's bits */
    CLASS_BITS = 3,
    CLASS_MASK = 7,
};

/* A parsed ACL. `rights` points into its bytes, at the permissions that mirror the mode. */
struct acl {
    uint8_t *rights[CLASSES];
    bool is_extended; /* the ACL says more than a mode can */
};

static bool parse(uint8_t *bytes, size_t length, struct acl *acl)
{
    const uint8_t *at = bytes;
    if (length < HEADER_BYTES || (length - HEADER_BYTES) % ACL_ENTRY_BYTES != 0 ||
        get_u32(&at) != POSIX_ACL_XATTR_VERSION)
        return false;
    uint32_t tags = 0;
    *acl = (struct acl){0};
    for (uint8_t *acl_entry = bytes + HEADER_BYTES; acl_entry < bytes + length;
         acl_entry += ACL_ENTRY_BYTES) {
        at = acl_entry;
        uint32_t tag = get_u16(&at);
        bool repeats = tag == ACL_USER || tag == ACL_GROUP;
        /* Each tag is a single bit, and the tags must come in rising order. Only those of named
         * users and groups may repeat. */
        if (tag > ACL_OTHER || (tag & (tag - 1)) != 0 || tags >= (repeats ? 2 * tag : tag) ||
            get_u16(&at) > CLASS_MASK)
            return false;
        tags |= tag;
        if (!repeats)
            acl->rights[tag == ACL_OTHER      ? 0
                        : tag == ACL_USER_OBJ ? 2
                                              : 1] = acl_entry + RIGHTS_OFFSET;
    }
    acl->is_extended = (tags & (ACL_USER | ACL_GROUP | ACL_MASK)) != 0;
    return acl->rights[0] && acl->rights[1] && acl->rights[2] && (tags & ACL_GROUP_OBJ) &&
           (!acl->is_extended || (tags & ACL_MASK));
}

/* Writes the mode's permission bits into the ACL, and returns those that the ACL had before. */
static uint32_t exchange_mode(const struct acl *acl, uint32_t mode)
{
    uint32_t old = 0;
    for (uint32_t i = 0; i < CLASSES; i++) {
        old |= (uint32_t)*acl->rights[i] << i * CLASS_BITS;
        *acl->rights[i] = mode >> i * CLASS_BITS & CLASS_MASK;
    }
    return old;
}

bool fs_is_acl(const char *name)
{
    return strcmp(name, FS_ACCESS_ACL) == 0 || strcmp(name, FS_DEFAULT_ACL) == 0;
}

int acl_fill_from_mode(const struct op *op, uint64_t ino, uint8_t *bytes, size_t length)
{
    struct inode inode;
    struct acl acl;
    int result = parse(bytes, length, &acl) ? inode_load_for_stat(op, ino, &inode) : -EBADMSG;
    if (result == 0)
        exchange_mode(&acl, inode.attr.mode);
    return result;
}

/* Stores an access ACL, or deletes the old one if the mode alone says everything. */
static void put_access(struct op *op, uint64_t ino, const struct acl *acl,
                       const struct buffer *value)
{
    struct member_key member;
    xattr_key(&member, ino, FS_ACCESS_ACL);
    if (acl->is_extended)
        batch_put(&op->batch, op->view, &member.key, value->data, (uint32_t)value->length);
    else if (store_blocks(op->view, &member.key) != 0)
        batch_delete(&op->batch, op->view, &member.key);
}

static void put_default(struct op *op, uint64_t ino, const struct buffer *value)
{
    struct member_key member;
    batch_put(&op->batch, op->view, xattr_key(&member, ino, FS_DEFAULT_ACL), value->data,
              (uint32_t)value->length);
}

int acl_set(struct op *op, struct inode *inode, const char *name, const void *bytes, size_t length)
{
    bool is_default = strcmp(name, FS_DEFAULT_ACL) == 0;
    if (S_ISLNK(inode->attr.mode) || (is_default && !S_ISDIR(inode->attr.mode)))
        return is_default ? -EACCES : -EOPNOTSUPP;
    struct buffer value = {0};
    struct acl acl;
    int result = buffer_append(&value, bytes, length);
    if (result == 0 && !parse(value.data, length, &acl))
        result = -EINVAL;
    if (result == 0 && is_default) {
        put_default(op, inode->attr.ino, &value);
    } else if (result == 0) {
        inode->attr.mode = (inode->attr.mode & ~(uint32_t)ACCESSPERMS) | exchange_mode(&acl, 0);
        put_access(op, inode->attr.ino, &acl, &value);
    }
    buffer_free(&value);
    return result;
}

int acl_inherit(struct op *op, uint64_t directory, struct inode *child, uint32_t umask)
{
    if (S_ISLNK(child->attr.mode))
        return 0;
    struct member_key member;
    struct buffer value = {0};
    struct acl acl;
    store_record_read(op->view, xattr_key(&member, directory, FS_DEFAULT_ACL));
    int result = store_get_all(op->view, &member.key, &value);
    if (result == 0 && !parse(value.data, value.length, &acl))
        result = -EBADMSG;
    if (result == 0) {
        if (S_ISDIR(child->attr.mode))
            put_default(op, child->attr.ino, &value);
        umask = ~exchange_mode(&acl, 0);
        put_access(op, child->attr.ino, &acl, &value);
    }
    child->attr.mode &= ~(umask & ACCESSPERMS);
    buffer_free(&value);
    return result == -ENOENT ? 0 : result;
}
