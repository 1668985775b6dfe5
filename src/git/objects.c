#include "src/git/objects.h"

#include "base/arith.h"
#include "src/git/text.h"
#include "src/libgit2/library.h"

#include <errno.h>
#include <stdlib.h>

struct objects {
    /* The repository's only backend. With libgit2's own, writing an object that some view has would
     * only set that file's time, and in a view that must not be changed. */
    git_odb_backend backend;
    struct repo *repo;
    const char *obstacle;
    git_odb *views[SIDES]; /* each is opened on first need */
    git_odb *all;
    git_repository *repository;
    const char *shallow; /* the ids of the commits whose parents have not been fetched */
};

const char *objects_failure(struct repo *repo)
{
    const git_error *error = git.error_last();
    return repo_format(repo, "%s", error ? error->message : "no reason given");
}

bool objects_succeed(struct repo *repo, int result)
{
    if (result >= 0)
        return true;
    int code = errno == ENOSPC || errno == ENOMEM || errno == EACCES ? errno : EIO;
    if (repo->plan->error == 0)
        plan_explain(repo->plan, repo->paths[SIDE_TRANSACTION], "libgit2 has failed: %s",
                     objects_failure(repo));
    return plan_check(repo->plan, -code);
}

bool objects_parse_id(const char *text, git_oid *id)
{
    return text && strlen(text) == 2 * sizeof id->id && git.oid_fromstr(id, text) == 0;
}

/* Returns the objects of one view, or NULL if it has none. */
static git_odb *view_of(struct objects *objects, enum fs_side side)
{
    git_odb **view = &objects->views[side];
    if (*view)
        return *view;
    const char *path = repo_locate(objects->repo, side, "objects");
    git_odb_backend *loose;
    if (side != SIDE_SCRATCH)
        git.odb_open(view, path);
    else if (git.odb_new(view) == 0 && git.odb_backend_loose(&loose, path, -1, 0, 0, 0) == 0 &&
             git.odb_add_backend(*view, loose, 1) < 0)
        loose->free(loose);
    return *view;
}

bool objects_has(struct repo *repo, enum fs_side side, const git_oid *id)
{
    git_odb *view = view_of(repo->objects, side);
    return view && git.odb_exists_ext(view, id, GIT_ODB_LOOKUP_NO_REFRESH) == 1;
}

static git_odb *view_with(struct repo *repo, const git_oid *id)
{
    static const enum fs_side order[] = {SIDE_LIVE, SIDE_TRANSACTION, SIDE_SCRATCH, SIDE_BASE};
    for (size_t i = 0; i < COUNT_OF(order); i++)
        if (objects_has(repo, order[i], id))
            return repo->objects->views[order[i]];
    return NULL;
}

git_odb_object *objects_read(struct repo *repo, const git_oid *id)
{
    git_odb *view = view_with(repo, id);
    git_odb_object *object;
    return view && git.odb_read(&object, view, id) == 0 ? object : NULL;
}

bool objects_read_blob(struct repo *repo, const git_oid *id, struct buffer *bytes)
{
    git_odb *view = view_with(repo, id);
    git_odb_object *blob;
    git_object_t type;
    size_t size;
    if (!view || git.odb_read_header(&size, &type, view, id) < 0 || size > TEXT_BYTES_MAX ||
        git.odb_read(&blob, view, id) < 0)
        return false;
    int result = buffer_append(bytes, git.odb_object_data(blob), git.odb_object_size(blob));
    git.odb_object_free(blob);
    return plan_check(repo->plan, result);
}

bool objects_write(struct repo *repo, git_object_t type, const void *bytes, size_t length,
                   git_oid *id)
{
    git_odb *scratch = view_of(repo->objects, SIDE_SCRATCH);
    return repo->plan->error == 0 &&
           objects_succeed(repo, scratch ? git.odb_write(id, scratch, bytes, length, type) : -1);
}

/* Removes the lines "parent ID" that follow a commit's first line. Returns the new length. */
static size_t drop_parents(char *commit, size_t length)
{
    char *first = strchrnul(commit, '\n'), *rest = first;
    while (strncmp(rest, "\nparent ", 8) == 0)
        rest = strchrnul(rest + 1, '\n');
    memmove(first, rest, length + 1 - (size_t)(rest - commit));
    return length - (size_t)(rest - first);
}

/* libgit2 does not know shallow clones, so it is shown their first commits without parents. */
static int read_any(void **bytes, size_t *length, git_object_t *type, git_odb_backend *backend,
                    const git_oid *id)
{
    struct objects *objects = (struct objects *)backend;
    git_odb_object *object = objects_read(objects->repo, id);
    if (!object)
        return GIT_ENOTFOUND;
    *type = git.odb_object_type(object);
    *length = git.odb_object_size(object);
    char *copy = git.odb_backend_data_alloc(backend, *length + 1);
    if (copy) {
        *(char *)mempcpy(copy, git.odb_object_data(object), *length) = '\0';
        if (*type == GIT_OBJECT_COMMIT && strstr(objects->shallow, git.oid_tostr_s(id)))
            *length = drop_parents(copy, *length);
    }
    git.odb_object_free(object);
    *bytes = copy;
    return copy ? 0 : GIT_ERROR;
}

static int write_to_scratch(git_odb_backend *backend, const git_oid *id, const void *bytes,
                            size_t length, git_object_t type)
{
    git_oid written;
    return objects_write(((struct objects *)backend)->repo, type, bytes, length, &written)
               ? 0
               : GIT_ERROR;
}

static void leave(git_odb_backend *backend)
{
}

static git_config *open_configuration(struct repo *repo, enum fs_side side, bool for_user)
{
    git_config *config = NULL;
    if (!for_user || git.config_open_default(&config) < 0)
        git.config_new(&config);
    if (config && git.config_add_file_ondisk(config, repo_locate(repo, side, "config"),
                                             GIT_CONFIG_LEVEL_LOCAL, NULL, 0) == 0)
        return config;
    git.config_free(config);
    return NULL;
}

const char *objects_setting(struct repo *repo, enum fs_side side, const char *key, bool for_user)
{
    git_config *config = open_configuration(repo, side, for_user);
    git_config_entry *entry = NULL;
    const char *value = NULL;
    if (config && git.config_get_entry(&entry, config, key) == 0 && entry->value)
        value = repo_format(repo, "%s", entry->value);
    git.config_entry_free(entry);
    git.config_free(config);
    return value;
}

static int check_extension(const git_config_entry *entry, void *context)
{
    static const char *const harmless[] = {
        "noop",           "noop-v1",           "partialclone",      "preciousobjects",
        "worktreeconfig", "relativeworktrees", "objectformat=sha1", "refstorage=files"};
    struct objects *objects = context;
    if (strncmp(entry->name, "extensions.", strlen("extensions.")) != 0)
        return 0;
    const char *name = entry->name + strlen("extensions.");
    const char *setting =
        repo_format(objects->repo, "%s=%s", name, entry->value ? entry->value : "true");
    for (size_t i = 0; i < COUNT_OF(harmless); i++)
        if (strcmp(name, harmless[i]) == 0 || strcmp(setting, harmless[i]) == 0)
            return 0;
    objects->obstacle =
        repo_format(objects->repo, "libgit2 cannot read a repository with extensions.%s", setting);
    return 0;
}

static void check_format(struct objects *objects, enum fs_side side)
{
    git_config *config = open_configuration(objects->repo, side, false);
    if (!config || git.config_foreach(config, check_extension, objects) < 0)
        objects->obstacle = repo_format(objects->repo, "libgit2 cannot read the configuration (%s)",
                                        objects_failure(objects->repo));
    git.config_free(config);
}

static int assemble(struct objects *objects)
{
    git_config *empty = NULL;
    /* A partial clone lacks blobs that its trees name, and read_any() alters some commits. */
    git.libgit2_opts(GIT_OPT_ENABLE_STRICT_OBJECT_CREATION, 0);
    git.libgit2_opts(GIT_OPT_ENABLE_STRICT_HASH_VERIFICATION, 0);
    /* The merge of the indexes needs the same blobs as that of the commits. */
    git.libgit2_opts(GIT_OPT_SET_CACHE_OBJECT_LIMIT, GIT_OBJECT_BLOB, (size_t)(64 * KIB));
    int result = git.odb_new(&objects->all);
    if (result == 0)
        result = git.odb_add_backend(objects->all, &objects->backend, 1);
    if (result == 0)
        result = git.repository_wrap_odb(&objects->repository, objects->all);
    if (result == 0)
        result = git.config_new(&empty);
    if (result == 0)
        result = git.repository_set_config(objects->repository, empty);
    git.config_free(empty);
    return result;
}

const char *objects_open(struct repo *repo)
{
    if (repo->objects)
        return repo->objects->obstacle;
    struct objects *objects = repo->objects = repo_own(repo, calloc(1, sizeof *objects));
    struct error error;
    if (!objects)
        return strerror(ENOMEM);
    if (S_ISLNK(repo_stat(repo, SIDE_SCRATCH, "objects").st_mode))
        return objects->obstacle = "its objects are behind a symbolic link";
    if (!git_library_load(&error))
        return objects->obstacle = repo_format(repo, "%s", error.text);
    objects->repo = repo;
    objects->backend = (git_odb_backend){.version = GIT_ODB_BACKEND_VERSION,
                                         .read = read_any,
                                         .write = write_to_scratch,
                                         .free = leave};
    const char *ours = repo_read(repo, SIDE_TRANSACTION, "shallow", 0, NULL);
    const char *live = repo_read(repo, SIDE_LIVE, "shallow", 0, NULL);
    objects->shallow = repo_format(repo, "%s%s", ours ? ours : "", live ? live : "");
    check_format(objects, SIDE_LIVE);
    if (repo_has_changed(repo, SIDE_TRANSACTION, "config"))
        check_format(objects, SIDE_TRANSACTION);
    if (!S_ISDIR(repo_stat(repo, SIDE_LIVE, "objects").st_mode))
        objects->obstacle = "the objects are kept outside the git directory";
    if (!objects->obstacle && !objects_succeed(repo, assemble(objects)))
        objects->obstacle = objects_failure(repo);
    return objects->obstacle;
}

void objects_close(struct repo *repo)
{
    struct objects *objects = repo->objects;
    if (!objects || !objects->repo)
        return;
    git.repository_free(objects->repository);
    git.odb_free(objects->all);
    for (size_t side = 0; side < SIDES; side++)
        git.odb_free(objects->views[side]);
}

git_repository *objects_repository(const struct repo *repo)
{
    return repo->objects->repository;
}

git_tree *objects_tree_of(struct repo *repo, const char *commit)
{
    git_commit *found = NULL;
    git_tree *tree = NULL;
    git_oid id;
    if (objects_parse_id(commit, &id) &&
        git.commit_lookup(&found, objects_repository(repo), &id) == 0)
        git.commit_tree(&tree, found);
    git.commit_free(found);
    return tree;
}
