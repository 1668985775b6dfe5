#include "fuse/events/queue.h"

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/events/call.h"
#include "fuse/events/plan.h"

#include <limits.h>

enum {
    CALLS_PER_BATCH = 64,
    DEPTH_MAX = PATH_MAX / 2, /* no path reaches further, and damage could make a circle */
};

/* One pass over the calls that have no place in the order yet. */
struct pass {
    struct fs *fs;
    struct set unnamed; /* the directories that those calls will name */
    bool splits_moves;
    struct buffer *sorted;
    struct buffer left;
};

static size_t count_of(const struct buffer *calls)
{
    return calls->length / sizeof(struct event_call);
}

static void add(struct buffer *calls, const struct event_call *call)
{
    (void)buffer_append(calls, call, sizeof *call);
}

void call_queue_add(struct call_queue *queue, const struct buffer *calls)
{
    const struct event_call *all = calls->data;
    for (size_t i = 0; i < count_of(calls); i++)
        add(call_names_directory(&all[i]) ? &queue->urgent.calls : &queue->ordinary.calls, &all[i]);
}

/* Whether the path to the place has a directory that is still to be named. */
static bool is_behind_unnamed(const struct pass *pass, struct view_id view, struct place place)
{
    struct fs_attr attr = {.parent = place.directory};
    for (int depth = 0; depth < DEPTH_MAX && attr.parent != 0 && attr.parent != FS_ROOT; depth++) {
        if (set_has(&pass->unnamed, attr.parent))
            return true;
        if (fs_getattr(pass->fs, (struct fs_ref){view, attr.parent}, &attr) < 0)
            break;
    }
    return false;
}

static void place_call(struct pass *pass, const struct event_call *call)
{
    bool may_arrive = !is_behind_unnamed(pass, call->view, call->to);
    if (may_arrive && !is_behind_unnamed(pass, call->view, call->from)) {
        add(pass->sorted, call);
    } else if (may_arrive && pass->splits_moves && call->kind == CALL_MOVE) {
        add(pass->sorted, &(struct event_call){CALL_MAKE, call->mode, call->ino, .to = call->to,
                                               .view = call->view});
        add(&pass->left,
            &(struct event_call){CALL_REMOVE, call->mode, .from = call->from, .view = call->view});
    } else {
        add(&pass->left, call);
    }
}

/* Moves the calls that are ready from `pending` to `sorted`, and returns whether it found any. */
static bool run_pass(struct pass pass, struct buffer *pending)
{
    const struct event_call *all = pending->data;
    size_t length = pass.sorted->length;
    for (size_t i = 0; i < count_of(pending); i++)
        if (call_names_directory(&all[i]) && !all[i].is_done)
            (void)set_add(&pass.unnamed, all[i].ino);
    for (size_t i = 0; i < count_of(pending); i++)
        if (!all[i].is_done)
            place_call(&pass, &all[i]);
    set_free(&pass.unnamed);
    buffer_free(pending);
    *pending = pass.left;
    return pass.sorted->length > length;
}

/* After 'mv a/b b; mv a b/a' the path to the old place of b leads through the new one. A move that
 * is caught in such a circle is split into a creation and a removal. */
void call_queue_sort(struct call_queue *queue, struct fs *fs)
{
    struct call_list *list = &queue->urgent;
    struct buffer pending = list->calls;
    if (list->next > 0)
        buffer_remove(&pending, 0, list->next * sizeof(struct event_call));
    *list = (struct call_list){0};
    struct pass whole = {fs, .sorted = &list->calls};
    struct pass splitting = {fs, .splits_moves = true, .sorted = &list->calls};
    while (run_pass(whole, &pending) || run_pass(splitting, &pending))
        continue;
    /* Any that are left were moved by a program meanwhile. */
    (void)buffer_append(&list->calls, pending.data, pending.length);
    buffer_free(&pending);
}

bool call_queue_has_urgent(const struct call_queue *queue)
{
    return queue->urgent.next < count_of(&queue->urgent.calls);
}

static struct call_list *current_list(struct call_queue *queue)
{
    return call_queue_has_urgent(queue) ? &queue->urgent : &queue->ordinary;
}

size_t call_queue_peek(struct call_queue *queue, struct event_call **batch)
{
    const struct call_list *list = current_list(queue);
    size_t left = count_of(&list->calls) - list->next;
    if (left == 0)
        return 0;
    struct event_call *first = (struct event_call *)list->calls.data + list->next;
    size_t count = 1;
    while (count < left && count < CALLS_PER_BATCH &&
           first[count].view.number == first->view.number)
        count++;
    *batch = first;
    return count;
}

void call_queue_pop(struct call_queue *queue, size_t count)
{
    struct call_list *list = current_list(queue);
    for (; count > 0; count--) {
        struct event_call call = ((const struct event_call *)list->calls.data)[list->next++];
        if (!call.is_done)
            (void)plan_substitutes(&call, &queue->urgent.calls);
    }
}

void call_queue_free(struct call_queue *queue)
{
    buffer_free(&queue->urgent.calls);
    buffer_free(&queue->ordinary.calls);
}
