#include "fuse/events/exec_hold.h"

#include "fuse/cache/window.h"

#include <errno.h>

static bool is_barred(const struct launches *launches, const struct held_request *request)
{
    struct fs_ref file = node_of(request->req, request->id)->ref;
    return file.ino == launches->barred.ino && file.view.number == launches->barred.view.number;
}

int launches_hold(struct daemon *daemon, const struct held_request *request)
{
    struct launches *launches = &daemon->launches;
    int result = 0;
    pthread_mutex_lock(&daemon->notice_mutex);
    if (is_barred(launches, request))
        result = buffer_append(&launches->held, request, sizeof *request) == 0 ? 1 : -ENOMEM;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return result;
}

bool launches_bar(struct daemon *daemon, struct fs_ref file)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->launches.barred = file;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return nodes_is_open_file(&daemon->nodes, file);
}

bool launches_unbar(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->launches.barred.ino = 0;
    bool holds_any = daemon->launches.held.length > 0;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return holds_any;
}

static bool take_due(struct daemon *daemon, struct held_request *request)
{
    struct buffer *held = &daemon->launches.held;
    pthread_mutex_lock(&daemon->notice_mutex);
    const struct held_request *all = held->data;
    /* Those for the file that is barred now have come last. */
    bool is_due = held->length > 0 && !is_barred(&daemon->launches, all);
    if (is_due) {
        *request = all[0];
        buffer_remove(held, 0, sizeof *request);
    }
    if (held->length == 0)
        buffer_free(held);
    pthread_mutex_unlock(&daemon->notice_mutex);
    return is_due;
}

void launches_resume(struct daemon *daemon)
{
    for (struct held_request request; take_due(daemon, &request);)
        request.serve(&request);
}
