#include "src/review/git_news.h"

#include "base/set.h"
#include "base/text.h"
#include "src/cli/paths.h"
#include "src/libgit2/calls.h"
#include "src/libgit2/library.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    OLD,
    NEW,
    SIDES
};

enum {
    COMMITS_MAX = 1000
};

/* The functions here return 0, or a negative number after any failure. */
struct reading {
    git_repository *repositories[SIDES]; /* the old one may be NULL */
    git_odb *old_objects;                /* or NULL */
    struct buffer names;                 /* char *, of the refs to compare */
    struct set seen;                     /* the first bytes of the ids of new commits */
    struct git_news *news;
};

static int open_repository(const char *directory, git_repository **repository)
{
    git_config *empty = NULL;
    int result = git.repository_open_bare(repository, directory);
    if (result == 0)
        result = git.config_new(&empty);
    if (result == 0)
        result = git.repository_set_config(*repository, empty);
    git.config_free(empty);
    return result;
}

/* --- Commits --- */

/* Adds the commit and its ancestors, as far as the old repository lacks them. A commit that is
 * missing is no failure, since a shallow clone has such parents. */
static int add_commits(struct reading *reading, const git_oid *id)
{
    uint64_t key;
    git_commit *commit;
    memcpy(&key, id->id, sizeof key);
    if (set_has(&reading->seen, key) ||
        (reading->old_objects &&
         git.odb_exists_ext(reading->old_objects, id, GIT_ODB_LOOKUP_NO_REFRESH) == 1) ||
        git.commit_lookup(&commit, reading->repositories[NEW], id) < 0)
        return 0;
    bool has_room = reading->seen.count < COMMITS_MAX;
    reading->news->has_more_commits |= !has_room;
    int result = has_room ? set_add(&reading->seen, key) : 0;
    bool is_added = result > 0;
    for (unsigned i = 0; is_added && result >= 0 && i < git.commit_parentcount(commit); i++)
        result = add_commits(reading, git.commit_parent_id(commit, i));
    if (is_added && result >= 0) {
        struct news_line line = {0};
        const char *subject = git.commit_summary(commit);
        memcpy(line.id, git.oid_tostr_s(id), sizeof line.id - 1);
        text_truncate(line.text, sizeof line.text, subject ? subject : "");
        result = buffer_append(&reading->news->commits, &line, sizeof line);
    }
    git.commit_free(commit);
    return result < 0 ? result : 0;
}

/* --- Refs --- */

struct ref_value {
    bool exists, is_id;
    git_oid id;
    char text[100]; /* a short id, or the name of the ref that it leads to */
};

static const char *after_prefix(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static void spell_ref(char *text, size_t size, const char *name)
{
    static const char *const kinds[][2] = {{"refs/heads/", "branch "},
                                           {"refs/tags/", "tag "},
                                           {"refs/remotes/", "remote branch "},
                                           {"", ""}};
    size_t i = 0;
    while (!after_prefix(name, kinds[i][0]))
        i++;
    size_t used = (size_t)snprintf(text, size, "%s", kinds[i][1]);
    text_truncate(text + used, size - used, after_prefix(name, kinds[i][0]));
}

static int read_ref(git_repository *repository, const char *name, struct ref_value *value)
{
    git_reference *ref;
    *value = (struct ref_value){0};
    int result = repository ? git.reference_lookup(&ref, repository, name) : GIT_ENOTFOUND;
    if (result != 0)
        return result == GIT_ENOTFOUND || result == GIT_EINVALIDSPEC ? 0 : -1;
    const git_oid *id = git.reference_target(ref);
    value->exists = true;
    value->is_id = id != NULL;
    if (id) {
        value->id = *id;
        snprintf(value->text, sizeof value->text, "%.7s", git.oid_tostr_s(id));
    } else {
        spell_ref(value->text, sizeof value->text, git.reference_symbolic_target(ref));
    }
    git.reference_free(ref);
    return 0;
}

/* Returns how many commits a branch had that it no longer has, or 0 if that cannot be told. */
static size_t count_dropped(const struct reading *reading, const char *name,
                            const struct ref_value values[SIDES])
{
    size_t gained, dropped;
    return after_prefix(name, "refs/heads/") && values[OLD].is_id && values[NEW].is_id &&
                   git.graph_ahead_behind(&gained, &dropped, reading->repositories[NEW],
                                          &values[NEW].id, &values[OLD].id) == 0
               ? dropped
               : 0;
}

static int add_ref(struct reading *reading, const char *name)
{
    struct ref_value values[SIDES];
    const struct ref_value *old = &values[OLD], *new = &values[NEW];
    if (read_ref(reading->repositories[OLD], name, &values[OLD]) < 0 ||
        read_ref(reading->repositories[NEW], name, &values[NEW]) < 0)
        return -1;
    if (strcmp(old->text, new->text) == 0 && memcmp(&old->id, &new->id, sizeof old->id) == 0)
        return 0;
    size_t dropped = count_dropped(reading, name, values);
    struct news_line line = {.is_loss = !new->exists || dropped > 0};
    spell_ref(line.text, sizeof old->text, name);
    char *end = line.text + strlen(line.text);
    size_t room = sizeof line.text - strlen(line.text);
    if (!new->exists)
        snprintf(end, room, ": deleted, was %s", old->text);
    else if (!old->exists)
        snprintf(end, room, ": new, at %s", new->text);
    else if (dropped > 0)
        snprintf(end, room, ": %.7s -> %.7s, which drops %zu commit%s", old->text, new->text,
                 dropped, dropped == 1 ? "" : "s");
    else
        snprintf(end, room, ": %.70s -> %.70s", old->text, new->text);
    int result = buffer_append(&reading->news->refs, &line, sizeof line);
    return result == 0 && new->is_id ? add_commits(reading, &new->id) : result;
}

static int add_name(const char *name, void *names)
{
    char *copy = strdup(name);
    if (copy && buffer_append(names, &copy, sizeof copy) == 0)
        return 0;
    free(copy);
    return -1;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static int compare_refs(struct reading *reading, const struct buffer *names, bool compares_all)
{
    int result = add_name("HEAD", &reading->names);
    for (const char *name = NULL; result == 0 && (name = paths_next(names, name));)
        result = add_name(name, &reading->names);
    for (int side = OLD; side < SIDES && result == 0; side++)
        if (compares_all && reading->repositories[side])
            result =
                git.reference_foreach_name(reading->repositories[side], add_name, &reading->names);
    char **all = reading->names.data;
    size_t count = reading->names.length / sizeof *all;
    if (count > 1)
        qsort(all, count, sizeof *all, compare_names);
    for (size_t i = 0; i < count && result == 0; i++)
        if (i == 0 || strcmp(all[i - 1], all[i]) != 0)
            result = add_ref(reading, all[i]);
    for (size_t i = 0; i < count; i++)
        free(all[i]);
    return result;
}

void git_news_read(char *const directories[2], const struct buffer *names, bool compares_all,
                   struct git_news *news)
{
    struct reading reading = {.news = news};
    if (!git_library_load(NULL))
        return;
    int result = open_repository(directories[NEW], &reading.repositories[NEW]);
    if (result == 0 && access(directories[OLD], F_OK) == 0)
        result = open_repository(directories[OLD], &reading.repositories[OLD]);
    if (result == 0 && reading.repositories[OLD])
        result = git.repository_odb(&reading.old_objects, reading.repositories[OLD]);
    if (result < 0 || compare_refs(&reading, names, compares_all) < 0)
        git_news_free(news);
    git.odb_free(reading.old_objects);
    for (int side = OLD; side < SIDES; side++)
        git.repository_free(reading.repositories[side]);
    buffer_free(&reading.names);
    set_free(&reading.seen);
}

void git_news_free(struct git_news *news)
{
    buffer_free(&news->refs);
    buffer_free(&news->commits);
    *news = (struct git_news){0};
}
