/* Writes two files so that other programs, and a crash, see both or neither.
 *
 *     cc all-or-nothing.c $(pkg-config --cflags --libs vofs) -o all-or-nothing
 *     ./all-or-nothing MOUNT
 */
#include <vofs.h>

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define TRANSACTION "example"

static int write_file(const struct vofs_mount *mount, const char *name)
{
    char path[8192];
    snprintf(path, sizeof path, "%s/.vofs/txn/" TRANSACTION "/%s", vofs_mount_root(mount), name);
    FILE *file = fopen(path, "w");
    if (!file)
        return -errno;
    fputs("together\n", file);
    return fclose(file) == 0 ? 0 : -errno;
}

static int write_both(struct vofs_mount *mount)
{
    int result = vofs_txn_begin(mount, TRANSACTION, VOFS_REPEATABLE_READ);
    if (result < 0)
        return result;
    result = write_file(mount, "first");
    if (result == 0)
        result = write_file(mount, "second");
    if (result == 0)
        result = vofs_txn_commit(mount, TRANSACTION, 0);
    if (result < 0)
        vofs_txn_abort(mount, TRANSACTION);
    return result;
}

int main(int argc, char **argv)
{
    const char *path = argc > 1 ? argv[1] : ".";
    struct vofs_mount *mount = NULL;
    int result = vofs_mount_open(path, &mount);
    if (result == 0)
        result = write_both(mount);
    vofs_mount_close(mount);
    if (result < 0)
        fprintf(stderr, "%s: %s\n", path, strerror(-result));
    return result < 0;
}
