#include "base/text.h"

#include "base/bytes.h"

#include <stddef.h>
#include <stdlib.h>
#include <unistd.h>

/* Returns the length of the UTF-8 character at `at`, or 0 if the bytes there are not one. */
static size_t character_bytes(const uint8_t *at)
{
    if (at[0] < 0x80)
        return 1;
    if (at[0] < 0xC2 || at[0] > 0xF4)
        return 0;
    size_t length = at[0] < 0xE0 ? 2 : at[0] < 0xF0 ? 3 : 4;
    /* The second byte rules out overlong forms, surrogates and all beyond U+10FFFF. */
    uint8_t low = at[0] == 0xE0 ? 0xA0 : at[0] == 0xF0 ? 0x90 : 0x80;
    uint8_t high = at[0] == 0xED ? 0x9F : at[0] == 0xF4 ? 0x8F : 0xBF;
    if (at[1] < low || at[1] > high)
        return 0;
    for (size_t i = 2; i < length; i++)
        if ((at[i] & 0xC0) != 0x80)
            return 0;
    return length;
}

static size_t printable_bytes(const uint8_t *at)
{
    bool is_control = at[0] < ' ' || at[0] == 0x7F || (at[0] == 0xC2 && at[1] < 0xA0);
    return is_control ? 0 : character_bytes(at);
}

bool text_is_printable(const char *text)
{
    const uint8_t *at = (const uint8_t *)text;
    for (size_t length; (length = printable_bytes(at)) > 0;)
        at += length;
    return *at == '\0';
}

/* Whether the well-formed character at `at` changes the direction of the text around it, or is
 * Unicode's separator of lines or of paragraphs. */
static bool is_direction_control(const uint8_t *at, size_t length)
{
    if (length == 2)
        return at[0] == 0xD8 && at[1] == 0x9C; /* U+061C */
    if (length != 3 || at[0] != 0xE2)
        return false;
    unsigned code = 0x2000U | (at[1] & 0x3FU) << 6 | (at[2] & 0x3FU);
    return code == 0x200E || code == 0x200F || (code >= 0x2028 && code <= 0x202E) ||
           (code >= 0x2066 && code <= 0x2069);
}

/* Returns the length of the character at `at` if it can be written as it is, and otherwise 0. */
static size_t plain_bytes(const uint8_t *at, const uint8_t *end, bool for_terminal)
{
    uint8_t padded[4] = {0};
    if (end - at < (ptrdiff_t)sizeof padded)
        at = memcpy(padded, at, (size_t)(end - at));
    size_t length = printable_bytes(at);
    return for_terminal && is_direction_control(at, length) ? 0 : length;
}

static void put_escape(FILE *out, uint8_t byte)
{
    static const char special[] = "\a\b\t\n\v\f\r\"\\";
    static const char letters[] = "abtnvfr\"\\";
    const char *found = byte ? strchr(special, byte) : NULL;
    if (found)
        fprintf(out, "\\%c", letters[found - special]);
    else
        fprintf(out, "\\%03o", byte);
}

bool text_needs_quotes(const char *text, bool for_terminal)
{
    const uint8_t *at = (const uint8_t *)text;
    const uint8_t *end = at + strlen(text);
    for (size_t length; (length = plain_bytes(at, end, for_terminal)) > 0;)
        at += length;
    return at < end || strpbrk(text, "\"\\");
}

void text_put_quoted_for(FILE *out, const char *text, bool for_terminal)
{
    const uint8_t *end = (const uint8_t *)text + strlen(text);
    if (!text_needs_quotes(text, for_terminal)) {
        fputs(text, out);
        return;
    }
    fputc('"', out);
    for (const uint8_t *at = (const uint8_t *)text; at < end;) {
        size_t length = *at == '"' || *at == '\\' ? 0 : plain_bytes(at, end, for_terminal);
        if (length == 0)
            put_escape(out, *at++);
        else
            fwrite(at, 1, length, out);
        at += length;
    }
    fputc('"', out);
}

void text_put_quoted(FILE *out, const char *text)
{
    /* Each direction control starts with one of these bytes. Other text needs no system call. */
    text_put_quoted_for(out, text, strpbrk(text, "\xD8\xE2") && isatty(fileno(out)));
}

void text_put_escaped(FILE *out, const char *bytes, size_t size)
{
    const uint8_t *end = (const uint8_t *)bytes + size;
    for (const uint8_t *at = (const uint8_t *)bytes; at < end;) {
        size_t length = *at == '\t' || *at == '\n' ? 1 : plain_bytes(at, end, true);
        if (length == 0)
            put_escape(out, *at++);
        else
            fwrite(at, 1, length, out);
        at += length;
    }
}

void text_put_word(FILE *out, const char *text)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789%+,-./:=@_";
    const char *quote = text[0] && text[strspn(text, plain)] == '\0' ? "" : "'";
    fputs(quote, out);
    for (const char *at = text; *at; at++) {
        if (*at == '\'')
            fputs("'\\'", out);
        fputc(*at, out);
    }
    fputs(quote, out);
}

void text_truncate(char *copy, size_t size, const char *text)
{
    static const char cut[] = "...";
    size_t room = strnlen(text, size) < size ? size - 1 : size - sizeof cut;
    const uint8_t *at = (const uint8_t *)text;
    for (size_t length; *at; at += length, copy += length, room -= length) {
        size_t printable = printable_bytes(at);
        length = printable > 0 ? printable : 1;
        if (length > room)
            break;
        memcpy(copy, printable > 0 ? (const char *)at : *at < ' ' ? " " : "?", length);
    }
    memcpy(copy, *at ? cut : "", *at ? sizeof cut : 1);
}

char *text_as_utf8(const char *text)
{
    static const uint8_t replacement[] = {0xEF, 0xBF, 0xBD};
    uint8_t *copy = malloc(strlen(text) * sizeof replacement + 1);
    if (!copy)
        return NULL;
    uint8_t *out = copy;
    for (const uint8_t *at = (const uint8_t *)text; *at;) {
        size_t length = character_bytes(at);
        if (length > 0)
            put_bytes(&out, at, length);
        else
            put_bytes(&out, replacement, sizeof replacement);
        at += length > 0 ? length : 1;
    }
    *out = '\0';
    return (char *)copy;
}
