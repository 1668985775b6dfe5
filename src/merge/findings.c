#include "src/merge/findings.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void finding_free(struct finding *finding)
{
    free(finding->path);
    free(finding->reason);
    free(finding->moved_to[0]);
    free(finding->moved_to[1]);
    buffer_free(&finding->clashes);
}

int findings_add(struct buffer *findings, enum finding_kind kind, const char *path,
                 const char *reason)
{
    struct finding finding = {
        .kind = kind, .path = strdup(path), .reason = reason ? strdup(reason) : NULL};
    if (finding.path && (finding.reason || !reason) &&
        buffer_append(findings, &finding, sizeof finding) == 0)
        return 0;
    finding_free(&finding);
    return -ENOMEM;
}

struct finding *findings_last(const struct buffer *findings)
{
    return (struct finding *)findings->data + findings->length / sizeof(struct finding) - 1;
}

static enum finding_kind kind_of(const struct fs_conflict *conflict)
{
    bool is_in_transaction = conflict->paths[SIDE_TRANSACTION][0] != '\0';
    bool is_in_live = conflict->paths[SIDE_LIVE][0] != '\0';
    if (conflict->kind == CONFLICT_READ || conflict->kind == CONFLICT_ATTRIBUTES)
        return conflict->kind == CONFLICT_READ ? FINDING_READ : FINDING_ATTRIBUTES;
    if (conflict->kind == CONFLICT_MOVED)
        return FINDING_MOVED;
    if (!is_in_transaction || !is_in_live)
        return is_in_live          ? FINDING_DELETED_IN_TRANSACTION
               : is_in_transaction ? FINDING_DELETED_IN_LIVE
                                   : FINDING_DELETED_IN_BOTH;
    if (conflict->paths[SIDE_BASE][0] == '\0')
        return FINDING_MADE;
    return conflict->is_moved[SIDE_TRANSACTION] && conflict->is_moved[SIDE_LIVE] ? FINDING_MOVED
                                                                                 : FINDING_CHANGED;
}

int findings_add_conflict(struct buffer *findings, const struct fs_conflict *conflict)
{
    bool is_moved = conflict->is_moved[SIDE_TRANSACTION] || conflict->is_moved[SIDE_LIVE];
    int result =
        findings_add(findings, kind_of(conflict),
                     is_moved ? conflict->paths[SIDE_BASE] : fs_conflict_path(conflict), NULL);
    for (int side = SIDE_TRANSACTION; side <= SIDE_LIVE && result == 0; side++)
        if (conflict->is_moved[side] &&
            !(findings_last(findings)->moved_to[side - SIDE_TRANSACTION] =
                  strdup(conflict->paths[side])))
            result = -ENOMEM;
    return result;
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct finding *)a)->path, ((const struct finding *)b)->path);
}

static int by_path_and_kind(const void *a, const void *b)
{
    int order = by_path(a, b);
    return order != 0
               ? order
               : (int)((const struct finding *)a)->kind - (int)((const struct finding *)b)->kind;
}

void finding_take_details(struct finding *to, struct finding *from)
{
    if (to->reason || to->clashes.length > 0)
        return;
    to->reason = from->reason;
    buffer_free(&to->clashes);
    to->clashes = from->clashes;
    from->reason = NULL;
    from->clashes = (struct buffer){0};
}

void findings_sort(struct buffer *findings)
{
    struct finding *all = findings->data;
    size_t count = findings->length / sizeof *all;
    size_t kept = 0;
    if (count > 1)
        qsort(all, count, sizeof *all, by_path_and_kind);
    for (size_t i = 0; i < count; i++) {
        if (kept == 0 || by_path(&all[kept - 1], &all[i]) != 0) {
            all[kept++] = all[i];
            continue;
        }
        finding_take_details(&all[kept - 1], &all[i]);
        finding_free(&all[i]);
    }
    findings->length = kept * sizeof *all;
}

static int has_path(const void *path, const void *finding)
{
    return strcmp(path, ((const struct finding *)finding)->path);
}

struct finding *findings_find(const struct buffer *findings, const char *path)
{
    size_t count = findings->length / sizeof(struct finding);
    return count > 0 ? bsearch(path, findings->data, count, sizeof(struct finding), has_path)
                     : NULL;
}

void findings_free(struct buffer *findings)
{
    struct finding *all = findings->data;
    for (size_t i = 0; i < findings->length / sizeof *all; i++)
        finding_free(&all[i]);
    buffer_free(findings);
}
