#include "src/run/prompt.h"

#include "base/arith.h"
#include "src/confine/child.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

char *prompt_for_line(const struct tty *tty, const char *prompt)
{
    char *line = NULL;
    if (child_interruption())
        return NULL;
    fflush(stdout);
    fputs(prompt, stderr);
    fflush(stderr);
    if (getline(&line, &(size_t){0}, tty->terminal) > 0 && !ferror(tty->terminal))
        return line;
    fputc('\n', stderr); /* the terminal has not echoed a newline */
    free(line);
    return NULL;
}

static enum choice choice_of(const char *line)
{
    static const char *const words[] = {
        [CHOICE_YES] = "yes",      [CHOICE_NO] = "no",       [CHOICE_PATCH] = "patch",
        [CHOICE_PATHS] = "choose", [CHOICE_SHELL] = "shell", [CHOICE_KEEP] = "keep"};
    char word[8];
    char more;
    int count = sscanf(line, "%7s %c", word, &more);
    for (size_t i = 0; count == 1 && i < COUNT_OF(words); i++)
        if (word[1] == '\0' ? strncasecmp(word, words[i], 1) == 0 : strcasecmp(word, words[i]) == 0)
            return (enum choice)i;
    return count < 1 ? CHOICE_NO : CHOICE_UNKNOWN;
}

enum choice prompt_for_choice(const struct tty *tty, const char *prompt)
{
    char *line = prompt_for_line(tty, prompt);
    enum choice choice = line ? choice_of(line) : CHOICE_END;
    free(line);
    return choice;
}
