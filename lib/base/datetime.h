/* Parsing and formatting times and durations as people write them. A time is in nanoseconds since
 * 1970, and a result that is out of range is clamped to what an int64_t holds. */
#ifndef VOFS_BASE_DATETIME_H
#define VOFS_BASE_DATETIME_H

#include <stdbool.h>
#include <stdint.h>

/* Parses a time, and returns false unless the text is one of these:
 * - a date, with an optional time of day and zone, in ISO 8601 or with spaces
 * - a time of day, which means today
 * - "90s ago", "1h 30m ago", "2 days ago", "now" or "yesterday", counted from `now_ns`
 * - "@" and seconds since 1970
 * A time without a zone is local. */
bool datetime_parse(const char *text, int64_t now_ns, int64_t *ns);

/* Whether the text is a time that is counted back from the present, such as "1h ago" or "now". */
bool datetime_is_relative(const char *text);

/* Parses a duration such as "36h", "90 days" or "1w 2d". A bare number means days. Returns false
 * for any other text. */
bool duration_parse(const char *text, int64_t *ns);

struct datetime_text {
    char text[48];
};

/* Formats a time as ISO 8601 in UTC: to the second, or with `exactly` to the nanosecond. */
struct datetime_text datetime_format(int64_t ns, bool exactly);

#endif
