/* Spelling a point in history, which is a snapshot's name, a version or a time, so that it cannot
 * be misread. */
#ifndef VOFS_SRC_TREE_POINTS_H
#define VOFS_SRC_TREE_POINTS_H

#include "api/vofs.h"
#include "store/store.h"

struct point_text {
    char text[2 * STORE_NAME_MAX];
};

/* Returns the user's text in the form to send to the daemon. An absolute time is converted to UTC,
 * because the daemon may be in another time zone; one in the future also prints a warning. Any
 * other text is unchanged, as is a time that is also the name of a snapshot or transaction. A time
 * in a zone that is not known here gives a text that names nothing, so that the daemon does not
 * read it in its own zone. */
struct point_text point_for_daemon(const struct vofs_mount *mount, const char *given);
/* Returns a version in the form to show in a command for the user to type. A view whose name is
 * the same digits would take precedence, so leading zeros are added until no view has that
 * name. */
struct point_text point_for_user(const struct vofs_mount *mount, long long version);
/* Finds the version of a point, which is LIVE_VIEW for a time since which nothing has changed.
 * `point` is what point_for_daemon() has made of `given`. If that is a time before all history, and
 * not the name of a transaction, it prints a note, and replaces `*point` with the oldest point.
 * Returns 0, or an error for explain_view_result(). */
int point_find_or_oldest(const struct vofs_mount *mount, const char *given,
                         struct point_text *point, struct view_id *version);

#endif
