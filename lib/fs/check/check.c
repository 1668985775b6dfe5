/* Runs the check over all views of a tree, from the live one to the oldest. */
#include "fs/check.h"
#include "fs/check/checker.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* Reads the members of one file, if the view has it. */
static int check_file(struct checker *checker, uint64_t ino)
{
    struct inode inode;
    struct buffer path = {0};
    char number[32];
    int result = inode_load(checker->op.view, ino, &inode);
    if (result < 0)
        return result == -ESTALE ? 0 : result;
    snprintf(number, sizeof number, "#%" PRIu64, ino);
    bool has_path = inode_path(checker->op.fs, checker->op.view, ino, &path) == 0 &&
                    buffer_append(&path, "", 1) == 0;
    result = check_members(
        checker, &(struct family){.ino = ino, .path = has_path ? path.data : number}, &inode);
    buffer_free(&path);
    return result;
}

/* Reads the files that had unreadable data in the view before, or whose differing data could not be
 * read. check_members() adds those that are unreadable in this view back to the list. */
static int check_unreadable(struct checker *checker)
{
    struct buffer list = checker->unreadable;
    checker->unreadable = (struct buffer){0};
    buffer_sort(&list, sizeof(uint64_t));
    const uint64_t *inos = list.data;
    int result = 0;
    for (size_t i = 0; i < list.length / sizeof *inos && result == 0; i++)
        result = i > 0 && inos[i - 1] == inos[i] ? 0 : check_file(checker, inos[i]);
    buffer_free(&list);
    return result;
}

/* Checks one view. `*sound` is the view that was checked before it if that one is sound, or else
 * NULL. The call updates it for the next view. */
static int check_view(struct checker *checker, struct view *view, const struct view **sound)
{
    checker->op.view = view;
    checker->problems = checker->data_problems = 0;
    bool is_proved = *sound && check_changes(checker, *sound);
    if (!is_proved)
        checker->unreadable.length = 0;
    int result = is_proved ? check_unreadable(checker) : check_tree(checker);
    *sound = checker->problems == checker->data_problems ? view : NULL;
    return result;
}

/* A crash can leave the transaction of fs_build_begin(), which is sound only at its end. Nothing
 * can reach it, and the next open for writing drops it. */
static bool is_half_built(const struct view_info *view)
{
    return view->name[0] == '\0' && (view->flags & VIEW_INCOMPLETE);
}

int fs_check(struct store *store, struct container *container, bool repair,
             fs_problem_visitor *visit, void *context)
{
    struct fs fs = {.store = store, .container = container, .chunk_bytes = store_value_max(store)};
    struct checker checker = {.op = {.fs = &fs, .now = fs_now(&fs)},
                              .repair = repair,
                              .visit = visit,
                              .context = context,
                              .chunk = malloc(fs.chunk_bytes)};
    const struct view *sound = NULL;
    store_lock_write(store);
    struct view *view = store_view(container, LIVE_VIEW);
    int result = checker.chunk ? check_view(&checker, view, &sound) : -ENOMEM;
    checker.repair = false;
    store_remember_searches();
    while (result == 0 && (view = store_view_before(container, store_view_info(view)->id)))
        result = is_half_built(store_view_info(view)) ? 0 : check_view(&checker, view, &sound);
    store_forget_searches();
    store_unlock_write(store);
    batch_free(&checker.op.batch);
    buffer_free(&checker.previous_families);
    buffer_free(&checker.pending);
    buffer_free(&checker.unreadable);
    free(checker.chunk);
    return result;
}
