/* What the inodes of a search hold, what stands in the way of purging them, and the purge itself.
 */
#include "fs/purge.h"
#include "base/arith.h"
#include "base/crc.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/purge/lineage.h"
#include "fs/purge/search.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

struct file {
    uint64_t ino;
    uint64_t size;  /* of its largest version */
    size_t seen_in; /* 1 plus the index of the view in which it was last looked at */
    bool is_held;   /* it has something to remove in that view */
    bool was_held;  /* it has in any view so far */
};

struct survey {
    struct purge_search search;
    struct buffer files; /* struct file, sorted */
    size_t index;        /* of the view that is being looked at */
    size_t held;         /* how many files have something to remove in it */
    struct inode inode;  /* the one whose names are being visited */
    struct buffer path;
};

static struct view *view_of(const struct survey *survey)
{
    return purge_search_view(&survey->search, survey->index);
}

/* Puts the path of a name in `survey->path`. */
static int find_path(struct survey *survey, uint64_t directory, const char *name)
{
    survey->path.length = 0;
    int result = inode_path(survey->search.fs, view_of(survey), directory, &survey->path);
    if (result == 0)
        result = path_join(&survey->path, 0, name);
    return result == 0         ? buffer_append(&survey->path, "", 1)
           : result == -ENOENT ? -EBADMSG
                               : result;
}

/* --- What the views hold --- */

static bool has_content(const struct inode *inode)
{
    if (S_ISLNK(inode->attr.mode))
        return inode->inline_length != strlen(FS_PURGED_TARGET) ||
               memcmp(inode->inline_bytes, FS_PURGED_TARGET, inode->inline_length) != 0;
    return S_ISREG(inode->attr.mode) && inode->attr.size > 0;
}

static int add_other_name(void *context, uint64_t directory, const char *name)
{
    struct survey *survey = context;
    int result = find_path(survey, directory, name);
    if (result < 0 || path_filter_includes(&survey->search.filter, survey->path.data))
        return result;
    struct fs_purged_path item = {.ino = survey->inode.attr.ino,
                                  .is_directory = S_ISDIR(survey->inode.attr.mode),
                                  .is_other_name = true};
    return purge_plan_add_path(survey->search.plan, item, survey->path.data);
}

/* An inode that cannot be read may hold anything. */
static int look_at(struct survey *survey, struct file *file)
{
    const struct view *view = view_of(survey);
    int result = inode_load(view, file->ino, &survey->inode);
    survey->held -= file->is_held;
    file->seen_in = survey->index + 1;
    file->is_held =
        result == -EBADMSG ||
        (result == 0 && (has_content(&survey->inode) ||
                         scan_members(view, file->ino, MEMBER_XATTR, 0, stop_at_once, NULL)));
    file->was_held |= file->is_held;
    survey->held += file->is_held;
    if (result < 0 || !file->is_held)
        return result == -ESTALE || result == -EBADMSG ? 0 : result;
    if (!S_ISDIR(survey->inode.attr.mode))
        file->size = max_u64(file->size, survey->inode.attr.size);
    return scan_names(survey->search.fs, view, &survey->inode, add_other_name, survey);
}

static int look_if_ours(void *context, const struct store_key *key)
{
    struct survey *survey = context;
    struct file *file =
        key->name_length == 0 ? buffer_find(&survey->files, sizeof *file, key->owner) : NULL;
    return file && file->seen_in <= survey->index ? look_at(survey, file) : 0;
}

static int list_files(struct survey *survey)
{
    const struct set *found = &survey->search.found;
    for (size_t i = 0; i < found->slot_count; i++)
        if (found->slots[i] != 0 &&
            buffer_append(&survey->files, &(struct file){.ino = found->slots[i]},
                          sizeof(struct file)) < 0)
            return -ENOMEM;
    buffer_sort(&survey->files, sizeof(struct file));
    return 0;
}

/* A base comes just before its transaction, and counts for that. */
static int look_at_views(struct survey *survey)
{
    struct file *files = survey->files.data;
    int result = 0;
    for (size_t i = 0; i < survey->files.length / sizeof *files && result == 0; i++)
        result = look_at(survey, &files[i]);
    for (bool is_held = false;
         result == 0 && purge_search_view(&survey->search, survey->index + 1);) {
        const struct view *view = view_of(survey);
        const struct view_info *info = store_view_info(view);
        is_held |= survey->held > 0;
        if (is_held && info->kind != VIEW_BASE)
            result = buffer_append(&survey->search.plan->views, &info->id, sizeof info->id);
        is_held &= info->kind == VIEW_BASE;
        survey->index++;
        if (result == 0)
            result = store_scan_changes(view_of(survey), view, look_if_ours, survey);
    }
    return result;
}

/* --- What stands in the way --- */

static int refuse_if_asked_for(void *context, uint64_t directory, const char *name)
{
    struct survey *survey = context;
    int result = find_path(survey, directory, name);
    return result == 0 && path_filter_includes(&survey->search.filter, survey->path.data)
               ? purge_plan_refuse(survey->search.plan, -EEXIST, survey->path.data)
               : result;
}

/* The survey is at the live view. The paths are sorted, so a directory is named before its files.
 */
static int check_live_tree(struct survey *survey)
{
    struct fs_purge_plan *plan = survey->search.plan;
    const struct fs_purged_path *paths = plan->paths.data;
    struct buffer renamed = {0};
    int result = 0;
    for (size_t i = 0; i < plan->paths.length / sizeof *paths && result == 0; i++) {
        const struct file *file = buffer_find(&survey->files, sizeof *file, paths[i].ino);
        result = inode_load(view_of(survey), file->ino, &survey->inode);
        if (result < 0 || survey->inode.attr.links == 0) {
            result = result == -ESTALE ? 0 : result;
            continue;
        }
        result = scan_names(survey->search.fs, view_of(survey), &survey->inode, refuse_if_asked_for,
                            survey);
        if (result == 0 && file->was_held && renamed.length == 0)
            result =
                buffer_append_text(&renamed, survey->path.length > 0 ? survey->path.data : "?");
    }
    if (result == 0 && renamed.length > 0)
        result = purge_plan_refuse(plan, -EMLINK, renamed.data);
    buffer_free(&renamed);
    return result;
}

/* A program that has a file open could write its pages back, or would lose what it is working on.
 */
static int check_writers(const struct survey *survey, const struct view *view)
{
    const struct fs_purge_request *request = survey->search.request;
    const struct view_info *info = store_view_info(view);
    struct fs_purge_plan *plan = survey->search.plan;
    const struct fs_purged_path *paths = plan->paths.data;
    if (info->kind != VIEW_LIVE && info->kind != VIEW_TRANSACTION)
        return 0;
    bool is_temporary = info->kind == VIEW_TRANSACTION && info->name[0] == '\0';
    for (size_t i = 0; i < plan->paths.length / sizeof *paths; i++) {
        struct store_key key = inode_key(paths[i].ino);
        bool is_busy = is_temporary && store_own_write(view, &key) != 0;
        if (is_busy ||
            (request->is_open &&
             request->is_open(request->context, (struct fs_ref){info->id, paths[i].ino}))) {
            plan->obstacle_view = info->id;
            return purge_plan_refuse(plan, is_busy ? -EBUSY : -ETXTBSY,
                                     (const char *)plan->text.data + paths[i].path_at);
        }
    }
    return 0;
}

/* --- The plan --- */

/* Keeps the names of the files that hold anything. With `merges`, equal names become one. */
static void keep_held_paths(const struct survey *survey, bool merges)
{
    struct fs_purge_plan *plan = survey->search.plan;
    struct fs_purged_path *paths = plan->paths.data;
    const char *text = plan->text.data;
    size_t kept = 0;
    for (size_t i = 0; i < plan->paths.length / sizeof *paths; i++) {
        const struct file *file = buffer_find(&survey->files, sizeof *file, paths[i].ino);
        if (!file->was_held)
            continue;
        if (!merges || kept == 0 ||
            strcmp(text + paths[kept - 1].path_at, text + paths[i].path_at) != 0)
            paths[kept++] = paths[i];
        paths[kept - 1].size = max_u64(paths[kept - 1].size, file->size);
    }
    plan->paths.length = kept * sizeof *paths;
}

static int list_held_inos(const struct survey *survey)
{
    struct fs_purge_plan *plan = survey->search.plan;
    const struct file *files = survey->files.data;
    uint32_t crc = 0;
    for (size_t i = 0; i < survey->files.length / sizeof *files; i++) {
        if (!files[i].was_held)
            continue;
        if (buffer_append(&plan->inos, &files[i].ino, sizeof files[i].ino) < 0)
            return -ENOMEM;
        crc = crc32c(crc, &files[i].ino, sizeof files[i].ino);
    }
    plan->digest = (plan->inos.length / sizeof(uint64_t) + 1) << 32 | crc;
    return 0;
}

static int make_plan(struct fs *fs, const struct fs_purge_request *request,
                     struct fs_purge_plan *plan)
{
    struct survey survey = {.search = {.fs = fs, .request = request, .plan = plan}};
    int result = purge_search_run(&survey.search);
    if (result == 0)
        result = purge_follow_replacements(&survey.search);
    if (result == 0)
        result = list_files(&survey);
    if (result == 0)
        result = look_at_views(&survey);
    purge_plan_sort(plan);
    if (result == 0)
        result = check_live_tree(&survey);
    if (result == 0)
        keep_held_paths(&survey, false);
    for (size_t i = 0; result == 0 && purge_search_view(&survey.search, i); i++)
        result = check_writers(&survey, purge_search_view(&survey.search, i));
    if (result == 0) {
        keep_held_paths(&survey, true);
        result = list_held_inos(&survey);
    }
    purge_search_free(&survey.search);
    buffer_free(&survey.files);
    buffer_free(&survey.path);
    return result;
}

int fs_plan_purge(struct fs *fs, const struct fs_purge_request *request, struct fs_purge_plan *plan)
{
    *plan = (struct fs_purge_plan){0};
    store_lock_read(fs->store);
    int result = store_is_read_only(fs->store) ? -EROFS : make_plan(fs, request, plan);
    store_unlock_read(fs->store);
    return result;
}

static bool is_content_or_xattr(const struct store_key *member)
{
    return key_is(member, MEMBER_CHUNK) || key_is(member, MEMBER_XATTR);
}

static uint32_t empty_inode(uint8_t value[STORE_BLOCK_BYTES], uint32_t length)
{
    return inode_value_empty(value, length, FS_PURGED_TARGET);
}

int fs_purge(struct fs *fs, const struct fs_purge_request *request, uint64_t digest,
             struct fs_purge_plan *plan)
{
    *plan = (struct fs_purge_plan){0};
    store_collect(fs->store);
    store_lock_write(fs->store);
    int result = make_plan(fs, request, plan);
    if (result == 0 && digest != 0 && digest != plan->digest)
        result = -ESTALE;
    if (result == 0)
        result = store_purge(fs->container,
                             &(struct store_purge){&plan->inos, is_content_or_xattr, empty_inode});
    store_unlock_write(fs->store);
    return result;
}

void fs_purge_plan_free(struct fs_purge_plan *plan)
{
    buffer_free(&plan->inos);
    buffer_free(&plan->paths);
    buffer_free(&plan->text);
    buffer_free(&plan->views);
    buffer_free(&plan->obstacle);
}
