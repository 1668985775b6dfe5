/* A line as it is being typed to a shell. Nothing in it is ever run. */
#ifndef VOFS_SRC_MAIN_SHELL_WORDS_H
#define VOFS_SRC_MAIN_SHELL_WORDS_H

#include "base/buffer.h"

#include <stdbool.h>

struct typed {
    struct buffer words; /* without their quotes, each with a NUL; the last may be empty */
    size_t count;
    /* How the last word stands at the end of the line: */
    char quote;         /* the one that is open, or 0 */
    bool is_escaping;   /* after a backslash */
    bool is_redirected; /* after < or >; other such words are left out */
};

/* Expands only ~, ~USER, and $NAME or ${NAME} from the environment. Returns 0 or -ENOMEM, and
 * `words` is to be freed either way. */
int typed_split(const char *line, struct typed *typed);

/* Appends what must be typed next for the last word to gain `rest` and be complete, and a NUL.
 * -EINVAL if nothing can be typed to that end; -ENOMEM. */
int typed_continue(const struct typed *typed, const char *rest, struct buffer *keys);

#endif
