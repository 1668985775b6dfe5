/* Finding the state that the live view had at a given time. timeline.c tells what the two times of
 * a view mean. */
#include "base/arith.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/views.h"
#include "store/versions/versions.h"

#include <errno.h>

/* A clock that has jumped this far past a time, and has then come back, is taken to have been
 * wrong. */
#define LEAP_NS (2 * NS_PER_DAY)
/* Times are printed to this precision. */
#define PRINTED_NS 1000

/* The state of a search that goes through the readings of the clock in the order in which they were
 * taken. */
struct search {
    int64_t wanted_ns;
    int64_t last_ns;
    struct view *state;  /* the live view's state at the last reading */
    struct view *passed; /* its state when the clock last passed the wanted time */
    bool has_leapt;      /* the clock went more than LEAP_NS past the wanted time then */
    bool is_ambiguous;   /* the clock has passed the wanted time in different states */
    int64_t nearest_ns;  /* the highest reading that is not after the wanted time */
    struct view *nearest;
};

static void take_reading(struct search *search, int64_t reading_ns, struct view *state)
{
    if (search->state && search->last_ns <= search->wanted_ns && search->wanted_ns < reading_ns) {
        search->is_ambiguous |=
            search->passed && search->passed != search->state && !search->has_leapt;
        search->passed = search->state;
        search->has_leapt = (double)reading_ns - (double)search->wanted_ns > LEAP_NS;
    }
    if (search->nearest_ns <= reading_ns && reading_ns <= search->wanted_ns) {
        search->nearest_ns = reading_ns;
        search->nearest = state;
    }
    search->last_ns = reading_ns;
    search->state = state;
}

/* Takes the two readings of a view. Of views with no change between them, the newest stands for
 * all. */
static void pass_view(struct search *search, struct view *view, int64_t since_ns, int64_t until_ns)
{
    if (search->state && search->state->info.since_ns == since_ns) {
        search->passed = search->passed == search->state ? view : search->passed;
        search->nearest = search->nearest == search->state ? view : search->nearest;
        search->state = view;
    } else {
        take_reading(search, since_ns, view);
    }
    take_reading(search, until_ns, view);
}

/* Either clock may prove the age. The steady clock is right after a step back, and the wall clock
 * is right after the machine has slept. */
struct view *store_view_of_age(const struct container *container, int64_t age_ns)
{
    const struct env *env = container->store->env;
    double wall_ns = (double)env->wall_ns(env->context) - (double)age_ns;
    double steady_ns = (double)env->steady_ns(env->context) - (double)age_ns;
    struct view *view = store_view(container, LIVE_VIEW);
    if ((double)container->timeline.changed_ns <= wall_ns ||
        (double)container->timeline.changed_steady_ns <= steady_ns)
        return view;
    while ((view = store_view_before(container, view->info.id)))
        if (!view->base &&
            ((double)view->info.since_ns <= wall_ns || (double)view->since_steady_ns <= steady_ns))
            return view;
    return NULL;
}

int store_view_at_time(const struct container *container, int64_t wall_ns, struct view **found)
{
    const struct env *env = container->store->env;
    struct search search = {.wanted_ns = wall_ns, .nearest_ns = INT64_MIN};
    struct view *printed = NULL; /* the view that is listed with exactly that time */
    for (size_t i = 0; i < view_count(&container->views.by_id); i++) {
        struct view *view = view_at(&container->views.by_id, i);
        if (view->base)
            continue;
        pass_view(&search, view, view->info.since_ns, view->info.created_ns);
        if (view->info.created_ns / PRINTED_NS == wall_ns / PRINTED_NS)
            printed = view;
    }
    pass_view(&search, store_view(container, LIVE_VIEW), container->timeline.changed_ns,
              env->wall_ns(env->context) + 1);
    *found = search.passed ? search.passed : search.nearest;
    if (printed && (search.is_ambiguous || printed->info.since_ns > printed->info.created_ns))
        *found = printed;
    else if (search.is_ambiguous)
        return -ENOTUNIQ;
    return *found ? 0 : -ERANGE;
}
