/* Reporting the problems that the check finds, and applying their repairs. */
#include "fs/check.h"
#include "fs/check/checker.h"
#include "fs/core/op.h"
#include "fs/reserved.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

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

int checker_add_unreadable(struct checker *checker, uint64_t ino)
{
    return buffer_append(&checker->unreadable, &ino, sizeof ino);
}

char *fs_problem_path(const struct fs_problem *problem)
{
    struct fs_short_path view = fs_view_path(problem->view);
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
