#include "base/datetime.h"

#include "base/arith.h"

#include <ctype.h>
#include <inttypes.h>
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

static bool take_calendar(const char **at, int64_t now_ns, struct tm *parts)
{
    static const char *const formats[] = {
        "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M", "%Y-%m-%d",
        "%Y%m%dT%H%M%S",     "%Y%m%dT%H%M",       "%H:%M:%S",       "%H:%M"};
    time_t now = now_ns / NS_PER_S;
    for (size_t i = 0; i < COUNT_OF(formats) && localtime_r(&now, parts); i++) {
        parts->tm_hour = parts->tm_min = parts->tm_sec = 0;
        const char *end = strptime(*at, formats[i], parts);
        struct tm noon = *parts;
        noon.tm_hour = 12;
        /* Refuses the 30th of February, and a year of two digits. */
        if (end && parts->tm_year >= -900 && timegm(&noon) != -1 &&
            noon.tm_mday == parts->tm_mday) {
            *at = end;
            return true;
        }
    }
    return false;
}

static bool parse_calendar(const char *at, int64_t now_ns, int64_t *ns)
{
    struct tm parts;
    if (!take_calendar(&at, now_ns, &parts))
        return false;
    int64_t fraction_ns = take_fraction(&at);
    at = skip_spaces(at);
    parts.tm_isdst = -1;
    if (*at == '\0') {
        *ns = to_ns(mktime(&parts), fraction_ns);
        return true;
    }
    struct tm zone = {0};
    if (!is_word(at, "utc") && !is_word(at, "gmt") && !is_word(at, "z") &&
        (!(at = strptime(at, "%z", &zone)) || *skip_spaces(at) != '\0'))
        return false;
    *ns = to_ns(timegm(&parts) - zone.tm_gmtoff, fraction_ns);
    return true;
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
