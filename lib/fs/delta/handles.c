/* Giving handles to the directories that a listing refers to. */
#include "base/arith.h"
#include "fs/delta/lister.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct handle {
    uint64_t ino;
    uint64_t number;
};

/* A directory that needs a handle, with its place in the base, or else in the snapshot. */
struct unknown {
    uint64_t ino;
    enum edit_kind kind;
    char name[FS_NAME_MAX + 1];
};

struct found_name {
    uint64_t *directory;
    char *name;
};

static int take_name(void *context, uint64_t directory, const char *name)
{
    const struct found_name *found = context;
    *found->directory = directory;
    memcpy(found->name, name, strlen(name) + 1);
    return 1;
}

int delta_first_name(const struct op *op, const struct inode *inode, uint64_t *directory,
                     char name[FS_NAME_MAX + 1])
{
    int result =
        scan_names(op->fs, op->view, inode, take_name, &(struct found_name){directory, name});
    return result > 0 ? 0 : result == 0 ? -EBADMSG : result;
}

static int compare_inos(const void *a, const void *b)
{
    return compare_u64(((const struct handle *)a)->ino, ((const struct handle *)b)->ino);
}

static bool find_handle(const struct fs_delta *delta, uint64_t ino, uint64_t *number)
{
    struct handle **found = tfind(&(struct handle){.ino = ino}, &delta->handles, compare_inos);
    *number = found ? (*found)->number : 0;
    return found || ino == FS_ROOT;
}

/* Lists the directory's edit. `*number` is the handle of its parent, and becomes its own. */
static int give_handle(struct fs_delta *delta, const struct unknown *unknown, uint64_t *number)
{
    struct handle *handle = malloc(sizeof *handle);
    if (handle)
        *handle = (struct handle){unknown->ino, ++delta->last_handle};
    if (!handle || !tsearch(handle, &delta->handles, compare_inos)) {
        free(handle);
        return -ENOMEM;
    }
    struct fs_edit edit = {.kind = unknown->kind, .directory = *number, .name = unknown->name};
    *number = handle->number;
    return delta_emit(delta, &edit);
}

/* Appends the directory `*ino` to the chain, and sets `*ino` to its parent. */
static int climb(struct fs_delta *delta, uint64_t *ino, struct buffer *chain)
{
    struct unknown unknown = {.ino = *ino, .kind = EDIT_FIND};
    struct inode inode;
    int result = delta_load(&delta->base, *ino, &inode);
    if (result == 0 && inode.attr.mode == 0) {
        unknown.kind = EDIT_MAKE;
        result = delta_load(&delta->op, *ino, &inode);
    }
    if (result == 0 && !S_ISDIR(inode.attr.mode))
        result = -EBADMSG;
    if (result == 0)
        result = delta_first_name(unknown.kind == EDIT_FIND ? &delta->base : &delta->op, &inode,
                                  ino, unknown.name);
    return result < 0 ? result : buffer_append(chain, &unknown, sizeof unknown);
}

int delta_handle_of(struct fs_delta *delta, uint64_t ino, uint64_t *handle)
{
    struct buffer chain = {0};
    struct cycle_detector cycle = {0};
    int result = 0;
    while (result == 0 && !find_handle(delta, ino, handle))
        result = cycle_detected(&cycle, ino) ? -EBADMSG : climb(delta, &ino, &chain);
    const struct unknown *unknowns = chain.data;
    for (size_t i = chain.length / sizeof *unknowns; i-- > 0 && result == 0;)
        result = give_handle(delta, &unknowns[i], handle);
    buffer_free(&chain);
    return result;
}

void delta_free_handles(struct fs_delta *delta)
{
    tdestroy(delta->handles, free);
}
