/* The mount options uid= and gid=, which show the store's owner as another user and group.
 *
 * The store's owner is the owner of the live tree's top directory at the time of the mount. Two
 * numbers trade places: that owner's, and the one in the option. All others stay. No two owners can
 * therefore become one, and the same function translates in both directions.
 *
 * Only what goes to or comes from the kernel is translated. All of lib/fs sees the stored numbers,
 * so merges, restores, exports and the mirror need not know of the map. */
#ifndef VOFS_FUSE_PROCESS_OWNER_MAP_H
#define VOFS_FUSE_PROCESS_OWNER_MAP_H

#include "fs/fs.h"

/* The value of an option uid= or gid= that was not given. Linux lets no one have this number. */
#define NO_ID UINT32_MAX

/* A zeroed map changes nothing. */
struct owner_map {
    struct fs_owner stored, shown;
};

/* Returns the map that shows the owner of `top` as `wanted`, in which either may be NO_ID. */
struct owner_map owner_map_of(const struct fs_attr *top, struct fs_owner wanted);
/* Whether the map changes any number. */
bool owner_map_is_in_effect(const struct owner_map *map);

/* Translates a user's number from the store to the kernel, or back. */
uint32_t map_uid(const struct owner_map *map, uint32_t uid);
/* Translates a group's number from the store to the kernel, or back. */
uint32_t map_gid(const struct owner_map *map, uint32_t gid);
/* Returns the owner and group of an inode as programs see them. */
struct fs_owner shown_owner(const struct owner_map *map, const struct fs_attr *attr);
/* Translates the named users and groups in the xattr value of an ACL, in place, and keeps them in
 * rising order. It does not validate the ACL, and takes any bytes. */
void map_acl(const struct owner_map *map, struct buffer *acl);

#endif
