/* The times of views, under a wall clock that may jump either way.
 *
 * Ages are measured on the steady clock. Only the time that passed while the store was closed
 * must be taken from the wall clock. That time is believed only after a delay, in which a wrong
 * clock can be set. A store that manages its space is often open for only minutes, so there the
 * delay counts from the start of the steady clock, which is the machine's boot.
 *
 * A view has two readings of the wall clock: `since_ns`, when the state that it keeps came
 * about, and `created_ns`, when the view was made. If the clock was set back before a change,
 * the change gets the time that the clock would have shown otherwise. The view that keeps the
 * change then has a `since_ns` after its `created_ns`, which records the step. */
#include "base/arith.h"
#include "base/buffer.h"
#include "store/history/history.h"
#include "store/parts.h"
#include "store/public/history.h"
#include "store/public/views.h"
#include "store/versions/versions.h"

#include <math.h>

/* A loaded view counts as a day old only after the store has been open this long, unless later
 * points confirm its age. */
#define DOUBT_NS (60 * NS_PER_MINUTE)
/* In confirming an age, a gap between two points counts for no more than this. */
#define CREDITED_GAP_NS (120 * NS_PER_MINUTE)
/* The two clocks are not read at one instant, so a smaller step back is ignored. */
#define STEP_MIN_NS (NS_PER_S / 2)

/* Times from an image can be anything, so differences are taken in floating point. */
double time_between_views(const struct view *one, const struct view *other)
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

int64_t view_day_ends_ns(const struct view *view)
{
    int64_t end_ns = view->born_ns + NS_PER_DAY;
    int64_t believed_ns = view->container->store->managed.is_on
                              ? DOUBT_NS
                              : view->container->timeline.loaded_ns + DOUBT_NS;
    return view->has_doubtful_age && end_ns < believed_ns ? believed_ns : end_ns;
}

bool view_is_a_day_old(const struct view *view)
{
    const struct env *env = view->container->store->env;
    double wall_age_ns = wall_age_of(view);
    return env->steady_ns(env->context) >= view_day_ends_ns(view) &&
           (wall_age_ns >= NS_PER_DAY || wall_age_ns < 0);
}

/* The time of the newest point whose age is confirmed, because later points were made over a whole
 * day; or INT64_MIN. */
static int64_t confirmed_time(const struct container *container)
{
    const struct buffer *points = &container->views.points;
    double age_ns = 0;
    for (size_t i = view_count(points); i-- > 1;) {
        age_ns +=
            fmin(time_between_views(view_at(points, i - 1), view_at(points, i)), CREDITED_GAP_NS);
        if (age_ns >= NS_PER_DAY)
            return view_at(points, i - 1)->info.created_ns;
    }
    return INT64_MIN;
}

void timeline_load(struct container *container)
{
    const struct env *env = container->store->env;
    int64_t confirmed_ns = confirmed_time(container);
    container->timeline.loaded_ns = env->steady_ns(env->context);
    for (size_t i = 0; i < view_count(&container->views.by_id); i++) {
        struct view *view = view_at(&container->views.by_id, i);
        view->has_doubtful_age = wall_time_of(view) > confirmed_ns;
        view->since_steady_ns = env->steady_ns(env->context);
        view->born_ns =
            env->steady_ns(env->context) - (int64_t)fmin(fmax(wall_age_of(view), 0), NS_PER_DAY);
    }
    container->timeline.kept_offset_ns = container->timeline.changed_offset_ns =
        (double)env->wall_ns(env->context) - (double)env->steady_ns(env->context);
}

void timeline_on_change(struct container *container)
{
    const struct env *env = container->store->env;
    int64_t wall_ns = env->wall_ns(env->context);
    container->timeline.changed_steady_ns = env->steady_ns(env->context);
    container->timeline.changed_offset_ns =
        (double)wall_ns - (double)container->timeline.changed_steady_ns;
    double step_ns = container->timeline.kept_offset_ns - container->timeline.changed_offset_ns;
    if (step_ns < STEP_MIN_NS ||
        __builtin_add_overflow(wall_ns, (int64_t)step_ns, &container->timeline.changed_ns))
        container->timeline.changed_ns = wall_ns;
}

void timeline_on_view(struct view *view)
{
    struct container *container = view->container;
    const struct env *env = container->store->env;
    view->born_ns = env->steady_ns(env->context);
    view->has_doubtful_age = false;
    view->since_steady_ns = container->timeline.changed_steady_ns;
    if (!view->base)
        container->timeline.kept_offset_ns = container->timeline.changed_offset_ns;
}

void timeline_resume_from(const struct view *point)
{
    point->container->timeline.changed_ns = point->info.since_ns;
    point->container->timeline.changed_steady_ns = point->since_steady_ns;
}

int64_t store_last_change_time(const struct container *container)
{
    return container->timeline.changed_ns;
}
