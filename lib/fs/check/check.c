/* Goes through the views of a tree, and reports their problems. */
#include "fs/check/checker.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

int checker_report(struct checker *checker, const char *path, const char *format, ...)
{
    char what[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);

    struct op *op = &checker->op;
    bool repaired = checker->repair && (op->batch.changes.length > 0 || op->batch.error < 0);
    int result = repaired ? store_apply(op->fs->store, &op->batch, CLAIM_DELETE) : 0;
    batch_free(&op->batch);
    checker->problems++;
    struct fs_problem problem = {store_view_info(op->view), path[0] ? path : ".", what,
                                 repaired && result == 0};
    checker->visit(checker->context, &problem);
    return result == -ENOSPC ? 0 : result;
}

char *fs_problem_path(const struct fs_problem *problem)
{
    struct fs_place view = fs_view_place(problem->view);
    char *path;
    return asprintf(&path, "%s%s%s", view.text, view.text[0] ? "/" : "", problem->path) < 0 ? NULL
                                                                                            : path;
}

bool fs_problem_is_in_history(const struct fs_problem *problem)
{
    const struct view_info *view = problem->view;
    return view->kind != VIEW_LIVE &&
           (view->kind == VIEW_POINT || view->kind == VIEW_SHELVED || view->name[0] == '\0');
}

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

/* Those that are still unreadable in this view are noted again. */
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

/* `*sound` is the view that was checked last, if its shape is sound, or else NULL. */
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
        result = check_view(&checker, view, &sound);
    store_forget_searches();
    store_unlock_write(store);
    batch_free(&checker.op.batch);
    buffer_free(&checker.previous_families);
    buffer_free(&checker.pending);
    buffer_free(&checker.unreadable);
    free(checker.chunk);
    return result;
}
