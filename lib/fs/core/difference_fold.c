/* Folding the trees that were added or deleted whole. */
#include "fs/diff.h"

#include <string.h>
#include <sys/stat.h>

static struct fs_file_state *state_of(struct fs_difference *difference)
{
    return difference->letter == 'A' ? &difference->new : &difference->old;
}

/* Counts what follows the directory at `top` and belongs to it, and clears those letters. A sibling
 * such as "top.txt" is sorted between a directory and its contents. */
static void fold_tree(struct fs_difference *top, const struct fs_difference *end)
{
    size_t length = strlen(top->path);
    for (struct fs_difference *each = top + 1;
         each < end && strncmp(each->path, top->path, length) == 0 &&
         (unsigned char)each->path[length] <= '/';
         each++) {
        if (each->letter != top->letter || each->path[length] != '/')
            continue;
        state_of(top)->size += S_ISDIR(state_of(each)->mode) ? state_of(each)->size : 1;
        each->letter = '\0';
    }
}

void fs_differences_fold(struct buffer *array)
{
    struct fs_difference *all = array->data;
    size_t count = array->length / sizeof *all;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if ((all[i].letter == 'A' || all[i].letter == 'D') && S_ISDIR(state_of(&all[i])->mode))
            fold_tree(&all[i], all + count);
        if (all[i].letter != '\0')
            all[kept++] = all[i];
    }
    array->length = kept * sizeof *all;
}
