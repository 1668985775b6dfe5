#include "src/merge/files.h"

#include "src/git/text.h"
#include "src/libgit2/library.h"
#include "src/merge/content.h"
#include "src/merge/findings.h"
#include "src/merge/renames.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

enum {
    CLASH_LISTS_MAX = 100 /* files whose clashing lines are kept; more than anyone is shown */
};

/* A name on one side, and how many conflicts have it. One that two have cannot be settled for
 * both. */
struct claim {
    struct fs_place place;
    size_t count;
    bool is_contested; /* one of them needs more than the transaction's file as it is */
};

struct merger {
    struct plan *plan;
    struct renames renames;
    /* For files that both sides may have renamed. There can be very many, and they must not use
     * up the search that edits depend on. */
    struct renames mutual;
    void *claims; /* a tsearch() tree */
    struct buffer *failures;
};

struct file {
    struct plan *plan;
    struct fs_conflict conflict;
    struct version versions[SIDE_SCRATCH];
    struct error reason;   /* why it cannot be merged, if that needs saying */
    struct buffer clashes; /* likewise */
};

/* Which sides have a part of the file as the merge wants it. */
enum holders {
    NEITHER_HOLDS = 0,
    TRANSACTION_HOLDS = 1,
    LIVE_HOLDS = 2,
    BOTH_HOLD = 3,
};

static int compare_claims(const void *left, const void *right)
{
    const struct fs_place *a = &((const struct claim *)left)->place;
    const struct fs_place *b = &((const struct claim *)right)->place;
    return a->side != b->side ? (int)a->side - (int)b->side : strcmp(a->path, b->path);
}

/* Counts `more` further conflicts at the place. Returns its claim, or NULL if there is none. */
static struct claim *add_claims(struct merger *merger, struct fs_place place, size_t more)
{
    struct claim *made = place.path[0] != '\0' ? calloc(1, sizeof *made) : NULL;
    if (made)
        made->place = place;
    struct claim **found = made ? tsearch(made, &merger->claims, compare_claims) : NULL;
    if (!found || *found != made)
        free(made);
    if (!found && place.path[0] != '\0')
        plan_check(merger->plan, -ENOMEM);
    if (found)
        (*found)->count += more;
    return found ? *found : NULL;
}

/* Works as add_claims() does, and returns the total. */
static size_t count_claims(struct merger *merger, struct fs_place place, size_t more)
{
    const struct claim *claim = add_claims(merger, place, more);
    return claim ? claim->count : 0;
}

static struct fs_place place_of(const struct file *file, enum fs_side side)
{
    return (struct fs_place){side, file->conflict.paths[side]};
}

typedef int comparison(struct plan *plan, const struct version *a, const struct version *b);

static int have_same_mode(struct plan *plan, const struct version *a, const struct version *b)
{
    return a->status.st_mode == b->status.st_mode;
}

/* Returns the enum holders for one part of the file, or a negative errno. */
static int find_holders(const struct file *file, comparison *are_same)
{
    const struct version *versions = file->versions;
    const bool *is_intact = file->conflict.is_intact;
    if (is_intact[SIDE_TRANSACTION] || is_intact[SIDE_LIVE])
        return (is_intact[SIDE_LIVE] ? TRANSACTION_HOLDS : 0) |
               (is_intact[SIDE_TRANSACTION] ? LIVE_HOLDS : 0);
    int result = are_same(file->plan, &versions[SIDE_TRANSACTION], &versions[SIDE_LIVE]);
    if (result != 0)
        return result < 0 ? result : BOTH_HOLD;
    result = are_same(file->plan, &versions[SIDE_BASE], &versions[SIDE_TRANSACTION]);
    if (result != 0)
        return result < 0 ? result : LIVE_HOLDS;
    result = are_same(file->plan, &versions[SIDE_BASE], &versions[SIDE_LIVE]);
    return result < 0 ? result : result > 0 ? TRANSACTION_HOLDS : NEITHER_HOLDS;
}

/* Two files that have no base are merged only to find their clashing lines. */
static int merge_text(struct file *file, struct buffer *merged)
{
    struct buffer texts[SIDE_SCRATCH] = {0};
    bool has_base = S_ISREG(file->versions[SIDE_BASE].status.st_mode);
    int result = 0;
    for (int side = has_base ? SIDE_BASE : SIDE_TRANSACTION; side < SIDE_SCRATCH && result == 0;
         side++)
        result = version_read(file->plan, &file->versions[side], &texts[side]);
    if (result == 0)
        result = text_merge(texts, merged, &file->clashes);
    for (int side = 0; side < SIDE_SCRATCH; side++)
        buffer_free(&texts[side]);
    return result == 0 && !has_base ? -EBUSY : result;
}

static bool has_bytes(struct plan *plan, const struct version *version, const struct buffer *bytes)
{
    struct buffer own = {0};
    bool is_same = (uint64_t)version->status.st_size == bytes->length &&
                   version_read(plan, version, &own) == 0 && own.length == bytes->length &&
                   (own.length == 0 || memcmp(own.data, bytes->data, own.length) == 0);
    buffer_free(&own);
    return is_same;
}

/* Edits the live tree's file in the scratch view, for an outcome that neither side has as it is. If
 * the live tree turns out to have all edits already, it sets `*side` to that instead. */
static int combine(struct file *file, int content, int mode, int labels, enum fs_side *side)
{
    const struct stat *ours = &file->versions[SIDE_TRANSACTION].status;
    const struct stat *theirs = &file->versions[SIDE_LIVE].status;
    if (!S_ISREG(ours->st_mode) || !S_ISREG(theirs->st_mode))
        return error_set(&file->reason, -EBUSY, "not a regular file on both sides");
    struct buffer bytes = {0};
    int result = content & LIVE_HOLDS ? 0
                 : content == NEITHER_HOLDS
                     ? merge_text(file, &bytes)
                     : version_read(file->plan, &file->versions[SIDE_TRANSACTION], &bytes);
    if (result == 0 && mode == NEITHER_HOLDS)
        result = error_set(&file->reason, -EBUSY, "its modes differ");
    if (result == 0 && !(labels & LIVE_HOLDS))
        result = error_set(&file->reason, -EBUSY, "its owners or xattrs differ");
    if (result == 0 && content == NEITHER_HOLDS && (mode & LIVE_HOLDS) &&
        has_bytes(file->plan, &file->versions[SIDE_LIVE], &bytes)) {
        *side = SIDE_LIVE;
        buffer_free(&bytes);
        return 0;
    }
    /* Editing it would change names that the transaction has left alone. */
    if (result == 0 && theirs->st_nlink > 1 &&
        !versions_share_inode(file->plan, &file->versions[SIDE_LIVE],
                              &file->versions[SIDE_TRANSACTION]))
        result = error_set(&file->reason, -EBUSY, "it has further hard links in the live tree");
    if (result == 0)
        result = scratch_rewrite(file->plan, file->conflict.paths[SIDE_LIVE],
                                 content & LIVE_HOLDS ? NULL : &bytes,
                                 mode & LIVE_HOLDS ? theirs->st_mode : ours->st_mode);
    buffer_free(&bytes);
    return result;
}

/* Finds or makes the merged file, for two sides that both have one. Returns 0, -EBUSY for a
 * conflict, or another error. */
static int merge_versions(struct file *file, struct fs_place *merged)
{
    if (S_ISDIR(file->versions[SIDE_TRANSACTION].status.st_mode) ||
        S_ISDIR(file->versions[SIDE_LIVE].status.st_mode))
        return error_set(&file->reason, -EBUSY, "a directory on one side");
    int content = find_holders(file, versions_have_same_content);
    int mode = find_holders(file, have_same_mode);
    int labels = find_holders(file, versions_have_same_labels);
    if (content < 0 || labels < 0)
        return content < 0 ? content : labels;
    int holders = content & mode & labels;
    *merged = place_of(file, holders == TRANSACTION_HOLDS ? SIDE_TRANSACTION : SIDE_LIVE);
    if (holders != NEITHER_HOLDS)
        return 0;
    merged->side = SIDE_SCRATCH;
    return combine(file, content, mode, labels, &merged->side);
}

static bool are_alike(const struct file *file, enum fs_side one, enum fs_side other)
{
    const struct version *a = &file->versions[one];
    const struct version *b = &file->versions[other];
    return have_same_mode(file->plan, a, b) && versions_have_same_labels(file->plan, a, b) > 0 &&
           versions_have_same_content(file->plan, a, b) > 0;
}

/* Whether the side has the file where and as the base has it, even if it has written it anew. */
static bool is_unchanged(const struct file *file, enum fs_side side)
{
    return !file->conflict.is_moved[side] &&
           (file->conflict.is_intact[side] || are_alike(file, SIDE_BASE, side));
}

static void follow_rename(struct merger *merger, struct file *file, enum fs_side side)
{
    struct fs_conflict *conflict = &file->conflict;
    const char *path = renames_follow(&merger->renames, side, conflict->paths[SIDE_BASE]);
    if (!path || count_claims(merger, (struct fs_place){side, path}, 1) > 1)
        return;
    conflict->paths[side] = path;
    conflict->is_moved[side] = true;
    file->versions[side] = version_at(file->plan, place_of(file, side));
}

/* Whether one side has moved the file, and the other has deleted it and made it anew under that
 * very name. The conflict over the new name then stands for this one too. */
static bool is_renamed_alike(struct merger *merger, const struct fs_conflict *conflict)
{
    enum fs_side mover = conflict->is_moved[SIDE_LIVE] ? SIDE_LIVE : SIDE_TRANSACTION;
    enum fs_side other = mover == SIDE_LIVE ? SIDE_TRANSACTION : SIDE_LIVE;
    const char *path = conflict->is_moved[mover] && conflict->paths[other][0] == '\0'
                           ? renames_follow(&merger->mutual, other, conflict->paths[SIDE_BASE])
                           : NULL;
    return path && strcmp(path, conflict->paths[mover]) == 0;
}

/* Two new files of one name have a base if both sides have renamed the same file to it. */
static void find_common_origin(struct merger *merger, struct file *file)
{
    const char *const *paths = file->conflict.paths;
    const char *ours =
        renames_trace_back(&merger->mutual, SIDE_TRANSACTION, paths[SIDE_TRANSACTION]);
    const char *live =
        ours ? renames_trace_back(&merger->mutual, SIDE_LIVE, paths[SIDE_LIVE]) : NULL;
    if (live && strcmp(ours, live) == 0)
        file->versions[SIDE_BASE] = version_at(file->plan, (struct fs_place){SIDE_BASE, live});
}

/* Sets `*merged` to where the outcome is, with an empty path if the file goes. Returns as
 * merge_versions() does. */
static int decide(struct merger *merger, struct file *file, struct fs_place *merged)
{
    const struct fs_conflict *conflict = &file->conflict;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        enum fs_side other = side == SIDE_LIVE ? SIDE_TRANSACTION : SIDE_LIVE;
        const struct claim *claim = add_claims(merger, place_of(file, side), 0);
        if (claim && claim->is_contested)
            return -EBUSY;
        if (conflict->paths[side][0] != '\0')
            continue;
        *merged = place_of(file, side);
        if (conflict->paths[other][0] == '\0' || is_unchanged(file, other))
            return 0;
        if (!conflict->is_moved[other])
            follow_rename(merger, file, side);
        if (conflict->paths[side][0] == '\0')
            return -EBUSY;
    }
    bool is_moved_apart = conflict->is_moved[SIDE_TRANSACTION] && conflict->is_moved[SIDE_LIVE] &&
                          !conflict->is_at_one_name;
    int result = is_moved_apart ? -EBUSY : merge_versions(file, merged);
    if (result != -EBUSY || conflict->paths[SIDE_BASE][0] != '\0')
        return result;
    find_common_origin(merger, file);
    if (file->versions[SIDE_BASE].status.st_mode == 0)
        return result;
    file->reason = (struct error){0};
    file->clashes.length = 0;
    return merge_versions(file, merged);
}

/* The file gets the name that a side has moved it to, and loses the others. */
static void add_steps(const struct file *file, struct fs_place merged)
{
    const struct fs_conflict *conflict = &file->conflict;
    bool has_base = conflict->paths[SIDE_BASE][0] != '\0';
    if (has_base)
        plan_take(file->plan, place_of(file, SIDE_BASE), (struct fs_place){SIDE_LIVE, ""});
    if (merged.path[0] != '\0')
        plan_take(
            file->plan,
            place_of(file, conflict->is_moved[SIDE_TRANSACTION] ? SIDE_TRANSACTION : SIDE_LIVE),
            merged);
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
        plan_add(file->plan, VERB_GUARD, side,
                 conflict->paths[conflict->paths[side][0] != '\0' ? side : SIDE_BASE]);
}

static void add_failure(struct merger *merger, struct file *file,
                        const struct fs_conflict *conflict, int result)
{
    if (result == -ELIBACC)
        (void)git_library_load(&file->reason);
    else if (result == -EILSEQ)
        error_format(&file->reason, "not text");
    else if (result == -E2BIG)
        error_format(&file->reason, "larger than %d MiB, which is the limit for merging",
                     TEXT_BYTES_MAX >> 20);
    else if (result == -EACCES || result == -EPERM || result == -EIO || result == -ENAMETOOLONG ||
             result == -ENOENT)
        error_format(&file->reason, "cannot be merged: %s", strerror(-result));
    else if (result != -EBUSY)
        plan_check(file->plan, result);
    struct buffer *failures = merger->failures;
    if (!plan_check(file->plan, findings_add_conflict(failures, conflict)))
        return;
    struct finding *finding = findings_last(failures);
    finding->reason = file->reason.text[0] != '\0' ? strdup(file->reason.text) : NULL;
    if (failures->length / sizeof *finding <= CLASH_LISTS_MAX) {
        finding->clashes = file->clashes;
        file->clashes = (struct buffer){0};
    }
}

static void merge_file(struct merger *merger, const struct fs_conflict *conflict)
{
    struct file file = {.plan = merger->plan, .conflict = *conflict};
    struct fs_place merged;
    for (enum fs_side side = SIDE_BASE; side < SIDE_SCRATCH; side++)
        file.versions[side] = version_at(file.plan, place_of(&file, side));
    int result = decide(merger, &file, &merged);
    if (result == 0)
        add_steps(&file, merged);
    else
        add_failure(merger, &file, conflict, result);
    buffer_free(&file.clashes);
}

/* Conflicts can share a name if each ends in the transaction's file. That is so if the live tree
 * has the same there, or has the base's file unchanged. */
static void judge_claims(struct merger *merger, const struct fs_conflict *conflict)
{
    struct file file = {.plan = merger->plan, .conflict = *conflict};
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        struct claim *claim = add_claims(merger, place_of(&file, side), 0);
        if (!claim || claim->count < 2 || claim->is_contested)
            continue;
        for (enum fs_side each = SIDE_BASE; each < SIDE_SCRATCH; each++)
            file.versions[each] = version_at(file.plan, place_of(&file, each));
        bool has_base = conflict->paths[SIDE_BASE][0] != '\0';
        claim->is_contested =
            conflict->paths[SIDE_TRANSACTION][0] == '\0' || conflict->paths[SIDE_LIVE][0] == '\0' ||
            !((conflict->is_at_one_name && are_alike(&file, SIDE_TRANSACTION, SIDE_LIVE)) ||
              (has_base && is_unchanged(&file, SIDE_LIVE)));
    }
}

void files_merge(struct session *session, const struct buffer *conflicts, struct buffer *failures)
{
    struct merger merger = {.plan = &session->plan,
                            .renames.session = session,
                            .mutual.session = session,
                            .failures = failures};
    struct fs_conflict conflict;
    struct buffer left = {0};
    for (size_t at = 0; fs_conflict_next(conflicts, &at, &conflict);) {
        if (conflict.kind != CONFLICT_FILE)
            continue;
        if (is_renamed_alike(&merger, &conflict)) {
            plan_take(merger.plan, (struct fs_place){SIDE_BASE, conflict.paths[SIDE_BASE]},
                      (struct fs_place){SIDE_LIVE, ""});
            continue;
        }
        plan_check(merger.plan, buffer_append(&left, &conflict, sizeof conflict));
        for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
            count_claims(&merger, (struct fs_place){side, conflict.paths[side]}, 1);
    }
    const struct fs_conflict *all = left.data;
    for (size_t i = 0; i < left.length / sizeof *all; i++)
        judge_claims(&merger, &all[i]);
    for (size_t i = 0; session->plan.error == 0 && i < left.length / sizeof *all; i++)
        merge_file(&merger, &all[i]);
    buffer_free(&left);
    tdestroy(merger.claims, free);
    renames_free(&merger.renames);
    renames_free(&merger.mutual);
}
