#include "fuse/cache/hold.h"

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/cache/inode_locks.h"
#include "fuse/cache/state.h"
#include "fuse/cache/window_state.h"
#include "fuse/daemon.h"
#include "fuse/kernel/range.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"

/* If a window is open on the view, returns it with the window mutex held. Otherwise returns
 * NULL. */
static struct window *enter(struct daemon *daemon, struct view_id view)
{
    if (!daemon->cache->window)
        return NULL;
    pthread_mutex_lock(&daemon->cache->window_mutex);
    struct window *window = daemon->cache->window;
    if (window && window->view.number == view.number)
        return window;
    pthread_mutex_unlock(&daemon->cache->window_mutex);
    return NULL;
}

/* Like enter(), but only if the window was opened for this inode. */
static struct window *enter_for(struct daemon *daemon, struct fs_ref ref)
{
    struct window *window = enter(daemon, ref.view);
    if (!window || buffer_find(&window->inos, sizeof ref.ino, ref.ino))
        return window;
    pthread_mutex_unlock(&daemon->cache->window_mutex);
    return NULL;
}

static void leave(struct daemon *daemon, const struct window *window)
{
    if (window)
        pthread_mutex_unlock(&daemon->cache->window_mutex);
}

double window_name_seconds(struct daemon *daemon, struct fs_ref directory, const char *name)
{
    struct window *window = enter(daemon, directory.view);
    uint64_t hash = window ? fs_name_hash(directory.ino, name) : 0;
    bool is_concerned = window && set_has(&window->name_hashes, hash);
    if (is_concerned)
        window->has_failed |= set_add(&window->resent_names, hash) < 0;
    leave(daemon, window);
    return is_concerned ? 0 : CACHE_SECONDS;
}

double window_attr_seconds(struct daemon *daemon, struct fs_ref ref)
{
    const struct window *window = enter_for(daemon, ref);
    leave(daemon, window);
    return window ? 0 : CACHE_SECONDS;
}

static bool hold(struct window *window, const struct held_request *request)
{
    bool is_held = buffer_append(&window->held, request, sizeof *request) == 0;
    window->has_failed |= !is_held;
    return is_held;
}

bool window_holds_attr(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request)
{
    struct window *window = enter_for(daemon, file);
    bool is_held = window && window->holds && file.ino <= window->dropping && hold(window, request);
    leave(daemon, window);
    return is_held;
}

static bool hold_in_drain(struct window *window, const struct held_request *request)
{
    window->was_read_in_drain |= request->offset > 0;
    if (request->offset > 0 || request->is_direct || !hold(window, request))
        return false;
    window->held_start_end = request->size;
    return true;
}

/* Whether the held request keeps any of these pages locked. Only a read has a size, and a direct
 * read locks no page. */
static bool locks_pages(const struct held_request *request, struct file_range pages)
{
    return request->size > 0 && !request->is_direct &&
           ranges_overlap(pages,
                          (struct file_range){node_of(request->req, request->id)->ref.ino,
                                              request->offset, request->offset + request->size});
}

/* Whether a drop, now or in the next round, may wait for these pages. */
static bool is_awaited(const struct window *window, struct fs_ref file, struct range pages)
{
    return file.ino == window->dropping && (range_within(pages, window->round).end != 0 ||
                                            range_within(pages, window->next_round).end != 0);
}

bool window_holds_read(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request)
{
    struct window *window = enter_for(daemon, file);
    struct range read = {request->offset, request->offset + request->size};
    bool is_held = false;
    if (window && window->holds && file.ino <= window->dropping) {
        if (!request->is_direct && is_awaited(window, file, read))
            range_widen(&window->next_round, read);
        else if (file.ino == window->dropping && window->is_draining)
            is_held = hold_in_drain(window, request);
        else
            is_held = hold(window, request);
    }
    leave(daemon, window);
    return is_held;
}

bool window_holds_open(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request)
{
    struct window *window = enter(daemon, file.view);
    bool is_held =
        window && window->holds_opens &&
        (window->takes_late_files || buffer_find(&window->inos, sizeof file.ino, file.ino)) &&
        hold(window, request);
    leave(daemon, window);
    return is_held;
}

bool window_holds_touch(struct daemon *daemon, struct fs_ref file,
                        const struct held_request *request)
{
    struct window *window = enter(daemon, file.view);
    bool is_held = window && inode_locks_hold_setattr(&window->locks, file.ino, request);
    leave(daemon, window);
    return is_held;
}

/* A file that a rollback has removed has no inode lock, so it can be written after the drops
 * began. */
void window_on_write(struct daemon *daemon, struct fs_ref file)
{
    struct window *window = enter_for(daemon, file);
    if (window && window->holds)
        window_taint(window, file.ino);
    leave(daemon, window);
}

void window_on_update(struct daemon *daemon, struct fs_ref file)
{
    struct window *window = enter_for(daemon, file);
    if (window)
        window->has_failed |= set_add(&window->updated, file.ino) < 0;
    leave(daemon, window);
}

static const struct held_request *find_due(const struct window *window)
{
    const struct held_request *held = window->held.data;
    struct file_range round = {window->dropping, window->round.start, window->round.end};
    for (size_t i = 0; i < window->held.length / sizeof *held; i++)
        if (locks_pages(&held[i], round))
            return &held[i];
    return NULL;
}

void window_serve_due(struct daemon *daemon, struct view_id view)
{
    struct window *window;
    for (const struct held_request *found;
         (window = enter(daemon, view)) && (found = find_due(window));) {
        struct held_request request = *found;
        buffer_remove(&window->held,
                      (size_t)((const char *)found - (const char *)window->held.data),
                      sizeof request);
        leave(daemon, window);
        request.serve(&request);
    }
    leave(daemon, window);
}
