#include "src/main/shell_words.h"

#include <errno.h>
#include <limits.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
#define SPECIAL_IN_DOUBLE_QUOTES "$`\"\\"
#define SPECIAL " !\"#$&'()*;<>?[\\]^`{|}~"

struct splitter {
    struct typed *typed;
    const char *at;
    size_t word_start;
    bool is_in_word;
    int result;
};

static void add(struct splitter *splitter, const char *bytes, size_t length)
{
    splitter->is_in_word = true;
    if (splitter->result == 0 && length > 0)
        splitter->result = buffer_append(&splitter->typed->words, bytes, length);
}

static void end_word(struct splitter *splitter)
{
    struct typed *typed = splitter->typed;
    if (!splitter->is_in_word)
        return;
    if (typed->is_redirected) {
        typed->words.length = splitter->word_start;
    } else {
        add(splitter, "", 1);
        typed->count++;
    }
    splitter->word_start = typed->words.length;
    splitter->is_in_word = typed->is_redirected = false;
}

/* The words so far end before a < or >, but for the number of a descriptor. */
static void redirect(struct splitter *splitter)
{
    struct typed *typed = splitter->typed;
    if (typed->words.length == splitter->word_start + 1 && strchr("0123456789", splitter->at[-1]))
        typed->is_redirected = true;
    end_word(splitter);
    typed->is_redirected = true;
    splitter->at++;
}

/* These two return false, and take nothing, if there is nothing to expand. */
static bool take_home(struct splitter *splitter)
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

static bool take_variable(struct splitter *splitter)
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

static void take_backslash(struct splitter *splitter)
{
    const char *next = ++splitter->at;
    splitter->typed->is_escaping = *next == '\0';
    if (*next == '\0')
        return;
    if (splitter->typed->quote && !strchr(SPECIAL_IN_DOUBLE_QUOTES "\n", *next))
        add(splitter, "\\", 1);
    if (*next != '\n')
        add(splitter, next, 1);
    splitter->at++;
}

static void take_next(struct splitter *splitter)
{
    struct typed *typed = splitter->typed;
    char next = *splitter->at;
    if (typed->quote ? next == typed->quote : next == '\'' || next == '"') {
        typed->quote = (char)(typed->quote ? 0 : next);
        add(splitter, splitter->at++, 0);
    } else if (typed->quote != '\'' && next == '\\') {
        take_backslash(splitter);
    } else if (!typed->quote && strchr(" \t\n", next)) {
        end_word(splitter);
        splitter->at++;
    } else if (!typed->quote && strchr("<>", next)) {
        redirect(splitter);
    } else if (!(next == '~' && !splitter->is_in_word && take_home(splitter)) &&
               !(next == '$' && typed->quote != '\'' && take_variable(splitter))) {
        add(splitter, splitter->at++, 1);
    }
}

int typed_split(const char *line, struct typed *typed)
{
    *typed = (struct typed){0};
    struct splitter splitter = {.typed = typed, .at = line};
    while (*splitter.at != '\0')
        take_next(&splitter);
    add(&splitter, "", 1);
    typed->count++;
    return splitter.result;
}

static int append_quoted(struct buffer *keys, char quote, char next)
{
    /* No backslash helps these within their quotes, so they go outside. */
    if ((quote == '\'' && next == '\'') || (quote == '"' && next == '!'))
        return buffer_append(keys, (char[]){quote, '\\', next, quote}, 4);
    bool is_special = quote != '\'' && strchr(quote ? SPECIAL_IN_DOUBLE_QUOTES : SPECIAL, next);
    return is_special ? buffer_append(keys, (char[]){'\\', next}, 2)
                      : buffer_append(keys, &next, 1);
}

int typed_continue(const struct typed *typed, const char *rest, struct buffer *keys)
{
    if (typed->is_escaping &&
        (*rest == '\0' || (typed->quote && !strchr(SPECIAL_IN_DOUBLE_QUOTES, *rest))))
        return -EINVAL;
    int result = typed->is_escaping ? buffer_append(keys, rest++, 1) : 0;
    for (; *rest != '\0' && result == 0; rest++)
        result = append_quoted(keys, typed->quote, *rest);
    return result < 0 ? result : buffer_append_text(keys, (char[]){typed->quote, '\0'});
}
