#include "src/tree/points.h"

#include "api/vofs.h"
#include "base/console.h"
#include "base/datetime.h"
#include "base/env.h"
#include "src/tree/views.h"
#include "store/store.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct point_text point_for_daemon(const struct vofs_mount *mount, const char *given)
{
    struct point_text point;
    struct env env = env_system();
    int64_t now_ns = env.wall_ns(env.context);
    int64_t ns;
    bool is_time = datetime_parse(given, now_ns, &ns) && !datetime_is_relative(given) &&
                   !has_view(mount, NAME_OF_SNAPSHOT, given) &&
                   !has_view(mount, NAME_OF_TRANSACTION, given);
    if (is_time && ns > now_ns)
        console_error(
            given,
            "warning: is in the future (%s), so it means the latest state until then; give a "
            "date and a zone, or a version from 'vofs log'",
            datetime_format(ns, false).text);
    snprintf(point.text, sizeof point.text, "%s", is_time ? datetime_format(ns, true).text : given);
    return point;
}

struct point_text point_for_user(const struct vofs_mount *mount, long long version)
{
    struct point_text point;
    int digits = 0;
    do
        snprintf(point.text, sizeof point.text, "%0*lld", ++digits, version);
    while (digits < STORE_NAME_MAX && has_view(mount, NAME_OF_SNAPSHOT, point.text));
    return point;
}
