#include "fuse/process/owner_map.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

struct owner_map owner_map_of(const struct fs_attr *top, struct fs_owner wanted)
{
    return (struct owner_map){.stored = {top->uid, top->gid},
                              .shown = {wanted.uid == NO_ID ? top->uid : wanted.uid,
                                        wanted.gid == NO_ID ? top->gid : wanted.gid}};
}

bool owner_map_is_in_effect(const struct owner_map *map)
{
    return map->stored.uid != map->shown.uid || map->stored.gid != map->shown.gid;
}

static uint32_t trade(uint32_t id, uint32_t one, uint32_t other)
{
    return id == one ? other : id == other ? one : id;
}

uint32_t map_uid(const struct owner_map *map, uint32_t uid)
{
    return trade(uid, map->stored.uid, map->shown.uid);
}

uint32_t map_gid(const struct owner_map *map, uint32_t gid)
{
    return trade(gid, map->stored.gid, map->shown.gid);
}

/* A synthetic inode has no stored owner. It belongs to the user who mounted, who must be able to
 * rescue what is in it. */
struct fs_owner shown_owner(const struct owner_map *map, const struct fs_attr *attr)
{
    return attr->is_synthetic ? (struct fs_owner){attr->uid, attr->gid}
                              : (struct fs_owner){map_uid(map, attr->uid), map_gid(map, attr->gid)};
}

/* setfacl sorts the entries by number. Without the same order here, an ACL that was set under the
 * map would differ in its bytes from an equal one that was not. */
void map_acl(const struct owner_map *map, struct buffer *acl)
{
    const size_t header = sizeof(struct posix_acl_xattr_header);
    if (!owner_map_is_in_effect(map) || acl->length < header)
        return;
    struct posix_acl_xattr_entry *all = (void *)((char *)acl->data + header);
    for (size_t i = 0; i < (acl->length - header) / sizeof *all; i++) {
        struct posix_acl_xattr_entry moved = all[i];
        uint16_t tag = le16toh(moved.e_tag);
        if (tag != ACL_USER && tag != ACL_GROUP)
            continue;
        uint32_t id = (tag == ACL_USER ? map_uid : map_gid)(map, le32toh(moved.e_id));
        moved.e_id = htole32(id);
        size_t at = i;
        for (; at > 0 && all[at - 1].e_tag == moved.e_tag && le32toh(all[at - 1].e_id) > id; at--)
            all[at] = all[at - 1];
        all[at] = moved;
    }
}
