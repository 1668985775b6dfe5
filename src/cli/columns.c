#include "src/cli/columns.h"

#include "base/arith.h"

#include <locale.h>
#include <string.h>
#include <wchar.h>

#define CUT "..."

/* Returns the width of the character at `*at`, and moves past it. The program runs in the C locale,
 * which knows only ASCII. */
static size_t take_character(const char **at)
{
    static locale_t utf8;
    const char *start = (*at)++;
    if ((unsigned char)*start < 0x80)
        return 1;
    while ((**at & 0xC0) == 0x80)
        ++*at;
    if (!utf8)
        utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    locale_t previous = uselocale(utf8);
    wchar_t character = 0;
    size_t length = (size_t)(*at - start);
    int width =
        mbrtowc(&character, start, length, &(mbstate_t){0}) == length ? wcwidth(character) : -1;
    uselocale(previous);
    return width < 0 ? 1 : (size_t)width;
}

size_t columns_taken(const char *text)
{
    size_t columns = 0;
    while (*text != '\0')
        columns += take_character(&text);
    return columns;
}

size_t columns_put_start(FILE *out, const char *text, size_t room)
{
    size_t cut = columns_taken(text) > room ? min_u64(room, strlen(CUT)) : 0;
    size_t used = cut;
    const char *end = text;
    for (const char *next = text; *next != '\0'; end = next) {
        size_t width = take_character(&next);
        if (used + width > room)
            break;
        used += width;
    }
    fprintf(out, "%.*s%.*s", (int)(end - text), text, (int)cut, CUT);
    return used;
}

size_t columns_put_end(FILE *out, const char *text, size_t room)
{
    size_t used = columns_taken(text);
    size_t cut = used > room ? min_u64(room, strlen(CUT)) : 0;
    for (used += cut; used > room;)
        used -= take_character(&text);
    fprintf(out, "%.*s%s", (int)cut, CUT, text);
    return used;
}
