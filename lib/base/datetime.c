#include "base/datetime.h"

#include "base/arith.h"

#include <ctype.h>
#include <inttypes.h>
#include <langinfo.h>
#include <locale.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define SECONDS_MAX (INT64_MAX / NS_PER_S - 1)

enum {
    MINUTE_S = 60,
    HOUR_S = 60 * MINUTE_S,
    DAY_S = 24 * HOUR_S,
    WEEK_S = 7 * DAY_S,
    DIGITS_MAX = 12,
    ZONE_BYTES = 8,
    FORMAT_BYTES = 128,
};

static int64_t to_ns(int64_t seconds, int64_t fraction_ns)
{
    if (seconds > SECONDS_MAX || seconds < -SECONDS_MAX)
        return seconds > 0 ? INT64_MAX : INT64_MIN;
    return seconds * NS_PER_S + fraction_ns;
}

static const char *skip_spaces(const char *at)
{
    return at + strspn(at, " \t");
}

static bool is_word(const char *at, const char *word)
{
    return strncasecmp(at, word, strlen(word)) == 0 && *skip_spaces(at + strlen(word)) == '\0';
}

/* Each take function moves `*at` past the text that it accepts. */
static int64_t take_fraction(const char **at)
{
    int64_t fraction_ns = 0;
    if ((**at != '.' && **at != ',') || !isdigit((unsigned char)(*at)[1]))
        return 0;
    for (int64_t unit = NS_PER_S / 10; isdigit((unsigned char)*++*at); unit /= 10)
        fraction_ns += (**at - '0') * unit;
    return fraction_ns;
}

static bool take_number(const char **at, int64_t *whole, int64_t *fraction_ns)
{
    size_t digits = strspn(*at, "0123456789");
    if (digits == 0 || digits > DIGITS_MAX)
        return false;
    for (*whole = 0; digits > 0; digits--)
        *whole = *whole * 10 + (*(*at)++ - '0');
    *fraction_ns = take_fraction(at);
    return true;
}

/* Returns the unit's length in seconds, or 0 if there is no unit. */
static int64_t take_unit(const char **at)
{
    static const struct {
        const char *word;
        int64_t seconds;
    } units[] = {{"seconds", 1},    {"second", 1},         {"secs", 1},          {"sec", 1},
                 {"s", 1},          {"minutes", MINUTE_S}, {"minute", MINUTE_S}, {"mins", MINUTE_S},
                 {"min", MINUTE_S}, {"m", MINUTE_S},       {"hours", HOUR_S},    {"hour", HOUR_S},
                 {"hrs", HOUR_S},   {"hr", HOUR_S},        {"h", HOUR_S},        {"days", DAY_S},
                 {"day", DAY_S},    {"d", DAY_S},          {"weeks", WEEK_S},    {"week", WEEK_S},
                 {"w", WEEK_S}};
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        size_t length = strlen(units[i].word);
        if (strncasecmp(*at, units[i].word, length) == 0) {
            *at += length;
            return units[i].seconds;
        }
    }
    return 0;
}

/* Parses amounts with units, followed by `last_word`, and subtracts their sum from `now_ns`. */
static bool count_back(const char *at, const char *last_word, int64_t now_ns, int64_t *ns)
{
    int64_t seconds = now_ns / NS_PER_S;
    int64_t rest_ns = now_ns % NS_PER_S;
    do {
        int64_t whole;
        int64_t fraction_ns;
        if (!take_number(&at, &whole, &fraction_ns))
            return false;
        at = skip_spaces(at);
        int64_t unit = take_unit(&at);
        if (unit == 0)
            return false;
        rest_ns -= fraction_ns * unit;
        if (seconds >= -SECONDS_MAX)
            seconds += rest_ns / NS_PER_S - whole * unit;
        rest_ns %= NS_PER_S;
        at = skip_spaces(at);
    } while (!is_word(at, last_word));
    *ns = to_ns(seconds, rest_ns);
    return true;
}

/* A date and a time of day as they were written, before the zone is applied. */
struct calendar {
    struct tm parts;
    int64_t fraction_ns;
    char zone[ZONE_BYTES]; /* an abbreviation or an offset; empty for the local time */
};

/* Reads "today" or "yesterday", and sets the calendar to the start of that day. Any other text
 * gives the start of today. */
static bool take_day(const char **at, int64_t now_ns, struct tm *parts)
{
    static const char *const days[] = {"today", "yesterday"};
    time_t now = now_ns / NS_PER_S;
    if (!localtime_r(&now, parts))
        return false;
    parts->tm_hour = parts->tm_min = parts->tm_sec = 0;
    for (size_t i = 0; i < COUNT_OF(days); i++) {
        if (strncasecmp(*at, days[i], strlen(days[i])) == 0) {
            *at = skip_spaces(*at + strlen(days[i]));
            parts->tm_mday -= (int)i;
            return timegm(parts) != -1;
        }
    }
    return false;
}

/* Takes a zone, if there is one: letters, or a sign and digits. */
static void take_zone(const char **at, char zone[ZONE_BYTES])
{
    const char *start = skip_spaces(*at);
    size_t length = 0;
    if (*start == '+' || *start == '-')
        length = 1 + strspn(start + 1, "0123456789:");
    else
        while (isalpha((unsigned char)start[length]))
            length++;
    if (length < ZONE_BYTES) {
        *(char *)mempcpy(zone, start, length) = '\0';
        *at = start + length;
    }
}

/* Matches the whole text against a format of strptime(3). A fraction of a second and a zone may
 * stand where the format has "%Z", or else at the end. */
static bool match_format(const char *at, const char *format, locale_t locale,
                         struct calendar *calendar)
{
    const char *zone = strstr(format, "%Z");
    struct tm *parts = &calendar->parts;
    char head[FORMAT_BYTES];
    snprintf(head, sizeof head, "%.*s", (int)(zone ? (size_t)(zone - format) : strlen(format)),
             format);
    if (!(at = strptime_l(at, head, parts, locale)))
        return false;
    calendar->fraction_ns = take_fraction(&at);
    take_zone(&at, calendar->zone);
    if ((zone && !(at = strptime_l(at, zone + strlen("%Z"), parts, locale))) ||
        *skip_spaces(at) != '\0')
        return false;
    struct tm noon = *parts;
    noon.tm_hour = 12;
    /* Refuses the 30th of February, and a year of two digits. */
    return parts->tm_year >= -900 && timegm(&noon) != -1 && noon.tm_mday == parts->tm_mday;
}

/* Tries each format in the named locale. If `formats` is NULL, it tries the one that date(1) has
 * there. The calendar comes in with the day that a time of day refers to. */
static bool match_any(const char *at, const char *const *formats, const char *locale_name,
                      struct calendar *calendar)
{
    locale_t locale = newlocale(LC_TIME_MASK, locale_name, (locale_t)0);
    if (!locale)
        return false;
    const char *const of_date_command[] = {nl_langinfo_l(_DATE_FMT, locale), NULL};
    const struct calendar day = *calendar;
    bool matches = false;
    for (formats = formats ? formats : of_date_command; *formats && !matches; formats++) {
        *calendar = day;
        matches = match_format(at, *formats, locale, calendar);
    }
    if (!matches)
        *calendar = day;
    freelocale(locale);
    return matches;
}

/* A format with AM or PM comes before its twin without, which would take those for a zone. */
static bool read_calendar(const char *at, int64_t now_ns, struct calendar *calendar)
{
    static const char *const times_of_day[] = {"%I:%M:%S %p", "%I:%M %p", "%I %p",
                                               "%H:%M:%S",    "%H:%M",    NULL};
    /* clang-format off */
    static const char *const dates[] = {
        "%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M %p",
        "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M", "%Y-%m-%d",
        "%Y%m%dT%H%M%S", "%Y%m%dT%H%M",
        /* What date(1) prints in the C locale, in English ones, and with -R. */
        "%a %b %d %I:%M:%S %p %Z %Y", "%a %b %d %H:%M:%S %Z %Y", "%a %d %b %H:%M:%S %Z %Y",
        "%a %d %b %Y %I:%M:%S %p", "%a %d %b %Y %H:%M:%S", "%a, %d %b %Y %H:%M:%S",
        /* What git log prints. */
        "%a %b %d %H:%M:%S %Y", NULL};
    /* clang-format on */
    *calendar = (struct calendar){0};
    if (take_day(&at, now_ns, &calendar->parts))
        return *at == '\0' || match_any(at, times_of_day, "C", calendar);
    return match_any(at, dates, "C", calendar) || match_any(at, times_of_day, "C", calendar) ||
           match_any(at, NULL, "", calendar);
}

/* Finds what an abbreviation of the local zone meant at about that time. The search goes outward,
 * so that the name of the summer time is also understood in winter. */
static bool find_local_offset(const char *abbreviation, time_t around, long *offset_s)
{
    static const int days[] = {0, -1, 1, -60, 60, -120, 120, -180, 180};
    for (size_t i = 0; i < COUNT_OF(days); i++) {
        time_t moment = around + (time_t)days[i] * DAY_S;
        struct tm local;
        if (localtime_r(&moment, &local) && strcasecmp(local.tm_zone, abbreviation) == 0) {
            *offset_s = local.tm_gmtoff;
            return true;
        }
    }
    return false;
}

/* Returns false if the zone is not known. */
static bool calendar_to_ns(struct calendar *calendar, int64_t *ns)
{
    const char *zone = calendar->zone;
    calendar->parts.tm_isdst = -1;
    if (zone[0] == '\0') {
        *ns = to_ns(mktime(&calendar->parts), calendar->fraction_ns);
        return true;
    }
    time_t as_utc = timegm(&calendar->parts);
    struct tm offset = {0};
    const char *end = strptime(zone, "%z", &offset);
    if (!(end && *end == '\0') && !is_word(zone, "utc") && !is_word(zone, "gmt") &&
        !is_word(zone, "z") && !find_local_offset(zone, as_utc, &offset.tm_gmtoff))
        return false;
    *ns = to_ns(as_utc - offset.tm_gmtoff, calendar->fraction_ns);
    return true;
}

static bool parse_calendar(const char *at, int64_t now_ns, int64_t *ns)
{
    struct calendar calendar;
    return read_calendar(at, now_ns, &calendar) && calendar_to_ns(&calendar, ns);
}

bool datetime_has_foreign_zone(const char *text, int64_t now_ns)
{
    struct calendar calendar;
    return read_calendar(skip_spaces(text), now_ns, &calendar) &&
           isupper((unsigned char)calendar.zone[0]) && !calendar_to_ns(&calendar, &(int64_t){0});
}

bool datetime_parse(const char *text, int64_t now_ns, int64_t *ns)
{
    const char *at = skip_spaces(text);
    if (is_word(at, "now") || is_word(at, "yesterday"))
        return count_back(is_word(at, "now") ? "0s" : "1d", "", now_ns, ns);
    if (*at != '@')
        return count_back(at, "ago", now_ns, ns) || parse_calendar(at, now_ns, ns);
    int64_t seconds;
    int64_t fraction_ns;
    at++;
    if (!take_number(&at, &seconds, &fraction_ns) || *skip_spaces(at) != '\0')
        return false;
    *ns = to_ns(seconds, fraction_ns);
    return true;
}

bool datetime_is_relative(const char *text)
{
    const char *at = skip_spaces(text);
    return is_word(at, "now") || is_word(at, "yesterday") ||
           count_back(at, "ago", 0, &(int64_t){0});
}

bool duration_parse(const char *text, int64_t *ns)
{
    char days[32];
    const char *at = skip_spaces(text);
    if (strspn(at, "0123456789.") == strlen(at) &&
        snprintf(days, sizeof days, "%sd", at) < (int)sizeof days)
        at = days;
    if (!count_back(at, "", 0, ns))
        return false;
    *ns = *ns == INT64_MIN ? INT64_MAX : -*ns;
    return true;
}

struct datetime_text datetime_format(int64_t ns, bool exactly)
{
    struct datetime_text out = {""};
    int64_t fraction_ns = (ns % NS_PER_S + NS_PER_S) % NS_PER_S;
    time_t seconds = ns / NS_PER_S - (ns % NS_PER_S < 0);
    struct tm parts;
    size_t length = gmtime_r(&seconds, &parts)
                        ? strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &parts)
                        : 0;
    if (exactly && length > 0)
        snprintf(out.text + length - 1, sizeof out.text - length, ".%09" PRId64 "Z", fraction_ns);
    return out;
}

struct datetime_text datetime_format_local(int64_t ns, const char *format)
{
    struct datetime_text out = {""};
    time_t seconds = ns / NS_PER_S - (ns % NS_PER_S < 0);
    struct tm parts;
    if (!localtime_r(&seconds, &parts) || strftime(out.text, sizeof out.text, format, &parts) == 0)
        out.text[0] = '\0';
    return out;
}
