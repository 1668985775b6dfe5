#include "src/tree/points.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/console.h"
#include "base/datetime.h"
#include "base/env.h"
#include "src/tree/views.h"
#include "store/store.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* No view can have this name. */
#define NO_POINT "."

static bool is_name(const struct vofs_mount *mount, const char *text)
{
    return has_view(mount, NAME_OF_SNAPSHOT, text) || has_view(mount, NAME_OF_TRANSACTION, text);
}

struct point_text point_for_daemon(const struct vofs_mount *mount, const char *given)
{
    struct point_text point;
    struct env env = env_system();
    int64_t now_ns = env.wall_ns(env.context);
    int64_t ns;
    bool is_time = datetime_parse(given, now_ns, &ns) && !datetime_is_relative(given) &&
                   !is_name(mount, given);
    if (datetime_has_foreign_zone(given, now_ns) && !is_name(mount, given))
        return (struct point_text){NO_POINT};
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
    while (digits < STORE_NAME_MAX && is_name(mount, point.text));
    return point;
}

/* With NULL it asks for the oldest point. */
static int ask_version(const struct vofs_mount *mount, const char *point, struct view_id *version)
{
    struct buffer answer = {0};
    int result = query_once(mount, (const char *[]){"point", point, NULL}, &answer);
    if (result == 0)
        version->number = strtoull(answer.data, NULL, 10);
    buffer_free(&answer);
    return result;
}

int point_find_or_oldest(const struct vofs_mount *mount, const char *given,
                         struct point_text *point, struct view_id *version)
{
    int result = ask_version(mount, point->text, version);
    if (result != -ERANGE || is_name(mount, given) || is_shelved(mount, given) ||
        ask_version(mount, NULL, version) < 0)
        return result;
    console_error(given,
                  "note: history does not reach back to that time, so it means the oldest "
                  "point, %lld",
                  (long long)version->number);
    *point = point_for_user(mount, (long long)version->number);
    return 0;
}
