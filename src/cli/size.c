#include "src/cli/size.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

static const char digits[] = "0123456789";
static const char units[] = "KMGTPE";

static bool parse_unit(const char *text, unsigned *shift)
{
    const char *unit = *text ? strchr(units, toupper((unsigned char)*text)) : NULL;
    *shift = unit ? 10 * (unsigned)(unit - units + 1) : 0;
    text += unit != NULL;
    return *text == '\0' || strcasecmp(text, "B") == 0 || (unit && strcasecmp(text, "iB") == 0);
}

bool size_parse(const char *text, uint64_t *bytes)
{
    size_t whole_digits = strspn(text, digits);
    const char *fraction = text + whole_digits + (text[whole_digits] == '.');
    size_t fraction_digits = strspn(fraction, digits);
    const char *rest = fraction + fraction_digits;
    unsigned shift;
    if (whole_digits + fraction_digits == 0 || !parse_unit(rest + (rest[0] == ' '), &shift) ||
        (shift == 0 && fraction_digits > 0))
        return false;

    uint64_t whole = 0;
    for (size_t i = 0; i < whole_digits; i++)
        if (__builtin_mul_overflow(whole, 10U, &whole) ||
            __builtin_add_overflow(whole, (unsigned)(text[i] - '0'), &whole))
            return false;
    uint64_t part = 0;
    while (fraction_digits-- > 0)
        part = (part + ((uint64_t)(fraction[fraction_digits] - '0') << shift)) / 10;
    *bytes = (whole << shift) + part;
    return whole <= UINT64_MAX >> shift;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text out;
    double value = (double)bytes;
    size_t steps = 0;
    for (; value >= 1024; steps++)
        value /= 1024;
    if (steps == 0)
        snprintf(out.text, sizeof out.text, "%.0f B", value);
    else
        snprintf(out.text, sizeof out.text, "%.1f %ciB", value, units[steps - 1]);
    return out;
}
