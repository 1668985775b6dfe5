/* Making, parsing and scanning the keys of a family's members. Numbers in keys are big-endian, so
 * that the keys sort by number. */
#include "fs/layout/key.h"
#include "base/bytes.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/types.h"

#include <endian.h>
#include <errno.h>
#include <sodium.h>
#include <string.h>

enum {
    NUMBERED_BYTES = 1 + 8
};

const struct store_key *numbered_key(struct member_key *member, uint64_t owner,
                                     enum member_kind kind, uint64_t number)
{
    uint64_t big_endian = htobe64(number);
    member->name[0] = (uint8_t)kind;
    memcpy(member->name + 1, &big_endian, sizeof big_endian);
    member->key = (struct store_key){owner, member->name, NUMBERED_BYTES};
    return &member->key;
}

/* Appends a name to the key that is already in `member`. */
static const struct store_key *add_name(struct member_key *member, const char *name)
{
    size_t length = strnlen(name, FS_NAME_MAX);
    memcpy(member->name + member->key.name_length, name, length);
    member->key.name_length = (uint16_t)(member->key.name_length + length);
    return &member->key;
}

uint64_t name_hash(const struct fs *fs, const char *name)
{
    uint8_t bytes[crypto_shorthash_BYTES];
    crypto_shorthash(bytes, (const uint8_t *)name, strlen(name), store_secret(fs->store));
    const uint8_t *at = bytes;
    return FS_FIRST_COOKIE + get_u64(&at) % (INT64_MAX - FS_FIRST_COOKIE);
}

const struct store_key *dirent_key(struct member_key *member, const struct fs *fs,
                                   uint64_t directory, const char *name)
{
    numbered_key(member, directory, MEMBER_DIRENT, name_hash(fs, name));
    return add_name(member, name);
}

const struct store_key *alias_key(struct member_key *member, uint64_t ino, uint64_t directory,
                                  const char *name)
{
    numbered_key(member, ino, MEMBER_ALIAS, directory);
    return add_name(member, name);
}

const struct store_key *xattr_key(struct member_key *member, uint64_t ino, const char *name)
{
    member->name[0] = MEMBER_XATTR;
    member->key = (struct store_key){ino, member->name, 1};
    return add_name(member, name);
}

int name_check(const char *name)
{
    if (strnlen(name, FS_NAME_MAX + 1) > FS_NAME_MAX)
        return -ENAMETOOLONG;
    bool valid = name[0] && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
    return valid ? 0 : -EINVAL;
}

bool key_is(const struct store_key *key, enum member_kind kind)
{
    return key->name_length > 0 && key->name[0] == kind;
}

static uint64_t number_of(const struct store_key *key)
{
    uint64_t big_endian;
    memcpy(&big_endian, key->name + 1, sizeof big_endian);
    return be64toh(big_endian);
}

bool parse_numbered(const struct store_key *key, enum member_kind kind, uint64_t *number)
{
    if (!key_is(key, kind) || key->name_length != NUMBERED_BYTES)
        return false;
    *number = number_of(key);
    return true;
}

/* Extracts the name that follows the first `skip` bytes. It must be non-empty and have no NUL. */
static bool parse_name(const struct store_key *key, size_t skip, char name[FS_NAME_MAX + 1])
{
    if (key->name_length <= skip || key->name_length - skip > FS_NAME_MAX)
        return false;
    size_t length = key->name_length - skip;
    memcpy(name, key->name + skip, length);
    name[length] = '\0';
    return strlen(name) == length;
}

bool parse_dirent(const struct store_key *key, uint64_t *hash, char name[FS_NAME_MAX + 1])
{
    if (!key_is(key, MEMBER_DIRENT) || !parse_name(key, NUMBERED_BYTES, name))
        return false;
    *hash = number_of(key);
    return name_check(name) == 0 && *hash >= FS_FIRST_COOKIE && *hash < INT64_MAX;
}

bool parse_alias(const struct store_key *key, uint64_t *directory, char name[FS_NAME_MAX + 1])
{
    if (!key_is(key, MEMBER_ALIAS) || !parse_name(key, NUMBERED_BYTES, name))
        return false;
    *directory = number_of(key);
    return name_check(name) == 0;
}

bool parse_xattr(const struct store_key *key, char name[FS_NAME_MAX + 1])
{
    return key_is(key, MEMBER_XATTR) && parse_name(key, 1, name);
}

struct kind_scan {
    enum member_kind kind;
    store_visitor *visit;
    void *context;
    int result;
};

/* Stops the scan at the first member of another kind. */
static int visit_kind(void *context, const struct store_key *key)
{
    struct kind_scan *scan = context;
    if (!key_is(key, scan->kind))
        return 1;
    scan->result = scan->visit(scan->context, key);
    return scan->result;
}

int scan_members(const struct view *view, uint64_t owner, enum member_kind kind, uint64_t first,
                 store_visitor *visit, void *context)
{
    struct member_key from;
    numbered_key(&from, owner, kind, first);
    if (first == 0)
        from.key.name_length = 1;
    struct kind_scan scan = {kind, visit, context, 0};
    store_scan(view, &from.key, visit_kind, &scan);
    return scan.result;
}
