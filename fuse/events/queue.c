#include "fuse/events/queue.h"

#include "base/set.h"
#include "fuse/events/plan.h"

#include <limits.h>

enum {
    DEEDS_PER_BATCH = 64,
    DEPTH_MAX = PATH_MAX / 2, /* no path reaches further, and damage could make a circle */
};

/* One pass over the deeds that have no place in the order yet. */
struct pass {
    struct fs *fs;
    struct set unnamed; /* the directories that those deeds are to name */
    bool splits_moves;
    struct buffer *sorted;
    struct buffer left;
};

static size_t count_of(const struct buffer *deeds)
{
    return deeds->length / sizeof(struct deed);
}

static void add(struct buffer *deeds, const struct deed *deed)
{
    (void)buffer_append(deeds, deed, sizeof *deed);
}

static bool names_directory(const struct deed *deed)
{
    return S_ISDIR(deed->mode) && deed->to.directory != 0;
}

void agenda_add(struct agenda *agenda, const struct buffer *deeds)
{
    const struct deed *all = deeds->data;
    for (size_t i = 0; i < count_of(deeds); i++)
        add(names_directory(&all[i]) ? &agenda->urgent.deeds : &agenda->ordinary.deeds, &all[i]);
}

/* Whether the path to the place has a directory that is still to be named. */
static bool is_barred(const struct pass *pass, struct view_id view, struct place place)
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

static void place_deed(struct pass *pass, const struct deed *deed)
{
    bool may_arrive = !is_barred(pass, deed->view, deed->to);
    if (may_arrive && !is_barred(pass, deed->view, deed->from)) {
        add(pass->sorted, deed);
    } else if (may_arrive && pass->splits_moves && deed->kind == DEED_MOVE) {
        add(pass->sorted,
            &(struct deed){DEED_MAKE, deed->mode, deed->ino, .to = deed->to, .view = deed->view});
        add(&pass->left,
            &(struct deed){DEED_REMOVE, deed->mode, .from = deed->from, .view = deed->view});
    } else {
        add(&pass->left, deed);
    }
}

/* Moves deeds from `pending` to `sorted`, and returns whether it found any. */
static bool run_pass(struct pass pass, struct buffer *pending)
{
    const struct deed *all = pending->data;
    size_t length = pass.sorted->length;
    for (size_t i = 0; i < count_of(pending); i++)
        if (names_directory(&all[i]) && !all[i].is_done)
            (void)set_add(&pass.unnamed, all[i].ino);
    for (size_t i = 0; i < count_of(pending); i++)
        if (!all[i].is_done)
            place_deed(&pass, &all[i]);
    set_free(&pass.unnamed);
    buffer_free(pending);
    *pending = pass.left;
    return pass.sorted->length > length;
}

/* After 'mv a/b b; mv a b/a' the way to the old place of b leads through the new one. A move that
 * is caught in such a circle is told as a creation and a removal. */
void agenda_sort(struct agenda *agenda, struct fs *fs)
{
    struct deed_queue *queue = &agenda->urgent;
    struct buffer pending = queue->deeds;
    if (queue->next > 0)
        buffer_remove(&pending, 0, queue->next * sizeof(struct deed));
    *queue = (struct deed_queue){0};
    struct pass whole = {fs, .sorted = &queue->deeds};
    struct pass splitting = {fs, .splits_moves = true, .sorted = &queue->deeds};
    while (run_pass(whole, &pending) || run_pass(splitting, &pending))
        continue;
    /* Any that are left were moved by a program meanwhile. */
    (void)buffer_append(&queue->deeds, pending.data, pending.length);
    buffer_free(&pending);
}

static struct deed_queue *current_queue(struct agenda *agenda)
{
    return agenda->urgent.next < count_of(&agenda->urgent.deeds) ? &agenda->urgent
                                                                 : &agenda->ordinary;
}

size_t agenda_peek(struct agenda *agenda, struct deed **batch)
{
    const struct deed_queue *queue = current_queue(agenda);
    size_t left = count_of(&queue->deeds) - queue->next;
    if (left == 0)
        return 0;
    struct deed *first = (struct deed *)queue->deeds.data + queue->next;
    size_t count = 1;
    while (count < left && count < DEEDS_PER_BATCH &&
           first[count].view.number == first->view.number)
        count++;
    *batch = first;
    return count;
}

void agenda_pass(struct agenda *agenda, size_t count)
{
    struct deed_queue *queue = current_queue(agenda);
    for (; count > 0; count--) {
        struct deed deed = ((const struct deed *)queue->deeds.data)[queue->next++];
        if (!deed.is_done)
            (void)deeds_stand_in(&deed, &agenda->urgent.deeds);
    }
}

void agenda_free(struct agenda *agenda)
{
    buffer_free(&agenda->urgent.deeds);
    buffer_free(&agenda->ordinary.deeds);
}
