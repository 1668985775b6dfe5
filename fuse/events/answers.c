/* The answers to the calls of a replay: see replay.h. The kernel applies each to its caches, so one
 * says that a call has succeeded only if the tree is as that call would leave it. */
#include "fuse/cache/self_call.h"
#include "fuse/events/caller.h"
#include "fuse/cache/window.h"

#include <errno.h>
#include <string.h>

/* A name that a request is about. */
struct site {
    struct daemon *daemon;
    const struct node *directory;
    const char *name;
};

bool is_from_replay(fuse_req_t req)
{
    pid_t thread = daemon_of(req)->replay.thread;
    return thread != 0 && thread == fuse_req_ctx(req)->pid;
}

/* Returns the deed, or NULL between calls. No switch comes until leave(). */
static const struct deed *enter(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->replay.mutex);
    pthread_rwlock_rdlock(&daemon->gate);
    return daemon->replay.deed;
}

static void leave(struct daemon *daemon)
{
    pthread_rwlock_unlock(&daemon->gate);
    pthread_mutex_unlock(&daemon->replay.mutex);
}

static struct site site_of(fuse_req_t req, fuse_ino_t directory, const char *name)
{
    return (struct site){daemon_of(req), node_of(req, directory), name};
}

static bool is_private(const struct site *site)
{
    return site->directory->kind == NODE_PRIVATE || site->directory->ref.ino == DEAD_END.ino;
}

static bool is_at(const struct site *site, struct place place)
{
    return place.directory != 0 && site->directory->kind == NODE_INODE &&
           site->directory->ref.ino == place.directory && strcmp(site->name, place.name) == 0;
}

static bool is_free(const struct site *site)
{
    int result =
        fs_lookup(site->daemon->fs, site->directory->ref, site->name, &(struct fs_attr){0});
    return result == -ENOENT || result == -ESTALE;
}

static bool leads_to(const struct site *site, uint64_t ino, struct fs_attr *attr)
{
    return fs_lookup(site->daemon->fs, site->directory->ref, site->name, attr) == 0 &&
           attr->ino == ino;
}

/* The kernel tells of an inode's end when its last name goes and it has no links. */
static struct fs_attr make_up(const struct daemon *daemon, uint64_t ino, uint32_t mode)
{
    return (struct fs_attr){.ino = ino,
                            .mode = (mode & S_IFMT) | S_IRWXU,
                            .uid = daemon->owner.uid,
                            .gid = daemon->owner.gid,
                            .links = S_ISDIR(mode)};
}

/* Returns false if the inode has a name. */
static bool describe_removed(struct daemon *daemon, struct fs_ref ref, uint32_t mode,
                             struct fs_attr *attr)
{
    int result = fs_getattr(daemon->fs, ref, attr);
    if (result == -ESTALE || (result == 0 && attr->links == 0 && S_ISDIR(attr->mode))) {
        *attr = make_up(daemon, ref.ino, result == 0 ? attr->mode : mode);
        return true;
    }
    return result == 0 && attr->links == 0;
}

/* These two return true if the lookup is to find `*attr`, or with its number 0 nothing. */
static bool find_by_number(const struct site *site, const struct deed *deed, struct fs_ref ref,
                           struct fs_attr *attr)
{
    if (ref.ino == MOVED_FILE.ino)
        return true;
    return describe_removed(site->daemon, ref, deed ? deed->mode : S_IFDIR, attr);
}

/* The kernel drops a name that seems absent, and detaches all that is mounted at or below it. A
 * process that works in the directory, or has the file open, would find that deleted. */
static bool may_deny_target(struct daemon *daemon, struct view_id view, const struct deed *deed)
{
    struct fs_ref parent = {view, deed->to.directory};
    struct fs_attr attr;
    if (fs_lookup(daemon->fs, parent, deed->to.name, &attr) < 0 || attr.ino != deed->ino)
        return false;
    return S_ISDIR(attr.mode)
               ? !events_may_have_named(daemon, parent, deed->to.name, deed->ino)
               : !nodes_is_open_file(&daemon->nodes, (struct fs_ref){view, deed->ino});
}

static bool find_as_before(const struct site *site, const struct deed *deed, struct fs_attr *attr)
{
    struct fs_ref ref = {site->directory->ref.view, deed->ino};
    if (is_at(site, deed->to))
        return may_deny_target(site->daemon, ref.view, deed);
    if (!is_at(site, deed->from) || !is_free(site))
        return false;
    if (deed->kind == DEED_MOVE)
        return may_deny_target(site->daemon, ref.view, deed) &&
               window_attr_seconds(site->daemon, ref) > 0 &&
               fs_getattr(site->daemon->fs, ref, attr) == 0;
    *attr =
        make_up(site->daemon, S_ISDIR(deed->mode) ? STAND_IN_DIRECTORY : STAND_IN_FILE, deed->mode);
    return true;
}

bool pretend_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!is_from_replay(req))
        return false;
    struct site site = site_of(req, parent, name);
    struct fs_ref ref = is_private(&site) ? private_file_named(name) : site.directory->ref;
    struct fs_attr attr = {0};
    struct fuse_entry_param entry = {0};
    const struct deed *deed = enter(site.daemon);
    bool pretends = is_private(&site) ? find_by_number(&site, deed, ref, &attr)
                                      : deed && find_as_before(&site, deed, &attr);
    /* A directory has one name in the kernel, which a lookup by its number would move. */
    int result = !pretends && S_ISDIR(attr.mode) ? -ENOENT : 0;
    if (pretends && attr.ino != 0)
        result = entry_of(site.daemon, (struct fs_ref){ref.view, 0}, name, &attr, &entry);
    leave(site.daemon);
    entry.entry_timeout = entry.attr_timeout = 0;
    if (pretends || result < 0)
        reply_entry(req, result, &entry);
    return pretends || result < 0;
}

/* The kernel asks whether the caller may use a directory that is gone. */
bool pretend_getattr(fuse_req_t req, fuse_ino_t id)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *node = node_of(req, id);
    struct fs_attr attr;
    if (!is_from_replay(req) || node->kind != NODE_INODE ||
        !describe_removed(daemon, node->ref, node->is_directory ? S_IFDIR : S_IFREG, &attr))
        return false;
    struct stat status = stat_of(daemon, node->ref.view, &attr, &(double){0});
    fuse_reply_attr(req, &status, 0);
    return true;
}

bool pretend_setattr(fuse_req_t req, fuse_ino_t id)
{
    if (!is_from_replay(req))
        return false;
    attributes_answer(req, id);
    return true;
}

bool pretend_make(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!is_from_replay(req))
        return false;
    struct site site = site_of(req, parent, name);
    struct fs_attr attr;
    struct fuse_entry_param entry = {0};
    const struct deed *deed = enter(site.daemon);
    int result = deed && is_at(&site, deed->to) && leads_to(&site, deed->ino, &attr) ? 0 : -EBUSY;
    /* The kernel takes the size in this answer even if a write has overtaken it. */
    if (result == 0 && !S_ISDIR(attr.mode))
        attr = make_up(site.daemon, STAND_IN_FILE, attr.mode);
    if (result == 0)
        result = entry_of(site.daemon, site.directory->ref, name, &attr, &entry);
    leave(site.daemon);
    entry.entry_timeout = entry.attr_timeout = 0;
    reply_entry(req, result, &entry);
    return true;
}

bool pretend_remove(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!is_from_replay(req))
        return false;
    struct site site = site_of(req, parent, name);
    const struct deed *deed = enter(site.daemon);
    struct fs_ref ref = private_file_named(name);
    bool is_gone = deed && (is_private(&site) ? describe_removed(site.daemon, ref, deed->mode,
                                                                 &(struct fs_attr){0})
                                              : is_at(&site, deed->from) && is_free(&site));
    /* The kernel takes the directory for dead from now on, but a rollback may bring it back. */
    if (is_gone && is_private(&site) && S_ISDIR(deed->mode)) {
        reaper_add(site.daemon, ref);
        nodes_retire_directory(&site.daemon->nodes, ref);
    }
    leave(site.daemon);
    reply_result(req, is_gone ? 0 : -EBUSY);
    return true;
}

bool pretend_rename(fuse_req_t req, fuse_ino_t from, const char *from_name, fuse_ino_t to,
                    const char *to_name)
{
    if (!is_from_replay(req))
        return false;
    struct site source = site_of(req, from, from_name);
    struct site target = site_of(req, to, to_name);
    const struct deed *deed = enter(source.daemon);
    bool is_moved =
        (is_private(&source) && is_private(&target)) ||
        (deed && is_at(&source, deed->from) && is_free(&source) && is_at(&target, deed->to) &&
         leads_to(&target, deed->ino, &(struct fs_attr){0}));
    if (is_moved && !is_private(&target))
        events_note_renamed(target.daemon, target.directory->ref, to_name);
    leave(source.daemon);
    reply_result(req, is_moved ? 0 : -EBUSY);
    return true;
}
