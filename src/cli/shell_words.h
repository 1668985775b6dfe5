/* A small lexer for a shell command line that is still being typed. It never runs anything.
 *
 * Completion needs the real values of the words, for example to open the mount of -C "$DIR". bash
 * hands over the words with their quotes still in, splits them at = and : as well, and can unquote
 * them only with eval, which would run any $(...) in the line. wordexp(3) rejects an unfinished
 * word, and does not tell which quote is open, which decides how a candidate must be quoted. zsh
 * can remove quotes safely, but expands variables only together with $(...), so it uses this lexer
 * too. So does 'run --ask', for the paths that are typed at its prompt. */
#ifndef VOFS_SRC_CLI_SHELL_WORDS_H
#define VOFS_SRC_CLI_SHELL_WORDS_H

#include "base/buffer.h"

#include <stdbool.h>
#include <stddef.h>

struct shell_words {
    struct buffer words; /* unquoted, each followed by a NUL; the last may be empty */
    size_t count;
    /* The state of the last word at the end of the line: */
    char quote;         /* the quote character that is still open, or 0 */
    bool is_escaping;   /* the line ends in a backslash that quotes the next character */
    bool is_redirected; /* the word follows < or >; earlier words that do are dropped */
};

/* Splits `line` into at least one word. Expands only ~, ~USER, and $NAME or ${NAME} from the
 * environment. Returns 0 or -ENOMEM; the caller frees `split->words` either way. */
int shell_words_split(const char *line, struct shell_words *split);

/* Appends to `quoted` the text that must be typed next to add `rest` to the last word and close its
 * quote, and then a NUL. Returns 0, -ENOMEM, or -EINVAL if a final backslash makes that
 * impossible. */
int shell_words_quote_rest(const struct shell_words *split, const char *rest,
                           struct buffer *quoted);

#endif
