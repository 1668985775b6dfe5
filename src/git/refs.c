#include "src/git/refs.h"

#include "src/git/packed_refs.h"
#include "src/git/paths.h"

#include <search.h>
#include <stdlib.h>

enum {
    SYMBOLIC_DEPTH_MAX = 5 /* as in git */
};

struct refs {
    void *by_name;     /* a tree for tsearch() */
    struct buffer all; /* pointers to struct ref */
    struct packed_refs packed[VERSIONS];
    struct ref stand_in;
};

static int by_name(const void *left, const void *right)
{
    return strcmp(((const struct ref *)left)->name, ((const struct ref *)right)->name);
}

static const char *id_of(struct repo *repo, struct packed_ref record)
{
    return record.length > 0 ? repo_format(repo, "%.*s", (int)record.id_length, record.text) : NULL;
}

struct ref *refs_find(const struct repo *repo, const char *name)
{
    struct ref **found = tfind(&(struct ref){.name = name}, &repo->refs->by_name, by_name);
    return found ? *found : NULL;
}

struct ref *refs_get(struct repo *repo, const char *name)
{
    struct refs *refs = repo->refs;
    struct ref *ref = refs_find(repo, name);
    if (ref)
        return ref;
    ref = repo_own(repo, calloc(1, sizeof *ref));
    if (!ref)
        return &refs->stand_in;
    ref->name = name;
    for (enum fs_side side = SIDE_BASE; side <= SIDE_LIVE; side++) {
        bool is_as_base = side != SIDE_BASE && !repo_has_changed(repo, side, name);
        ref->loose[side] = is_as_base ? ref->loose[SIDE_BASE] : repo_read_line(repo, side, name);
        ref->values[side] = ref->loose[side]
                                ? ref->loose[side]
                                : id_of(repo, packed_refs_find(&refs->packed[side], name));
    }
    ref->result = ref->values[SIDE_LIVE];
    if (!tsearch(ref, &refs->by_name, by_name))
        repo_own(repo, NULL);
    repo_list(repo, &refs->all, ref);
    return ref;
}

struct ref *refs_at(const struct repo *repo, size_t index)
{
    struct ref **all = repo->refs->all.data;
    return index < repo->refs->all.length / sizeof(void *) ? all[index] : NULL;
}

/* A ref's name becomes a path, so it must stay below refs/. */
static bool is_ref_name(const char *name)
{
    return strncmp(name, "refs/", 5) == 0 && !strstr(name, "..") && !strstr(name, "//") &&
           !strstr(name, "/.") && !git_has_suffix(name, "/") && !git_has_suffix(name, ".lock");
}

static void read_loose_changes(struct repo *repo, enum fs_side side)
{
    size_t count;
    const struct changed_name *changes = repo_changes(repo, side, "", &count);
    for (size_t i = 0; i < count; i++) {
        const char *name = changes[i].name, *own = name;
        if (strncmp(name, "worktrees/", 10) == 0 && strchr(name + 10, '/'))
            own = strchr(name + 10, '/') + 1;
        if (is_ref_name(own))
            refs_get(repo, name);
    }
}

static void read_packed_changes(struct repo *repo, enum fs_side side)
{
    const struct packed_refs *base = &repo->refs->packed[SIDE_BASE];
    const struct packed_refs *file = &repo->refs->packed[side];
    struct packed_ref old = packed_refs_at(base, base->start);
    struct packed_ref new = packed_refs_at(file, file->start);
    while (old.length > 0 || new.length > 0) {
        int order = old.length == 0 ? 1 : new.length == 0 ? -1 : packed_ref_compare(&old, &new);
        if (!packed_ref_equals(&old, &new)) {
            const struct packed_ref *record = order < 0 ? &old : &new;
            const char *name = repo_format(repo, "%.*s", (int)record->name_length, record->name);
            if (is_ref_name(name))
                refs_get(repo, name);
        }
        if (order <= 0)
            old = packed_refs_at(base, old.text + old.length);
        if (order >= 0)
            new = packed_refs_at(file, new.text + new.length);
    }
}

bool refs_open(struct repo *repo)
{
    repo->refs = repo_own(repo, calloc(1, sizeof *repo->refs));
    if (!repo->refs)
        return false;
    repo->refs->stand_in.name = "HEAD";
    for (enum fs_side side = SIDE_BASE; side <= SIDE_LIVE; side++)
        packed_refs_open(repo, side, &repo->refs->packed[side]);
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        read_loose_changes(repo, side);
        if (repo_has_changed(repo, side, "packed-refs"))
            read_packed_changes(repo, side);
    }
    return true;
}

static void leave(void *ref)
{
}

void refs_close(struct repo *repo)
{
    if (!repo->refs)
        return;
    tdestroy(repo->refs->by_name, leave);
    buffer_free(&repo->refs->all);
    for (size_t side = 0; side < VERSIONS; side++)
        packed_refs_close(&repo->refs->packed[side]);
}

static const char *value_of(const struct ref *ref, enum fs_side side)
{
    return side == SIDE_SCRATCH ? ref->result : ref->values[side];
}

struct ref *refs_target(struct repo *repo, struct ref *ref, enum fs_side side)
{
    for (int depth = 0; depth < SYMBOLIC_DEPTH_MAX; depth++) {
        const char *value = value_of(ref, side);
        if (!value || strncmp(value, "ref: ", 5) != 0 || !is_ref_name(value + 5))
            break;
        ref = refs_get(repo, value + 5);
    }
    return ref;
}

const char *refs_resolve(struct repo *repo, struct ref *ref, enum fs_side side)
{
    const char *value = value_of(refs_target(repo, ref, side), side);
    return ref_is_id(value) ? value : NULL;
}

bool ref_is_id(const char *value)
{
    size_t length = value ? strspn(value, "0123456789abcdef") : 0;
    return (length == 40 || length == 64) && value[length] == '\0';
}

bool ref_has_changed(const struct ref *ref, enum fs_side side)
{
    return !same_text(ref->values[side], ref->values[SIDE_BASE]);
}

void ref_settle(struct ref *ref, const char *result)
{
    ref->result = result;
    ref->is_settled = true;
}

/* The result's packed-refs is the live tree's, with the records that the transaction has packed and
 * that still hold, and without those of deleted refs. Returns the ref's record in it. */
static struct packed_ref choose_record(struct repo *repo, const struct ref *ref,
                                       struct buffer *edits)
{
    struct packed_ref records[VERSIONS];
    for (size_t side = 0; side < VERSIONS; side++)
        records[side] = packed_refs_find(&repo->refs->packed[side], ref->name);
    struct packed_ref record = records[SIDE_LIVE];
    if (!ref->result)
        record.length = 0;
    else if (!packed_ref_equals(&records[SIDE_BASE], &records[SIDE_TRANSACTION]) &&
             same_text(id_of(repo, records[SIDE_TRANSACTION]), ref->result))
        record = records[SIDE_TRANSACTION];
    if (!packed_ref_equals(&record, &records[SIDE_LIVE])) {
        plan_check(repo->plan, buffer_append(edits, &record, sizeof record));
        repo_guard(repo, SIDE_LIVE, ref->name);
    }
    return record;
}

/* Returns whether the live tree's file changes. */
static bool write_loose(struct repo *repo, const struct ref *ref, struct packed_ref record)
{
    const char *const *loose = ref->loose;
    bool was_packed = !loose[SIDE_TRANSACTION] || !loose[SIDE_LIVE];
    const char *wanted =
        was_packed && same_text(id_of(repo, record), ref->result) ? NULL : ref->result;
    /* A name that no side has a file for may be a directory of other refs. */
    if (!wanted && !loose[SIDE_BASE] && !loose[SIDE_TRANSACTION] && !loose[SIDE_LIVE])
        return false;
    repo_guard(repo, SIDE_TRANSACTION, ref->name);
    bool changes = !same_text(wanted, loose[SIDE_LIVE]);
    if (changes || !same_text(loose[SIDE_TRANSACTION], loose[SIDE_BASE]))
        repo_guard(repo, SIDE_LIVE, ref->name);
    if (!changes && (wanted || !S_ISDIR(repo_stat(repo, SIDE_TRANSACTION, ref->name).st_mode))) {
        repo_step(repo, VERB_KEEP, SIDE_LIVE, ref->name);
    } else if (same_text(wanted, loose[SIDE_TRANSACTION])) {
        repo_step(repo, VERB_KEEP, SIDE_TRANSACTION, ref->name);
    } else {
        repo_step(repo, VERB_KEEP, SIDE_LIVE, ref->name);
        if (wanted)
            repo_write(repo, ref->name, 0, repo_format(repo, "%s\n", wanted), strlen(wanted) + 1);
        else
            repo_remove(repo, ref->name);
    }
    return changes;
}

void refs_write(struct repo *repo)
{
    struct buffer edits = {0};
    bool changes = false;
    const struct ref *ref;
    for (size_t i = 0; (ref = refs_at(repo, i)); i++) {
        struct packed_ref record = choose_record(repo, ref, &edits);
        changes |= !ref->is_covered && write_loose(repo, ref, record);
        for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
            if (ref_is_id(ref->result) && !same_text(ref->result, ref->values[opposite(side)]))
                repo_list(repo, &repo->needs[side], ref->result);
    }
    repo_step(repo, VERB_KEEP, SIDE_LIVE, "packed-refs");
    repo_guard(repo, SIDE_TRANSACTION, "packed-refs");
    if (edits.length > 0) {
        repo_guard(repo, SIDE_LIVE, "packed-refs");
        packed_refs_write(repo, repo->refs->packed, &edits);
    } else if (changes) {
        repo_step(repo, VERB_GUARD, SIDE_LIVE, "packed-refs");
    }
    buffer_free(&edits);
}
