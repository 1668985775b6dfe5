#include "src/history/hook_event.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/paths.h"
#include "src/cli/reports.h"
#include "src/history/checkpoint.h"

#include <ctype.h>
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PATCH_START "*** Begin Patch"

enum {
    /* An event has all that a tool wrote or printed. This limit only ends an endless input. */
    EVENT_BYTES_MAX = 128 << 20,
    READ_BYTES = 64 << 10,
    /* A caller that leaves the input open and sends no more is not kept waiting longer. */
    SILENCE_MS = 5000,
    ESCAPE_LENGTH = sizeof "\\u0000" - 1,
};

/* --- Reading --- */

/* Appends the input and a NUL. Returns 0 or a negative errno. */
static int read_input(struct buffer *text)
{
    while (poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, SILENCE_MS) > 0) {
        int result = text->length > EVENT_BYTES_MAX ? -EFBIG : buffer_reserve(text, READ_BYTES);
        if (result < 0)
            return result;
        ssize_t length = read(STDIN_FILENO, (char *)text->data + text->length, READ_BYTES);
        if (length < 0)
            return -errno;
        if (length == 0)
            break;
        text->length += (size_t)length;
    }
    return buffer_append_text(text, "");
}

/* Whether the text starts with the escape of a surrogate whose second digit is one of these. */
static bool is_surrogate(const char *text, const char *digits)
{
    return strncasecmp(text, "\\ud", 3) == 0 && isxdigit((unsigned char)text[3]) &&
           strchr(digits, text[3]) && isxdigit((unsigned char)text[4]) &&
           isxdigit((unsigned char)text[5]);
}

/* An agent that cuts a tool's output short can leave half of a surrogate pair in it, for which
 * jansson would refuse the whole event. Each such half becomes U+FFFD. */
static void replace_lone_surrogates(char *text)
{
    static const char high[] = "89abAB";
    static const char low[] = "cdefCDEF";
    for (char *at = text; (at = strchr(at, '\\')) && at[1] != '\0'; at += 2) {
        if (is_surrogate(at, high) && is_surrogate(at + ESCAPE_LENGTH, low))
            at += ESCAPE_LENGTH;
        else if (is_surrogate(at, high) || is_surrogate(at, low))
            memcpy(at + 2, (char[]){'f', 'f', 'f', 'd'}, 4);
    }
}

json_t *hook_event_read(void)
{
    if (isatty(STDIN_FILENO)) {
        console_error("--hook", "expects an agent's JSON on standard input, which is a terminal");
        return NULL;
    }
    struct buffer bytes = {0};
    int result = read_input(&bytes);
    char *text = result == 0 ? text_as_utf8(bytes.data) : NULL;
    buffer_free(&bytes);
    if (!text) {
        console_error("standard input", "%s", strerror(result < 0 ? -result : ENOMEM));
        return NULL;
    }
    replace_lone_surrogates(text);
    json_t *event = json_loads(text, JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL, NULL);
    free(text);
    if (json_is_object(event))
        return event;
    console_error("standard input", "is not a JSON object");
    json_decref(event);
    return NULL;
}

/* --- Kinds of event --- */

static bool is_among(const char *name, const char *const *names)
{
    while (*names && strcasecmp(name, *names) != 0)
        names++;
    return *names != NULL;
}

bool hook_event_is_after_tool(const json_t *event)
{
    return is_among(text_of(event, "hook_event_name"),
                    (const char *[]){"PostToolUse", "PostToolUseFailure", "AfterTool", NULL});
}

bool hook_event_only_reads(const json_t *event)
{
    return is_among(text_of(event, "tool_name"),
                    (const char *[]){"Read", "Glob", "Grep", "LS", "WebFetch", "WebSearch",
                                     "FetchUrl", "read_file", "read_many_files", "grep_search",
                                     "list_directory", "web_fetch", "web_search",
                                     "google_web_search", NULL});
}

/* --- Labels --- */

static const char *from_top(const char *path, const char *top)
{
    const char *rest = path_within(path, top);
    return rest && rest[0] == '/' ? rest + 1 : path;
}

static const char *file_of(const json_t *input)
{
    static const char *const keys[] = {"file_path", "notebook_path", "path"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (text_of(input, keys[i])[0] != '\0')
            return text_of(input, keys[i]);
    return NULL;
}

/* A patch of the tool apply_patch names each file on a line like "*** Update File: src/main.c". */
static void put_patched_files(FILE *out, const char *patch, const char *top)
{
    static const char *const headings[] = {
        "\n*** Add File: ", "\n*** Update File: ", "\n*** Delete File: "};
    const char *separator = " ";
    for (const char *line = patch; (line = strchr(line, '\n')); line++) {
        for (size_t i = 0; i < COUNT_OF(headings); i++) {
            if (strncmp(line, headings[i], strlen(headings[i])) != 0)
                continue;
            const char *path = from_top(line + strlen(headings[i]), top);
            fprintf(out, "%s%.*s", separator, (int)strcspn(path, "\r\n"), path);
            separator = ", ";
        }
    }
}

static void put_label(FILE *out, const json_t *event, const char *top)
{
    const char *tool = text_of(event, "tool_name");
    const json_t *input = json_object_get(event, "tool_input");
    const json_t *words = json_object_get(input, "command");
    const char *command =
        json_is_string(input) ? json_string_value(input) : text_of(input, "command");
    const char *file = file_of(input);
    command += strspn(command, " \t\r\n");
    if (strncmp(command, PATCH_START, strlen(PATCH_START)) == 0) {
        fputs(tool, out);
        put_patched_files(out, command, top);
    } else if (file) {
        fprintf(out, "%s %s", tool, from_top(file, top));
    } else if (json_array_size(words) > 0) {
        for (size_t i = 0; json_is_string(json_array_get(words, i)); i++) {
            fputc(' ', out);
            text_put_word(out, json_string_value(json_array_get(words, i)));
        }
    } else {
        fputs(command[0] != '\0' ? command : tool, out);
    }
}

struct hook_label hook_event_label(const json_t *event, const char *top)
{
    struct hook_label label;
    char whole[2 * STORE_NOTE_MAX] = "";
    FILE *out = fmemopen(whole, sizeof whole - 1, "w"); /* drops what does not fit */
    if (out) {
        put_label(out, event, top);
        (void)fclose(out);
    }
    const char *text = whole + strspn(whole, " ");
    text_truncate(label.text, sizeof label.text, text[0] != '\0' ? text : DEFAULT_LABEL);
    return label;
}
