#include "fuse/session/owner_hint.h"

#include "base/buffer.h"
#include "base/console.h"
#include "fs/fs.h"
#include "fuse/process/owner_map.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    GROUP_SHIFT = 3 /* of the group's bits in a mode */
};

static bool is_own_group(const struct daemon *daemon, gid_t group)
{
    return group == daemon->owner.gid || group_member(group);
}

/* Whether the user who mounted has the `wanted` rights to a directory of another user, by the rules
 * of acl(5). The kernel cannot be asked, since the mount is not being served yet. `acl` is empty if
 * the directory has none. The group's bits in the mode are an ACL's mask. */
static bool has_rights(const struct daemon *daemon, const struct fs_attr *directory,
                       const struct buffer *acl, uint32_t wanted)
{
    const size_t header = sizeof(struct posix_acl_xattr_header);
    bool mask_allows = (directory->mode >> GROUP_SHIFT & wanted) == wanted;
    bool is_in_owning_group = is_own_group(daemon, shown_owner(&daemon->owner_map, directory).gid);
    bool is_in_group = is_in_owning_group;
    bool group_allows = is_in_owning_group && acl->length == 0;
    struct posix_acl_xattr_entry *each;
    for (size_t at = header; at + sizeof *each <= acl->length; at += sizeof *each) {
        each = (void *)((char *)acl->data + at);
        uint16_t tag = le16toh(each->e_tag);
        bool allows = (le16toh(each->e_perm) & wanted) == wanted;
        if (tag == ACL_USER && le32toh(each->e_id) == daemon->owner.uid)
            return allows && mask_allows;
        if ((tag == ACL_GROUP_OBJ && is_in_owning_group) ||
            (tag == ACL_GROUP && is_own_group(daemon, le32toh(each->e_id)))) {
            is_in_group = true;
            group_allows |= allows;
        }
    }
    return is_in_group ? group_allows && mask_allows : (directory->mode & wanted) == wanted;
}

void hint_at_owner_options(const struct daemon *daemon)
{
    const struct fs_ref ref = {LIVE_VIEW, FS_ROOT};
    struct fs_attr top;
    if (daemon->owner.uid == 0 || daemon->residence || fs_getattr(daemon->fs, ref, &top) < 0)
        return;
    uint32_t owner = shown_owner(&daemon->owner_map, &top).uid;
    bool only_reads = daemon->options->read_only;
    struct buffer acl = {0};
    if (fs_getxattr(daemon->fs, ref, FS_ACCESS_ACL, &acl) < 0)
        acl.length = 0;
    map_acl(&daemon->owner_map, &acl);
    if (owner != daemon->owner.uid &&
        !has_rights(daemon, &top, &acl, S_IXOTH | (only_reads ? S_IROTH : S_IWOTH)))
        console_error(daemon->directory,
                      "belongs to user %u, so you cannot %s it; mount with '-o uid=%u,gid=%u' to "
                      "use it as your own",
                      owner, only_reads ? "read" : "write to", daemon->owner.uid,
                      daemon->owner.gid);
    buffer_free(&acl);
}
