#include "fuse/events/answers.h"

#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/entries.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/self_call.h"
#include "fuse/daemon.h"
#include "fuse/events/call.h"
#include "fuse/events/new_directories.h"
#include "fuse/events/state.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* A name that a request is about. */
struct site {
    struct daemon *daemon;
    const struct node *directory;
    const char *name;
};

bool is_event_call(fuse_req_t req)
{
    pid_t thread = daemon_of(req)->events->current.thread;
    return thread != 0 && thread == fuse_req_ctx(req)->pid;
}

/* Returns the current call, or NULL between calls. It shares the gate, so no switch comes until
 * leave(). */
static const struct event_call *enter(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->events->current.mutex);
    gate_lock_shared(daemon);
    return daemon->events->current.call;
}

static void leave(struct daemon *daemon)
{
    gate_unlock(daemon);
    pthread_mutex_unlock(&daemon->events->current.mutex);
}

static struct site site_of(fuse_req_t req, fuse_ino_t directory, const char *name)
{
    return (struct site){daemon_of(req), node_of(req, directory), name};
}

static bool is_private(const struct site *site)
{
    return site->directory->kind == NODE_PRIVATE || site->directory->ref.ino == DUMMY_PARENT.ino;
}

static bool is_at(const struct site *site, struct place place)
{
    return place.directory != 0 && site->directory->kind == NODE_INODE &&
           site->directory->ref.ino == place.directory && strcmp(site->name, place.name) == 0;
}

static bool is_free(const struct site *site)
{
    int result = fs_peek(site->daemon->fs, site->directory->ref, site->name, &(struct fs_attr){0});
    return result == -ENOENT || result == -ESTALE;
}

static bool leads_to(const struct site *site, uint64_t ino, struct fs_attr *attr)
{
    return fs_peek(site->daemon->fs, site->directory->ref, site->name, attr) == 0 &&
           attr->ino == ino;
}

/* Makes up attributes without links, since the kernel raises IN_DELETE_SELF only when such an
 * inode's last name goes. */
static struct fs_attr make_up(const struct daemon *daemon, uint64_t ino, uint32_t mode)
{
    return (struct fs_attr){.ino = ino,
                            .mode = (mode & S_IFMT) | S_IRWXU,
                            .uid = map_uid(&daemon->owner_map, daemon->owner.uid),
                            .gid = map_gid(&daemon->owner_map, daemon->owner.gid),
                            .links = S_ISDIR(mode)};
}

/* Sets the attributes of an inode that has been removed. Returns false if the inode still has a
 * name. */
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

/* For a lookup in the private directory. Returns true if the answer is to be `*attr`, where the
 * number 0 stands for no such name. */
static bool find_by_number(const struct site *site, const struct event_call *call,
                           struct fs_ref ref, struct fs_attr *attr)
{
    if (ref.ino == MOVED_FILE.ino)
        return true;
    return describe_removed(site->daemon, ref, call ? call->mode : S_IFDIR, attr);
}

static struct directory_name target_of(const struct event_call *call)
{
    return (struct directory_name){{call->view, call->to.directory}, call->to.name, call->ino};
}

/* Whether it is safe to say that the call's target is absent. The kernel then drops the name, and
 * detaches all that is mounted at or below it. A process that works in the directory, or has the
 * file open, would find it deleted. */
static bool may_deny_target(struct daemon *daemon, struct view_id view,
                            const struct event_call *call)
{
    struct fs_ref parent = {view, call->to.directory};
    struct fs_attr attr;
    if (fs_peek(daemon->fs, parent, call->to.name, &attr) < 0 || attr.ino != call->ino)
        return false;
    return S_ISDIR(attr.mode)
               ? !new_directories_has(daemon, target_of(call))
               : !nodes_is_open_file(daemon->nodes, (struct fs_ref){view, call->ino});
}

/* For a lookup in a real directory. Returns as find_by_number() does. */
static bool find_as_before(const struct site *site, const struct event_call *call,
                           struct fs_attr *attr)
{
    struct fs_ref ref = {site->directory->ref.view, call->ino};
    if (call_names_directory(call) && strcmp(site->name, parking_name_of(call->ino).text) == 0)
        return fs_getattr(site->daemon->fs, ref, attr) == 0 &&
               new_directories_park(site->daemon, target_of(call));
    if (is_at(site, call->to))
        return may_deny_target(site->daemon, ref.view, call);
    if (!is_at(site, call->from) || !is_free(site))
        return false;
    /* During a rename the kernel cannot fetch a parked directory from another parent, so a stand-in
     * moves in its place. To park it in this parent would make other programs' lookups fail. */
    bool needs_stand_in =
        call->from.directory != call->to.directory && new_directories_is_parked(site->daemon);
    if (call->kind == CALL_MOVE && !needs_stand_in)
        return may_deny_target(site->daemon, ref.view, call) &&
               window_attr_seconds(site->daemon, ref) > 0 &&
               fs_getattr(site->daemon->fs, ref, attr) == 0;
    *attr =
        make_up(site->daemon, S_ISDIR(call->mode) ? STAND_IN_DIRECTORY : STAND_IN_FILE, call->mode);
    return true;
}

bool events_answer_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!is_event_call(req))
        return false;
    struct site site = site_of(req, parent, name);
    struct fs_ref ref = is_private(&site) ? private_file_named(name) : site.directory->ref;
    struct fs_attr attr = {0};
    struct fuse_entry_param entry = {0};
    const struct event_call *call = enter(site.daemon);
    bool is_simulated = is_private(&site) ? find_by_number(&site, call, ref, &attr)
                                          : call && find_as_before(&site, call, &attr);
    if (call)
        site.daemon->events->current.has_locked =
            is_simulated && is_at(&site, call->kind == CALL_REMOVE ? call->from : call->to);
    /* A directory has one name in the kernel, which a lookup by its number would move. */
    int result = !is_simulated && S_ISDIR(attr.mode) ? -ENOENT : 0;
    if (is_simulated && attr.ino != 0)
        result = entry_of(site.daemon, (struct fs_ref){ref.view, 0}, name, &attr, &entry);
    leave(site.daemon);
    entry.entry_timeout = entry.attr_timeout = 0;
    if (is_simulated || result < 0)
        reply_entry(req, result, &entry);
    return is_simulated || result < 0;
}

/* Unless the daemon is root, the kernel refuses its calls in a read-only directory. So one that the
 * daemon's user owns is shown as writable, while the call's lock keeps other writers out. Returns
 * true if it has set `*attr` so. */
static bool lend_mode(struct daemon *daemon, struct fs_ref ref, struct fs_attr *attr)
{
    struct current_call *current = &daemon->events->current;
    const struct event_call *call = enter(daemon);
    bool lends = call && current->has_locked && geteuid() != 0 &&
                 (ref.ino == call->from.directory || ref.ino == call->to.directory) &&
                 fs_getattr(daemon->fs, ref, attr) == 0 &&
                 map_uid(&daemon->owner_map, attr->uid) == geteuid() && !(attr->mode & S_IWUSR);
    if (lends) {
        attr->mode |= S_IWUSR;
        current->has_lent_mode = true;
    }
    leave(daemon);
    return lends;
}

bool events_answer_getattr(fuse_req_t req, fuse_ino_t id)
{
    struct daemon *daemon = daemon_of(req);
    const struct node *node = node_of(req, id);
    struct fs_attr attr;
    if (!is_event_call(req) || node->kind != NODE_INODE ||
        !(describe_removed(daemon, node->ref, node->is_directory ? S_IFDIR : S_IFREG, &attr) ||
          lend_mode(daemon, node->ref, &attr)))
        return false;
    struct stat status = stat_of(daemon, node->ref.view, &attr, &(double){0});
    fuse_reply_attr(req, &status, 0);
    return true;
}

bool events_answer_setattr(fuse_req_t req, fuse_ino_t id)
{
    if (!is_event_call(req))
        return false;
    reply_to_setattr(req, id);
    return true;
}

bool events_answer_make(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!is_event_call(req))
        return false;
    struct site site = site_of(req, parent, name);
    struct fs_attr attr;
    struct fuse_entry_param entry = {0};
    const struct event_call *call = enter(site.daemon);
    int result = call && is_at(&site, call->to) && leads_to(&site, call->ino, &attr) ? 0 : -EBUSY;
    /* If the kernel cannot use the answer, it starts again without the lock. */
    site.daemon->events->current.has_locked = false;
    /* The kernel takes the size in this answer even if a write has overtaken it. */
    if (result == 0 && !S_ISDIR(attr.mode))
        attr = make_up(site.daemon, STAND_IN_FILE, attr.mode);
    if (result == 0 && S_ISDIR(attr.mode))
        new_directories_record(site.daemon, target_of(call));
    if (result == 0)
        result = entry_of(site.daemon, site.directory->ref, name, &attr, &entry);
    leave(site.daemon);
    entry.entry_timeout = entry.attr_timeout = 0;
    reply_entry(req, result, &entry);
    return true;
}

bool events_answer_remove(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    if (!is_event_call(req))
        return false;
    struct site site = site_of(req, parent, name);
    const struct event_call *call = enter(site.daemon);
    struct fs_ref ref = private_file_named(name);
    bool is_gone = call && (is_private(&site) ? describe_removed(site.daemon, ref, call->mode,
                                                                 &(struct fs_attr){0})
                                              : is_at(&site, call->from) && is_free(&site));
    /* The kernel takes the directory for dead from now on, but a rollback may bring it back. */
    if (is_gone && is_private(&site) && S_ISDIR(call->mode)) {
        reaper_add(site.daemon, ref);
        nodes_unhash_directory(site.daemon->nodes, ref);
    }
    leave(site.daemon);
    reply_result(req, is_gone ? 0 : -EBUSY);
    return true;
}

bool events_answer_rename(fuse_req_t req, fuse_ino_t from, const char *from_name, fuse_ino_t to,
                          const char *to_name)
{
    if (!is_event_call(req))
        return false;
    struct site source = site_of(req, from, from_name);
    struct site target = site_of(req, to, to_name);
    const struct event_call *call = enter(source.daemon);
    bool is_moved =
        (is_private(&source) && is_private(&target)) ||
        (call && is_at(&source, call->from) && is_free(&source) && is_at(&target, call->to) &&
         leads_to(&target, call->ino, &(struct fs_attr){0}));
    if (is_moved && !is_private(&target))
        new_directories_record_rename(target.daemon, target.directory->ref, to_name);
    leave(source.daemon);
    reply_result(req, is_moved ? 0 : -EBUSY);
    return true;
}
