/* Comparing and copying extended attributes. In a set, each is its name with a NUL, the length of
 * its value as a size_t, and the value. */
#include "track/files/files.h"
#include "track/track.h"

#include <errno.h>
#include <string.h>

/* An ACL has a header, and then the entry of the owner. */
enum {
    OWNER_RIGHTS_AT = 4 + 2,
    OWNER_BYTES = 4 + 8,
    ALL_RIGHTS = 7,
};

struct xattr {
    const char *name;
    struct buffer value; /* points into the set */
};

static bool next_xattr(const struct buffer *set, size_t *cursor, struct xattr *xattr)
{
    if (*cursor >= set->length)
        return false;
    char *at = (char *)set->data + *cursor;
    size_t name_bytes = strlen(at) + 1;
    *xattr = (struct xattr){at, {.data = at + name_bytes + sizeof(size_t)}};
    memcpy(&xattr->value.length, at + name_bytes, sizeof(size_t));
    *cursor += name_bytes + sizeof(size_t) + xattr->value.length;
    return true;
}

/* Returns the value, which is kept in `*xattr`, or NULL if the set lacks the name. */
static const struct buffer *find(const struct buffer *set, const char *name, struct xattr *xattr)
{
    for (size_t at = 0; next_xattr(set, &at, xattr);)
        if (strcmp(xattr->name, name) == 0)
            return &xattr->value;
    return NULL;
}

static bool are_equal(const struct buffer *a, const struct buffer *b)
{
    return !a || !b ? a == b : a->length == b->length && memcmp(a->data, b->data, a->length) == 0;
}

/* Whether two values are equal, apart from the owner's rights in an access ACL. Those repeat the
 * mode, which an apply may have changed for a while. */
static bool mean_the_same(const char *name, const struct buffer *a, const struct buffer *b)
{
    if (strcmp(name, FS_ACCESS_ACL) != 0 || !a || !b || a->length != b->length ||
        a->length < OWNER_BYTES)
        return are_equal(a, b);
    return memcmp((char *)a->data + OWNER_BYTES, (char *)b->data + OWNER_BYTES,
                  a->length - OWNER_BYTES) == 0;
}

static bool is_kept(const char *name)
{
    bool is_label =
        strncmp(name, "security.", strlen("security.")) == 0 && strcmp(name, FS_CAPABILITIES) != 0;
    return !is_label && fs_check_xattr_name(name) == 0 && strcmp(name, TRACK_OUTSIDE_XATTR) != 0;
}

/* Reads from the host if `file` is a handle, and from the store if it is -1. */
static int load(const struct copier *copier, int file, struct fs_ref ref, struct buffer *set)
{
    struct host *host = copier->host;
    struct buffer names = {0};
    int result = file >= 0 ? host->ops->list_xattrs(host, file, &names)
                           : fs_listxattr(copier->fs, ref, &names);
    const char *all = names.data;
    set->length = 0;
    for (size_t at = 0; at < names.length && result == 0; at += strlen(all + at) + 1) {
        size_t start = set->length;
        if (!is_kept(all + at))
            continue;
        if (buffer_append_text(set, all + at) < 0 || !buffer_extend(set, sizeof(size_t))) {
            result = -ENOMEM;
            break;
        }
        size_t value_at = set->length;
        result = file >= 0 ? host->ops->get_xattr(host, file, all + at, set)
                           : fs_getxattr(copier->fs, ref, all + at, set);
        memcpy((char *)set->data + value_at - sizeof(size_t), &(size_t){set->length - value_at},
               sizeof(size_t));
        if (result == -ENODATA) { /* a program has just removed it */
            set->length = start;
            result = 0;
        }
    }
    buffer_free(&names);
    return result;
}

int xattrs_from_host(const struct copier *copier, int file, struct buffer *set)
{
    return load(copier, file, (struct fs_ref){0}, set);
}

int xattrs_from_store(const struct copier *copier, struct fs_ref ref, struct buffer *set)
{
    return load(copier, -1, ref, set);
}

bool xattrs_are_only_acls(const struct buffer *set)
{
    struct xattr xattr;
    for (size_t at = 0; next_xattr(set, &at, &xattr);)
        if (strcmp(xattr.name, FS_ACCESS_ACL) != 0 && strcmp(xattr.name, FS_DEFAULT_ACL) != 0)
            return false;
    return true;
}

bool xattrs_are_equal(const struct buffer *a, const struct buffer *b)
{
    struct xattr in_a;
    struct xattr in_b;
    for (size_t at = 0; next_xattr(a, &at, &in_a);)
        if (!are_equal(&in_a.value, find(b, in_a.name, &in_b)))
            return false;
    return a->length == b->length;
}

int xattrs_differ(const struct copier *copier, int file, struct fs_ref ref)
{
    struct buffer on_host = {0};
    struct buffer stored = {0};
    int result = xattrs_from_host(copier, file, &on_host);
    if (result == 0)
        result = xattrs_from_store(copier, ref, &stored);
    for (int side = 0; side < 2 && result == 0; side++) {
        const struct buffer *set = side ? &on_host : &stored;
        struct xattr each;
        struct xattr other;
        for (size_t at = 0; result == 0 && next_xattr(set, &at, &each);)
            result = !mean_the_same(each.name, &each.value,
                                    find(side ? &stored : &on_host, each.name, &other));
    }
    buffer_free(&on_host);
    buffer_free(&stored);
    return result;
}

void xattrs_grant_owner(struct buffer *set)
{
    struct xattr acl;
    if (find(set, FS_ACCESS_ACL, &acl) && acl.value.length >= OWNER_BYTES)
        ((uint8_t *)acl.value.data)[OWNER_RIGHTS_AT] = ALL_RIGHTS;
}

int xattrs_import(const struct copier *copier, struct fs_ref ref, const struct buffer *old,
                  const struct buffer *new)
{
    struct xattr each;
    struct xattr other;
    int result = 0;
    for (size_t at = 0; result == 0 && next_xattr(old, &at, &each);)
        if (!find(new, each.name, &other))
            result = fs_removexattr(copier->fs, ref, each.name);
    for (size_t at = 0; result == 0 && next_xattr(new, &at, &each);)
        if (!are_equal(&each.value, find(old, each.name, &other)))
            result = fs_setxattr(copier->fs, ref, each.name, each.value.data, each.value.length, 0);
    return result;
}

struct export
{
    const struct copier *copier;
    int file;
    const struct buffer *old, *new;
    struct buffer present;
    bool has_left_one;
};

static int export_one(struct export *export, const char *name)
{
    struct host *host = export->copier->host;
    struct xattr found[3];
    const struct buffer *old = find(export->old, name, &found[0]);
    const struct buffer *new = find(export->new, name, &found[1]);
    const struct buffer *present = find(&export->present, name, &found[2]);
    if (are_equal(old, new) || mean_the_same(name, present, new))
        return 0;
    bool is_as_before = mean_the_same(name, present, old);
    int result = is_as_before ? host->ops->set_xattr(host, export->file, name, new) : 0;
    bool lacks_privilege =
        result == -EPERM && !fs_is_acl(name) && strncmp(name, "user.", strlen("user.")) != 0;
    export->has_left_one |= !is_as_before || lacks_privilege;
    return lacks_privilege ? 0 : result;
}

/* The ACLs come last, as one may take away the right to set the others. */
int xattrs_export(const struct copier *copier, int file, const struct buffer *old,
                  const struct buffer *new)
{
    if (xattrs_are_equal(old, new))
        return 0;
    struct export export = {.copier = copier, .file = file, .old = old, .new = new};
    struct xattr each;
    struct xattr other;
    int result = xattrs_from_host(copier, file, &export.present);
    for (size_t at = 0; result == 0 && next_xattr(old, &at, &each);)
        if (!fs_is_acl(each.name) && !find(new, each.name, &other))
            result = export_one(&export, each.name);
    for (size_t at = 0; result == 0 && next_xattr(new, &at, &each);)
        if (!fs_is_acl(each.name))
            result = export_one(&export, each.name);
    if (result == 0)
        result = export_one(&export, FS_DEFAULT_ACL);
    if (result == 0)
        result = export_one(&export, FS_ACCESS_ACL);
    buffer_free(&export.present);
    return result < 0 ? result : export.has_left_one;
}
