#include "tests/unit/inventory.h"

#include "base/crc.h"

#include <stdio.h>

struct item *inventory_find(struct inventory *inventory, const char *path)
{
    for (size_t i = 0; i < inventory->count; i++)
        if (strcmp(inventory->items[i].path, path) == 0)
            return &inventory->items[i];
    return NULL;
}

uint32_t fingerprint_of(struct fs_ref ref, const struct fs_attr *attr)
{
    static uint8_t bytes[FILE_BYTES_MAX];
    struct buffer xattr = {0};
    (void)fs_getxattr(rig.fs, ref, "user.a", &xattr);
    uint32_t fingerprint =
        crc32c(crc32c(0, &attr->mode, sizeof attr->mode), xattr.data, (uint32_t)xattr.length);
    buffer_free(&xattr);
    if (S_ISDIR(attr->mode))
        return fingerprint;
    ssize_t length = fs_read(rig.fs, ref, 0, bytes, sizeof bytes);
    ck_assert_int_eq(length, (ssize_t)attr->size);
    return crc32c(crc32c(fingerprint, bytes, (uint32_t)length), &attr->modified,
                  sizeof attr->modified);
}

void inventory_take(struct view_id view, struct inventory *inventory)
{
    inventory->items[0] = (struct item){"", FS_ROOT, true, 0};
    inventory->count = 1;
    for (size_t i = 0; i < inventory->count; i++) {
        const struct item *parent = &inventory->items[i];
        for (char name[] = "a"; parent->is_directory && name[0] < 'e'; name[0]++) {
            struct fs_attr attr;
            if (fs_lookup(rig.fs, (struct fs_ref){view, parent->ino}, name, &attr) < 0)
                continue;
            struct item item = {"", attr.ino, S_ISDIR(attr.mode),
                                fingerprint_of((struct fs_ref){view, attr.ino}, &attr)};
            snprintf(item.path, PATH_BYTES, "%.190s%s%s", parent->path, i > 0 ? "/" : "", name);
            inventory->items[inventory->count++] = item;
        }
    }
}

/* Tries one random change. Most attempts fail for one reason or another, which is harmless. */
static void change(struct random *random, struct view_id view)
{
    static struct inventory tree;
    static uint8_t noise[FILE_BYTES_MAX / 2];
    inventory_take(view, &tree);
    struct fs_ref one = {view, tree.items[random_below(random, (uint32_t)tree.count)].ino};
    struct fs_ref other = {view, tree.items[random_below(random, (uint32_t)tree.count)].ino};
    char name[] = {(char)('a' + random_below(random, 4)), '\0'};
    char to[] = {(char)('a' + random_below(random, 4)), '\0'};
    struct fs_attr attr = {.mode = random_below(random, 0777), .size = random_below(random, 9000)};
    struct fs_ref orphan = {view, 0};
    uint32_t roll = random_below(random, 16);
    rig.env.now_ns++;
    random_fill(random, noise, sizeof noise);
    if (roll < 5)
        (void)fs_create(rig.fs, one, name,
                        &(struct fs_new){.mode = roll < 2   ? S_IFDIR
                                                 : roll < 4 ? S_IFREG
                                                            : S_IFLNK,
                                         .target = to},
                        &attr);
    else if (roll < 8)
        (void)fs_remove(rig.fs, one, name, roll == 5, &orphan.ino);
    else if (roll < 12)
        (void)fs_rename(rig.fs, one, name, other.ino, to, roll == 8 ? RENAME_EXCHANGE : 0,
                        &orphan.ino);
    else if (roll == 12)
        (void)fs_link(rig.fs, one, name, other.ino, &attr);
    else if (roll == 13)
        (void)try_write(one, random_below(random, 2) * sizeof noise, noise,
                        1 + random_below(random, random_one_in(random, 2) ? 400 : sizeof noise));
    else if (one.ino != FS_ROOT && roll == 14)
        (void)fs_setattr(rig.fs, one, random_one_in(random, 2) ? FS_SET_MODE : FS_SET_SIZE, &attr);
    else if (one.ino != FS_ROOT)
        (void)fs_setxattr(rig.fs, one, "user.a", name, 1, 0);
    if (orphan.ino != 0)
        ck_ok(fs_reap(rig.fs, orphan));
}

void change_much(struct random *random, struct view_id view, uint32_t count)
{
    while (count-- > 0)
        change(random, view);
}

bool lies_within(const char *path, const char *top)
{
    size_t length = strlen(top);
    return length == 0 ||
           (strncmp(path, top, length) == 0 && (path[length] == '\0' || path[length] == '/'));
}

void assert_same_within(struct inventory *a, struct inventory *b, const char *top, bool inside)
{
    for (int turn = 0; turn < 2; turn++) {
        const struct inventory *from = turn ? a : b;
        for (const struct item *item = from->items + 1; item < from->items + from->count; item++) {
            const struct item *counterpart = inventory_find(turn ? b : a, item->path);
            if (lies_within(item->path, top) != inside || (!inside && lies_within(top, item->path)))
                continue;
            ck_assert_msg(counterpart && counterpart->fingerprint == item->fingerprint,
                          "%s differs", item->path);
        }
    }
}
