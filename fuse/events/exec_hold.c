#include "fuse/events/exec_hold.h"

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/events/state.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"

#include <errno.h>

static bool is_held_file(const struct exec_hold *hold, const struct held_request *request)
{
    struct fs_ref file = node_of(request->req, request->id)->ref;
    return file.ino == hold->file.ino && file.view.number == hold->file.view.number;
}

int events_hold_exec(struct daemon *daemon, const struct held_request *request)
{
    struct exec_hold *hold = &daemon->events->exec_hold;
    int result = 0;
    pthread_mutex_lock(&daemon->events->exec_hold.mutex);
    if (is_held_file(hold, request))
        result = buffer_append(&hold->held, request, sizeof *request) == 0 ? 1 : -ENOMEM;
    pthread_mutex_unlock(&daemon->events->exec_hold.mutex);
    return result;
}

bool exec_hold_begin(struct daemon *daemon, struct fs_ref file)
{
    pthread_mutex_lock(&daemon->events->exec_hold.mutex);
    daemon->events->exec_hold.file = file;
    pthread_mutex_unlock(&daemon->events->exec_hold.mutex);
    return nodes_is_open_file(daemon->nodes, file);
}

bool exec_hold_end(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->events->exec_hold.mutex);
    daemon->events->exec_hold.file.ino = 0;
    bool holds_any = daemon->events->exec_hold.held.length > 0;
    pthread_mutex_unlock(&daemon->events->exec_hold.mutex);
    return holds_any;
}

static bool take_due(struct daemon *daemon, struct held_request *request)
{
    struct buffer *held = &daemon->events->exec_hold.held;
    pthread_mutex_lock(&daemon->events->exec_hold.mutex);
    const struct held_request *all = held->data;
    /* Requests for the file that is held now have come last. */
    bool is_due = held->length > 0 && !is_held_file(&daemon->events->exec_hold, all);
    if (is_due) {
        *request = all[0];
        buffer_remove(held, 0, sizeof *request);
    }
    if (held->length == 0)
        buffer_free(held);
    pthread_mutex_unlock(&daemon->events->exec_hold.mutex);
    return is_due;
}

void exec_hold_resume(struct daemon *daemon)
{
    for (struct held_request request; take_due(daemon, &request);)
        request.serve(&request);
}
