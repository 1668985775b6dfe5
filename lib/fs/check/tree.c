/* Checks the structure of a whole view: first from the root down, then from each inode that the
 * walk did not reach, and last the link counts. */
#include "base/arith.h"
#include "fs/check/checker.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/reserved.h"
#include "fs/tree/names.h"
#include "fs/types.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* Of a longer path only the end is kept. Otherwise a deep tree would take quadratic memory. */
enum {
    PATH_SHOWN_BYTES = 4096
};

static struct family *family_of(const struct checker *checker, uint64_t ino)
{
    return buffer_find(&checker->families, sizeof(struct family), ino);
}

static char *child_path(const char *directory, const char *name)
{
    size_t length = strlen(directory);
    bool cut = length > PATH_SHOWN_BYTES;
    const char *shown = cut ? directory + length - PATH_SHOWN_BYTES : directory;
    size_t size = strlen(shown) + strlen(name) + sizeof ".../";
    char *path = malloc(size);
    if (path)
        snprintf(path, size, "%s%s%s%s", cut ? "..." : "", shown, length > 0 ? "/" : "", name);
    return path;
}

/* Copies a family's results from the previous faultless view, if both views see the same write of
 * the inode. Whatever changes a member rewrites the inode, so nothing needs reading. Returns
 * whether it did. */
static bool reuse_previous(const struct checker *checker, struct family *family)
{
    struct store_key key = inode_key(family->ino);
    const struct family *was =
        checker->previous && store_is_same(checker->previous, checker->op.view, &key)
            ? buffer_find(&checker->previous_families, sizeof *was, family->ino)
            : NULL;
    if (!was)
        return false;
    family->is_usable = true;
    family->is_directory = was->is_directory;
    family->summary = was->summary;
    return true;
}

/* Returns the inode's summary, or NULL if there is none or a repair may have made it stale. */
static const struct inode_summary *summary_of(const struct checker *checker,
                                              const struct family *family)
{
    bool holds = family->summary.type != 0 && !(checker->repair && checker->problems > 0);
    return holds ? &family->summary : NULL;
}

/* Checks a family when the walk first reaches it, and queues it if it is a directory. It takes
 * ownership of `path`, which is NULL if its allocation failed. */
static int visit_family(struct checker *checker, struct family *family, char *path, uint32_t type)
{
    family->visited = true;
    family->path = path;
    int result = path ? 0 : -ENOMEM;
    if (result == 0 && !reuse_previous(checker, family)) {
        struct inode inode;
        result = check_inode(checker, family, type, &inode);
        if (result == 0 && family->is_usable)
            result = check_members(checker, family, &inode);
    }
    if (result == 0 && family->is_usable && family->is_directory)
        result = buffer_append(&checker->pending, &family, sizeof(struct family *));
    return result;
}

/* Checks that an inode has the type in its directory entry and leads back to it, and repairs both
 * if not. */
static int check_target(struct checker *checker, uint64_t directory, const char *name,
                        const struct directory_entry *dirent, const struct inode_summary *summary,
                        const char *path)
{
    struct op *op = &checker->op;
    uint64_t hash = name_hash(op->fs, name);
    if (summary && summary->parent == directory && summary->name_hash == hash &&
        summary->type == dirent->type)
        return 0;
    struct inode inode;
    if (inode_load(op->view, dirent->ino, &inode) < 0)
        return 0; /* check_inode() has reported it */
    if (inode_has_name(op->fs, op->view, &inode, directory, name) &&
        (inode.attr.mode & S_IFMT) == dirent->type)
        return 0;
    if (S_ISDIR(inode.attr.mode)) {
        inode.attr.parent = directory;
        inode.name_hash = hash;
    } else {
        alias_put(op, dirent->ino, directory, name);
    }
    inode_put(op, &inode);
    dirent_put(op, directory, name, &inode.attr);
    return checker_report(checker, path, "its entry and its inode disagree");
}

/* Checks one directory entry, and visits the family that it leads to. Sets `*target` to that family
 * if the directory entry is to stay, and to NULL if not. `top` is where this walk began. */
static int check_dirent(struct checker *checker, const struct family *directory,
                        const struct family *top, const char *name, struct family **target)
{
    struct op *op = &checker->op;
    struct member_key member;
    struct directory_entry dirent;
    char moved[80];
    *target = NULL;
    int result = dirent_load(op->view, dirent_key(&member, op->fs, directory->ino, name), &dirent);
    if (result < 0 && !is_damage(checker, result))
        return result;
    struct family *family = result == 0 ? family_of(checker, dirent.ino) : NULL;
    const char *fault = result < 0 ? "its entry is lost" : "its name leads nowhere";
    result = 0;
    if (family && !family->visited)
        result = visit_family(checker, family, child_path(directory->path, name), dirent.type);
    char *path = child_path(directory->path, name);
    if (result < 0 || !path) {
        free(path);
        return result < 0 ? result : -ENOMEM;
    }
    if (family && family->is_directory && (family->names > 0 || family == top)) {
        fault = "it is a second name of a directory";
    } else if (directory->ino == FS_ROOT && strcmp(name, FS_CONTROL_NAME) == 0) {
        fault = "its name is reserved";
    } else if (family && family->size_is_guessed) {
        snprintf(moved, sizeof moved,
                 "a repair moves what is left of it to " FS_LOST_FOUND_NAME "/#%" PRIu64,
                 family->ino);
        fault = moved;
    } else if (family && family->is_usable) {
        family->names++;
        *target = family;
        result =
            check_target(checker, directory->ino, name, &dirent, summary_of(checker, family), path);
    }
    if (!*target) {
        dirent_delete(op, directory->ino, name);
        result = checker_report(checker, path, "%s", fault);
    }
    free(path);
    return result;
}

struct names {
    const struct fs *fs;
    struct buffer list;
};

static int list_name(void *context, const struct store_key *key)
{
    struct names *names = context;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    bool sound = parse_dirent(key, &hash, name) && hash == name_hash(names->fs, name);
    return sound ? buffer_append_text(&names->list, name) : 0;
}

/* Checks each name in a directory, and then the directory's size and link count. */
static int check_directory(struct checker *checker, const struct family *directory,
                           const struct family *top)
{
    struct op *op = &checker->op;
    struct names names = {.fs = op->fs};
    int result = scan_members(op->view, directory->ino, MEMBER_DIRENT, 0, list_name, &names);
    uint64_t listed = 0;
    uint64_t kept = 0;
    uint32_t links = 2;
    for (size_t at = 0; at < names.list.length && result == 0; listed++) {
        const char *name = (const char *)names.list.data + at;
        struct family *target;
        result = check_dirent(checker, directory, top, name, &target);
        kept += target != NULL;
        links += target && target->is_directory;
        at += strlen(name) + 1;
    }
    buffer_free(&names.list);

    struct inode inode;
    if (result < 0 || inode_load(op->view, directory->ino, &inode) < 0)
        return result;
    bool removed = inode.attr.links == 0 && kept == 0 && directory == top && top->ino != FS_ROOT;
    if (inode.attr.size == kept && (inode.attr.links == links || removed))
        return 0;
    bool missing = inode.attr.size > listed;
    inode.attr.size = kept;
    inode.attr.links = links;
    inode_put(op, &inode);
    return checker_report(checker, directory->path, "%s",
                          missing ? "some of its entries are lost" : "its counts are wrong");
}

/* Checks `top` and everything below it. It takes ownership of `path`. */
static int walk_from(struct checker *checker, struct family *top, char *path, uint32_t type)
{
    int result = visit_family(checker, top, path, type);
    while (result == 0 && checker->pending.length > 0) {
        struct family **pending = checker->pending.data;
        checker->pending.length -= sizeof(struct family *);
        result = check_directory(checker,
                                 pending[checker->pending.length / sizeof(struct family *)], top);
    }
    return result;
}

/* Finds or creates lost+found. If a file has that name, it tries "lost+found.2", and so on. The
 * caller writes the directory's inode. */
static int find_lost_found(struct op *op, struct inode *lost_found)
{
    struct fs_short_path name = fs_lost_found_name(0);
    int result;
    for (unsigned taken = 1; (result = child_load(op, FS_ROOT, name.text, lost_found)) == 0;
         taken++) {
        if (S_ISDIR(lost_found->attr.mode))
            return 0;
        name = fs_lost_found_name(taken);
    }
    struct inode root = {0};
    uint64_t ino = 0;
    if (result == -ENOENT)
        result = directory_load(op->view, FS_ROOT, &root);
    if (result == 0)
        result = store_new_owner(op->fs->container, &ino);
    if (result < 0)
        return result;
    inode_init(lost_found, ino, S_IFDIR | 0700, (struct fs_owner){root.attr.uid, root.attr.gid},
               op->now);
    name_attach(op, &root, name.text, lost_found, NAME_PRIMARY);
    inode_put(op, &root);
    return 0;
}

/* Reports an inode that has no name. The repair links it into lost+found as "#N". */
static int link_into_lost_found(struct checker *checker, const struct family *family,
                                struct inode *inode)
{
    struct op *op = &checker->op;
    struct inode lost_found;
    struct member_key member;
    char name[32];
    snprintf(name, sizeof name, "#%" PRIu64, family->ino);
    if (checker->repair && find_lost_found(op, &lost_found) == 0 &&
        store_blocks(op->view, dirent_key(&member, op->fs, lost_found.attr.ino, name)) == 0) {
        inode->attr.links = S_ISDIR(inode->attr.mode) ? max_u32(inode->attr.links, 2) : 1;
        name_attach(op, &lost_found, name, inode, NAME_PRIMARY);
        inode_put(op, inode);
        inode_put(op, &lost_found);
    }
    return checker_report(checker, name, "it has no name%s",
                          checker->repair ? ", and goes to " FS_LOST_FOUND_NAME : "");
}

/* Checks an inode's link count and orphan mark against the names that the walks have found. */
static int check_links(struct checker *checker, const struct family *family)
{
    struct op *op = &checker->op;
    struct inode inode;
    if (!family->is_usable || family->ino == FS_ROOT)
        return 0;
    struct member_key mark;
    bool marked =
        store_blocks(op->view, numbered_key(&mark, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, family->ino));
    const struct inode_summary *summary = summary_of(checker, family);
    if ((summary && !marked && family->names > 0 && summary->links == family->names) ||
        inode_load(op->view, family->ino, &inode) < 0)
        return 0;
    if (family->names == 0 && inode.attr.links == 0 && marked)
        return 0;
    if (marked)
        batch_delete(&op->batch, op->view, &mark.key);
    if (family->names == 0)
        return link_into_lost_found(checker, family, &inode);
    if (!marked && (family->is_directory || inode.attr.links == family->names))
        return 0;
    if (!family->is_directory)
        inode.attr.links = family->names;
    inode_put(op, &inode);
    return checker_report(checker, family->path, "its link count is wrong");
}

static int list_family(void *context, const struct store_key *key)
{
    struct family family = {.ino = key->owner};
    bool listed = key->owner > FS_ROOT && key->owner >> FS_INO_BITS == 0;
    return listed ? buffer_append(context, &family, sizeof family) : 0;
}

int check_tree(struct checker *checker)
{
    struct family root = {.ino = FS_ROOT};
    int result = buffer_append(&checker->families, &root, sizeof root);
    if (result == 0)
        result = store_scan_families(checker->op.view, list_family, &checker->families);
    buffer_sort(&checker->families, sizeof root);
    struct family *families = checker->families.data;
    size_t count = checker->families.length / sizeof root;
    for (size_t i = 0; i < count && result == 0; i++) {
        char name[32] = "";
        if (i > 0)
            snprintf(name, sizeof name, "#%" PRIu64, families[i].ino);
        if (!families[i].visited)
            result = walk_from(checker, &families[i], child_path("", name), i == 0 ? S_IFDIR : 0);
    }
    for (size_t i = 0; i < count && result == 0; i++)
        result = check_links(checker, &families[i]);
    for (size_t i = 0; i < count; i++)
        free(families[i].path);
    buffer_free(&checker->previous_families);
    checker->previous = checker->problems == 0 ? checker->op.view : NULL;
    checker->previous_families = checker->families;
    checker->families = (struct buffer){0};
    return result;
}
