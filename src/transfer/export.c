/* The command export: walks a view, and copies out all that can be read. The walk does not recurse
 * and keeps only the current directory open, so a tree may be of any depth. */
#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/error.h"
#include "fs/fs.h"
#include "fs/reserved.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/output.h"
#include "src/cli/progress.h"
#include "src/transfer/commands.h"
#include "src/transfer/export_item.h"
#include "src/transfer/export_source.h"
#include "track/track.h"

#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <search.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

/* A directory on the way from the top to the current item. */
struct level {
    struct fs_attr attr;
    size_t path_length;
    struct buffer names; /* the names in it, each followed by a NUL */
    size_t cursor;
};

/* An inode that has been copied. */
struct seen {
    uint64_t ino;
    char path[]; /* where its copy is, if more hard links are to come; else "" */
};

struct walk {
    struct exporter exporter;
    int directory;
    struct buffer levels;
    void *seen; /* a tsearch() tree of struct seen */
};

static int compare_seen(const void *a, const void *b)
{
    return compare_u64(((const struct seen *)a)->ino, ((const struct seen *)b)->ino);
}

static int remember(struct walk *walk, uint64_t ino, const char *path)
{
    size_t size = strlen(path) < PATH_MAX ? strlen(path) + 1 : 1;
    struct seen *seen = calloc(1, sizeof *seen + size);
    if (seen) {
        seen->ino = ino;
        memcpy(seen->path, path, size - 1);
    }
    if (seen && tsearch(seen, &walk->seen, compare_seen))
        return 0;
    free(seen);
    return -ENOMEM;
}

static int push_level(struct walk *walk, const struct fs_attr *attr)
{
    struct exporter *exporter = &walk->exporter;
    struct level *level = buffer_extend(&walk->levels, sizeof *level);
    if (!level)
        return -ENOMEM;
    *level = (struct level){.attr = *attr, .path_length = exporter->path.length - 1};
    if (attr->is_synthetic)
        export_report_failure(exporter, "its owner, mode and times are lost", -EBADMSG);
    struct read_request request = {.verb = READ_NAMES, .ino = attr->ino};
    int result = export_source_read(exporter->source, request, &level->names);
    if (result < 0)
        export_report_failure(exporter, "cannot be listed in full", result);
    return remember(walk, attr->ino, "");
}

static int enter(struct walk *walk, const char *name, const struct fs_attr *attr)
{
    int fd = mkdirat(walk->directory, name, 0700) < 0
                 ? -1
                 : openat(walk->directory, name, DIRECTORY_FLAGS | O_NOFOLLOW);
    if (fd < 0) {
        export_report_failure(&walk->exporter, "left out", -errno);
        return 0;
    }
    close(walk->directory);
    walk->directory = fd;
    return push_level(walk, attr);
}

/* Finishes the current directory, and goes up to its parent. The directory gets its mode only now,
 * since that mode may deny us access. */
static int leave(struct walk *walk, struct level *level)
{
    walk->levels.length -= sizeof *level;
    int parent = openat(walk->directory, walk->levels.length > 0 ? ".." : ".", DIRECTORY_FLAGS);
    int result = parent < 0 ? -errno : 0;
    export_attributes(&walk->exporter, walk->directory, &level->attr);
    close(walk->directory);
    walk->directory = parent;
    buffer_free(&level->names);
    return result;
}

static struct seen *find_seen(const struct walk *walk, uint64_t ino)
{
    struct seen **found = tfind(&(struct seen){ino}, &walk->seen, compare_seen);
    return found ? *found : NULL;
}

static int copy_inode(struct walk *walk, const char *name, const struct fs_attr *attr)
{
    struct exporter *exporter = &walk->exporter;
    const struct seen *seen = find_seen(walk, attr->ino);
    progress_add(&exporter->progress, (struct amount){.files = 1});
    if (S_ISDIR(attr->mode) && seen)
        export_report_failure(exporter, "left out", -EBADMSG);
    if (S_ISDIR(attr->mode))
        return seen ? 0 : enter(walk, name, attr);
    /* If the host refuses the hard link, fall back to a second copy. */
    if (seen && linkat(exporter->top, seen->path, walk->directory, name, 0) == 0)
        return 0;
    int refusal = seen && seen->path[0] ? -errno : -ENAMETOOLONG;
    bool made = export_item(exporter, walk->directory, name, attr);
    if (seen && made)
        export_report_failure(exporter, "made as a copy, not as a hard link", refusal);
    return seen ? 0 : remember(walk, attr->ino, made && attr->links > 1 ? exporter->path.data : "");
}

/* The store of a tracked directory has an empty placeholder for each path that is outside its tree.
 * A copy would pass for the real file. */
static bool stands_for_outside_path(const struct exporter *exporter, const struct fs_attr *attr)
{
    struct buffer value = {0};
    struct read_request request = {
        .verb = READ_XATTR, .ino = attr->ino, .name = TRACK_OUTSIDE_XATTR};
    bool is = attr->size == 0 && export_source_read(exporter->source, request, &value) == 0;
    buffer_free(&value);
    return is;
}

static int visit(struct walk *walk, uint64_t directory, const char *name)
{
    struct exporter *exporter = &walk->exporter;
    struct fs_attr attr = {0};
    int result = export_source_stat(exporter->source, directory, name, &attr);
    if (result < 0)
        export_report_failure(exporter, "left out", result);
    if (result == 0 && stands_for_outside_path(exporter, &attr))
        return find_seen(walk, attr.ino) ? 0 : remember(walk, attr.ino, "");
    return result < 0 ? 0 : copy_inode(walk, name, &attr);
}

/* Copies the next name of the current directory, or leaves the directory if no name is left. */
static int step(struct walk *walk)
{
    struct buffer *path = &walk->exporter.path;
    struct level *level =
        (struct level *)walk->levels.data + walk->levels.length / sizeof *level - 1;
    bool is_done = level->cursor == level->names.length;
    const char *name = is_done ? "" : (const char *)level->names.data + level->cursor;
    path->length = level->path_length;
    if ((!is_done && path->length > 0 && buffer_append(path, "/", 1) < 0) ||
        buffer_append(path, name, strlen(name) + 1) < 0)
        return -ENOMEM;
    if (is_done)
        return leave(walk, level);
    level->cursor += strlen(name) + 1;
    return visit(walk, level->attr.ino, name);
}

/* Continues the walk until only `depth` levels are left, and the deepest of them has no more
 * names. */
static int walk_out_to(struct walk *walk, size_t depth)
{
    int result = 0;
    while (result == 0) {
        const struct level *levels = walk->levels.data;
        size_t count = walk->levels.length / sizeof *levels;
        if (count == depth && levels[count - 1].cursor == levels[count - 1].names.length)
            break;
        result = step(walk);
        result = result < 0 ? result : walk->exporter.source->failure;
    }
    return result;
}

/* Creates a directory at the top for inodes whose names are lost, under a name that is not taken,
 * and enters it. */
static int enter_lost_and_found(struct walk *walk, struct fs_short_path *name)
{
    *name = fs_lost_found_name(0);
    for (unsigned taken = 1; mkdirat(walk->directory, name->text, 0700) < 0; taken++) {
        if (errno != EEXIST)
            return -errno;
        *name = fs_lost_found_name(taken);
    }
    int fd = openat(walk->directory, name->text, DIRECTORY_FLAGS | O_NOFOLLOW);
    if (fd < 0)
        return -errno;
    close(walk->directory);
    walk->directory = fd;
    return 0;
}

/* Nameless inodes are copied in three passes. Directories go first, starting with the topmost, so
 * that everything inside them keeps its name. */
enum pass {
    PASS_TOPMOST,
    PASS_DIRECTORIES,
    PASS_FILES,
    PASSES
};

static bool belongs_to_pass(const struct walk *walk, const struct fs_attr *attr, size_t pass)
{
    if (attr->links == 0 || S_ISDIR(attr->mode) == (pass == PASS_FILES))
        return false;
    return pass != PASS_TOPMOST || find_seen(walk, attr->parent) ||
           export_source_stat(walk->exporter.source, attr->parent, NULL, &(struct fs_attr){0}) < 0;
}

/* Copies the inodes that the walk did not reach because a directory entry is lost. Each is named
 * after its inode number. */
static int copy_nameless(struct walk *walk)
{
    struct exporter *exporter = &walk->exporter;
    struct buffer list = {0};
    struct fs_short_path lost_and_found = {""};
    int result =
        export_source_read(exporter->source, (struct read_request){.verb = READ_INODES}, &list);
    size_t count = list.length / sizeof(uint64_t);
    for (size_t i = 0; i < PASSES * count && result == 0; i++) {
        uint64_t ino = le64toh(((const uint64_t *)list.data)[i % count]);
        struct fs_attr attr;
        if (find_seen(walk, ino) || export_source_stat(exporter->source, ino, NULL, &attr) < 0 ||
            !belongs_to_pass(walk, &attr, i / count))
            continue;
        result = lost_and_found.text[0] ? 0 : enter_lost_and_found(walk, &lost_and_found);
        char path[2 * sizeof lost_and_found.text];
        snprintf(path, sizeof path, "%s/#%" PRIu64, lost_and_found.text, ino);
        exporter->path.length = 0;
        if (result == 0)
            result = buffer_append(&exporter->path, path, strlen(path) + 1);
        if (result == 0) {
            export_report_failure(
                exporter,
                attr.is_synthetic && !S_ISDIR(attr.mode)
                    ? "copied here with zeros up to a whole block, as its inode is lost"
                    : "copied here, as its name is lost",
                -EBADMSG);
            result = copy_inode(walk, basename(path), &attr);
        }
        if (result == 0)
            result = walk_out_to(walk, 1);
    }
    buffer_free(&list);
    return result < 0 || dup3(exporter->top, walk->directory, O_CLOEXEC) >= 0 ? result : -errno;
}

static int walk_view(struct walk *walk)
{
    struct exporter *exporter = &walk->exporter;
    walk->directory = fcntl(exporter->top, F_DUPFD_CLOEXEC, 0);
    int result = walk->directory < 0 ? -errno : buffer_append(&exporter->path, "", 1);
    struct fs_attr root = {0};
    if (result == 0)
        result = export_source_stat(exporter->source, FS_ROOT, NULL, &root);
    if (result == 0)
        result = push_level(walk, &root);
    if (result == 0)
        result = walk_out_to(walk, 1);
    if (result == 0)
        result = copy_nameless(walk);
    if (result == 0)
        result = step(walk);
    if (result == 0 && syncfs(exporter->top) < 0)
        result = -errno;

    struct level *levels = walk->levels.data;
    for (size_t i = 0; i < walk->levels.length / sizeof *levels; i++)
        buffer_free(&levels[i].names);
    buffer_free(&walk->levels);
    buffer_free(&exporter->path);
    tdestroy(walk->seen, free);
    if (walk->directory >= 0)
        close(walk->directory);
    return result;
}

/* Creates the target directory, or checks that it is empty. Returns a descriptor of it, or a
 * negative errno. */
static int open_target(const char *path, struct error *error)
{
    if (mkdir(path, 0700) < 0 && errno != EEXIST)
        return -errno;
    DIR *listing = opendir(path);
    if (!listing)
        return -errno;
    const struct dirent *dirent;
    while ((dirent = readdir(listing)) &&
           (strcmp(dirent->d_name, ".") == 0 || strcmp(dirent->d_name, "..") == 0))
        continue;
    int fd = dirent ? error_set(error, -ENOTEMPTY, "is not empty; name a new or empty directory")
                    : fcntl(dirfd(listing), F_DUPFD_CLOEXEC, 0);
    closedir(listing);
    return fd;
}

static enum exit_status export_tree(const struct call *call, struct export_source *source)
{
    const char *target = call->operands[1];
    struct error error = {0};
    struct walk walk = {.exporter = {.source = source,
                                     .top = open_target(target, &error),
                                     .progress = {.verb = "copied out", .done.files = 1},
                                     .sets_owners = geteuid() == 0}};
    if (walk.exporter.top < 0)
        return fail(target, &error, walk.exporter.top);
    /* Everything that is created in the target would otherwise inherit its ACLs. */
    (void)fremovexattr(walk.exporter.top, FS_DEFAULT_ACL);
    (void)fremovexattr(walk.exporter.top, FS_ACCESS_ACL);
    umask(0077);
    int result = walk_view(&walk);
    close(walk.exporter.top);
    bool has_losses = export_source_check(source, READ_CHECK_STORE, 0) == -EBADMSG;
    if (source->failure < 0)
        error_format(&error, "is incomplete");
    if (result < 0 || source->failure < 0)
        return fail(target, &error, result < 0 ? result : source->failure);
    progress_end(&walk.exporter.progress);
    if (has_losses)
        console_error(call->operands[0], "has lost records, so files may be old or missing");
    if (walk.exporter.failures > 0)
        console_error(target, "is incomplete, as told above%s",
                      walk.exporter.has_met_damage
                          ? ". 'vofs fsck --repair' on a copy of the image may recover more"
                          : "");
    return has_losses || walk.exporter.failures > 0 ? STATUS_FAILED : STATUS_DONE;
}

enum exit_status run_export(const struct call *call)
{
    struct export_source source;
    enum exit_status status = export_source_open(&source, call);
    if (status != STATUS_DONE)
        return status;
    status = export_tree(call, &source);
    enum exit_status closed = export_source_close(&source, call->operands[0]);
    return status != STATUS_DONE ? status : closed;
}
