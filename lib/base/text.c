#include "base/text.h"

#include "base/bytes.h"

#include <stdlib.h>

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

void text_put_quoted(FILE *out, const char *text)
{
    static const char special[] = "\a\b\t\n\v\f\r\"\\";
    static const char letters[] = "abtnvfr\"\\";
    if (text_is_printable(text) && !strpbrk(text, special)) {
        fputs(text, out);
        return;
    }
    fputc('"', out);
    for (const uint8_t *at = (const uint8_t *)text; *at;) {
        const char *escape = strchr(special, *at);
        size_t length = printable_bytes(at);
        if (escape)
            fprintf(out, "\\%c", letters[escape - special]);
        else if (length == 0)
            fprintf(out, "\\%03o", *at);
        else
            fwrite(at, 1, length, out);
        at += length > 0 ? length : 1;
    }
    fputc('"', out);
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
