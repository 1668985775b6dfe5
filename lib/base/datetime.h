/* Times as people write them. */
#ifndef VOFS_BASE_DATETIME_H
#define VOFS_BASE_DATETIME_H

#include <stdbool.h>
#include <stdint.h>

/* Takes a date with or without a time and a zone, in ISO 8601 or with spaces; a time of today;
 * "90s ago", "1h 30m ago" or "2 days ago"; "now", "yesterday"; or "@" and seconds since 1970.
 * Without a zone it is local. Times are nanoseconds since 1970, held within what those can count.
 */
bool instant_parse(const char *text, int64_t now_ns, int64_t *ns);

/* Whether the text is a time that is counted back from the present. */
bool instant_is_relative(const char *text);

/* Takes "36h", "90 days" or "1w 2d". A bare number is days. */
bool duration_parse(const char *text, int64_t *ns);

struct instant_text {
    char text[48];
};
/* ISO 8601 in UTC, to the second or exactly. */
struct instant_text instant_format(int64_t ns, bool exactly);

#endif
