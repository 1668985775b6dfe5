/* Parsing and formatting times and durations as people write them. A time is in nanoseconds since
 * 1970, and a result that is out of range is clamped to what an int64_t holds. */
#ifndef VOFS_BASE_DATETIME_H
#define VOFS_BASE_DATETIME_H

#include <stdbool.h>
#include <stdint.h>

/* Parses a time, and returns false unless the text is one of these:
 * - a date, with an optional time of day and zone, in ISO 8601 or with spaces
 * - what date(1) prints, in the user's locale, in an English one, or with -R
 * - a time of day, alone or after "today" or "yesterday"; "today" alone is its first moment
 * - "90s ago", "1h 30m ago", "2 days ago", "now" or "yesterday", counted from `now_ns`
 * - "@" and seconds since 1970
 * A zone is an offset, UTC, GMT, or an abbreviation of the local zone. A time without one is local.
 */
bool datetime_parse(const char *text, int64_t now_ns, int64_t *ns);

/* Whether datetime_parse() refuses the text only for the abbreviation of another zone. Those are
 * ambiguous: CST is used in Chicago, in Havana and in Shanghai. */
bool datetime_has_foreign_zone(const char *text, int64_t now_ns);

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
/* Formats a time in the local zone, by a format of strftime(3). */
struct datetime_text datetime_format_local(int64_t ns, const char *format)
    __attribute__((format(strftime, 2, 0)));

#endif
