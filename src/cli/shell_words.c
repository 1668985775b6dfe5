#include "src/cli/shell_words.h"

#include "base/buffer.h"

#include <errno.h>
#include <limits.h>
#include <pwd.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
#define SPECIAL_IN_DOUBLE_QUOTES "$`\"\\"
#define SPECIAL " !\"#$&'()*;<>?[\\]^`{|}~"

struct splitter {
    struct shell_words *split;
    const char *at;
    size_t word_start;
    bool is_in_word;
    int result;
};

static void add(struct splitter *splitter, const char *bytes, size_t length)
{
    splitter->is_in_word = true;
    if (splitter->result == 0 && length > 0)
        splitter->result = buffer_append(&splitter->split->words, bytes, length);
}

static void end_word(struct splitter *splitter)
{
    struct shell_words *split = splitter->split;
    if (!splitter->is_in_word)
        return;
    if (split->is_redirected) {
        split->words.length = splitter->word_start;
    } else {
        add(splitter, "", 1);
        split->count++;
    }
    splitter->word_start = split->words.length;
    splitter->is_in_word = split->is_redirected = false;
}

/* Handles a < or >. It ends the word before it, which is dropped if it is the number of a
 * descriptor, as in 2>. */
static void redirect(struct splitter *splitter)
{
    struct shell_words *split = splitter->split;
    if (split->words.length == splitter->word_start + 1 && strchr("0123456789", splitter->at[-1]))
        split->is_redirected = true;
    end_word(splitter);
    split->is_redirected = true;
    splitter->at++;
}

/* Expands the ~ or ~USER at the current position. If it cannot, consumes nothing and returns
 * false. */
static bool expand_home(struct splitter *splitter)
{
    char name[NAME_MAX + 1];
    int length = (int)strspn(splitter->at + 1, NAME_LETTERS ".-");
    if (!strchr("/ ", splitter->at[1 + length]) || splitter->at[1 + length] == '\0')
        return false;
    snprintf(name, sizeof name, "%.*s", length, splitter->at + 1);
    const struct passwd *user = length > 0 ? getpwnam(name) : NULL;
    const char *home = length == 0 ? getenv("HOME") : user ? user->pw_dir : NULL;
    if (!home)
        return false;
    add(splitter, home, strlen(home));
    splitter->at += 1 + length;
    return true;
}

/* Expands the $NAME or ${NAME} at the current position. If it cannot, consumes nothing and returns
 * false. */
static bool expand_variable(struct splitter *splitter)
{
    char name[NAME_MAX + 1];
    bool has_braces = splitter->at[1] == '{';
    const char *start = splitter->at + 1 + has_braces;
    int length = (int)strspn(start, NAME_LETTERS);
    snprintf(name, sizeof name, "%.*s", length, start);
    const char *value = has_braces && start[length] != '}' ? NULL : getenv(name);
    if (!value)
        return false;
    add(splitter, value, strlen(value));
    splitter->at = start + length + has_braces;
    return true;
}

static void scan_backslash(struct splitter *splitter)
{
    const char *next = ++splitter->at;
    splitter->split->is_escaping = *next == '\0';
    if (*next == '\0')
        return;
    if (splitter->split->quote && !strchr(SPECIAL_IN_DOUBLE_QUOTES "\n", *next))
        add(splitter, "\\", 1);
    if (*next != '\n')
        add(splitter, next, 1);
    splitter->at++;
}

static void scan_next(struct splitter *splitter)
{
    struct shell_words *split = splitter->split;
    char next = *splitter->at;
    if (split->quote ? next == split->quote : next == '\'' || next == '"') {
        split->quote = (char)(split->quote ? 0 : next);
        add(splitter, splitter->at++, 0);
    } else if (split->quote != '\'' && next == '\\') {
        scan_backslash(splitter);
    } else if (!split->quote && strchr(" \t\n", next)) {
        end_word(splitter);
        splitter->at++;
    } else if (!split->quote && strchr("<>", next)) {
        redirect(splitter);
    } else if (!(next == '~' && !splitter->is_in_word && expand_home(splitter)) &&
               !(next == '$' && split->quote != '\'' && expand_variable(splitter))) {
        add(splitter, splitter->at++, 1);
    }
}

int shell_words_split(const char *line, struct shell_words *split)
{
    *split = (struct shell_words){0};
    struct splitter splitter = {.split = split, .at = line};
    while (*splitter.at != '\0')
        scan_next(&splitter);
    add(&splitter, "", 1);
    split->count++;
    return splitter.result;
}

static int append_quoted(struct buffer *quoted, char quote, char next)
{
    /* A backslash cannot escape ' within single quotes, or ! within double quotes. Close the quote,
     * escape the character, and open the quote again. */
    if ((quote == '\'' && next == '\'') || (quote == '"' && next == '!'))
        return buffer_append(quoted, (char[]){quote, '\\', next, quote}, 4);
    bool is_special = quote != '\'' && strchr(quote ? SPECIAL_IN_DOUBLE_QUOTES : SPECIAL, next);
    return is_special ? buffer_append(quoted, (char[]){'\\', next}, 2)
                      : buffer_append(quoted, &next, 1);
}

int shell_words_quote_rest(const struct shell_words *split, const char *rest, struct buffer *quoted)
{
    if (split->is_escaping &&
        (*rest == '\0' || (split->quote && !strchr(SPECIAL_IN_DOUBLE_QUOTES, *rest))))
        return -EINVAL;
    int result = split->is_escaping ? buffer_append(quoted, rest++, 1) : 0;
    for (; *rest != '\0' && result == 0; rest++)
        result = append_quoted(quoted, split->quote, *rest);
    return result < 0 ? result : buffer_append_text(quoted, (char[]){split->quote, '\0'});
}
