/* The times of views, under a wall clock that may jump either way.
 *
 * Ages are measured on the steady clock. Only the time that passed while the store was closed must
 * be taken from the wall clock, and that is believed with a delay, in which a wrong one can be set.
 *
 * A view has two readings of the wall clock: when the state that it keeps came about, and when it
 * was made. If the clock was set back before a change, the change gets the time that the clock
 * would have shown. The readings then fall at the view that keeps it, which shows the step. */
#include "base/arith.h"
#include "store/history/history.h"

#include <errno.h>
#include <math.h>

/* A loaded view is a day old only after this long, unless later points bear its age out. */
#define DOUBT_NS (60 * NS_PER_MINUTE)
/* For that, a gap between two points counts for no more than this. */
#define CREDITED_GAP_NS (120 * NS_PER_MINUTE)
/* The two clocks are not read at one instant, so a smaller step back may be none. */
#define STEP_MIN_NS (NS_PER_S / 2)
/* A clock that has passed a time by so much in one go, and then come back, was wrong. */
#define LEAP_NS (2 * NS_PER_DAY)
/* Times are printed to this precision. */
#define PRINTED_NS 1000

/* Times from an image can be anything, so differences are taken in floating point. */
double time_between(const struct view *one, const struct view *other)
{
    return fabs((double)other->info.created_ns - (double)one->info.created_ns);
}

static int64_t wall_time_of(const struct view *view)
{
    return view->info.kind == VIEW_SHELVED ? view->info.since_ns : view->info.created_ns;
}

static double wall_age_of(const struct view *view)
{
    const struct env *env = view->container->store->env;
    return (double)env->wall_ns(env->context) - (double)wall_time_of(view);
}

bool is_a_day_old(const struct view *view)
{
    const struct env *env = view->container->store->env;
    double wall_age_ns = wall_age_of(view);
    return env->steady_ns(env->context) - view->born_ns >= NS_PER_DAY &&
           (wall_age_ns >= NS_PER_DAY || wall_age_ns < 0);
}

/* The time of the newest point after which others were made over a whole day. */
static int64_t time_borne_out(const struct container *container)
{
    const struct buffer *points = &container->points;
    double age_ns = 0;
    for (size_t i = view_count(points); i-- > 1;) {
        age_ns += fmin(time_between(view_at(points, i - 1), view_at(points, i)), CREDITED_GAP_NS);
        if (age_ns >= NS_PER_DAY)
            return view_at(points, i - 1)->info.created_ns;
    }
    return INT64_MIN;
}

void timeline_load(struct container *container)
{
    const struct env *env = container->store->env;
    int64_t borne_out_ns = time_borne_out(container);
    for (size_t i = 0; i < view_count(&container->views); i++) {
        struct view *view = view_at(&container->views, i);
        double most_ns = wall_time_of(view) <= borne_out_ns ? NS_PER_DAY : NS_PER_DAY - DOUBT_NS;
        view->since_steady_ns = env->steady_ns(env->context);
        view->born_ns =
            env->steady_ns(env->context) - (int64_t)fmin(fmax(wall_age_of(view), 0), most_ns);
    }
    container->kept_offset_ns = container->changed_offset_ns =
        (double)env->wall_ns(env->context) - (double)env->steady_ns(env->context);
}

void timeline_note_change(struct container *container)
{
    const struct env *env = container->store->env;
    int64_t wall_ns = env->wall_ns(env->context);
    container->changed_steady_ns = env->steady_ns(env->context);
    container->changed_offset_ns = (double)wall_ns - (double)container->changed_steady_ns;
    double step_ns = container->kept_offset_ns - container->changed_offset_ns;
    if (step_ns < STEP_MIN_NS ||
        __builtin_add_overflow(wall_ns, (int64_t)step_ns, &container->changed_ns))
        container->changed_ns = wall_ns;
}

void timeline_note_view(struct view *view)
{
    struct container *container = view->container;
    const struct env *env = container->store->env;
    view->born_ns = env->steady_ns(env->context);
    view->since_steady_ns = container->changed_steady_ns;
    if (!view->base)
        container->kept_offset_ns = container->changed_offset_ns;
}

/* Goes through the readings of the clock in the order in which they were taken. */
struct search {
    int64_t wanted_ns;
    int64_t last_ns;
    struct view *state;  /* what the live view was at the last reading */
    struct view *passed; /* and when the clock last passed the wanted time */
    bool has_leapt;      /* over it that time */
    bool is_ambiguous;   /* it has passed that in different states */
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

/* Of views with no change between them, the newest stands for all. */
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

/* The steady clock is right after a step back, and the wall clock after the machine has slept. */
struct view *store_view_of_age(const struct container *container, int64_t age_ns)
{
    const struct env *env = container->store->env;
    double wall_ns = (double)env->wall_ns(env->context) - (double)age_ns;
    double steady_ns = (double)env->steady_ns(env->context) - (double)age_ns;
    struct view *view = store_view(container, LIVE_VIEW);
    if ((double)container->changed_ns <= wall_ns ||
        (double)container->changed_steady_ns <= steady_ns)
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
    struct view *printed = NULL; /* the view that is listed with that very time */
    for (size_t i = 0; i < view_count(&container->views); i++) {
        struct view *view = view_at(&container->views, i);
        if (view->base)
            continue;
        pass_view(&search, view, view->info.since_ns, view->info.created_ns);
        if (view->info.created_ns / PRINTED_NS == wall_ns / PRINTED_NS)
            printed = view;
    }
    pass_view(&search, store_view(container, LIVE_VIEW), container->changed_ns,
              env->wall_ns(env->context) + 1);
    *found = search.passed ? search.passed : search.nearest;
    if (printed && (search.is_ambiguous || printed->info.since_ns > printed->info.created_ns))
        *found = printed;
    else if (search.is_ambiguous)
        return -ENOTUNIQ;
    return *found ? 0 : -ERANGE;
}
