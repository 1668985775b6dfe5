/* Reading the user's answers for --ask. The run's tty must have a keyboard. */
#ifndef VOFS_SRC_RUN_PROMPT_H
#define VOFS_SRC_RUN_PROMPT_H

#include "src/confine/tty.h"

enum choice {
    CHOICE_YES,
    CHOICE_NO, /* also an empty answer */
    CHOICE_PATCH,
    CHOICE_PATHS,
    CHOICE_SHELL,
    CHOICE_KEEP,
    CHOICE_UNKNOWN,
    CHOICE_END, /* the input has ended, or a signal has come */
};

/* Prints the prompt, and returns the next line, which the caller frees. Returns NULL if the input
 * has ended, or a signal has come. */
char *prompt_for_line(const struct tty *tty, const char *prompt);
/* Prints the prompt, and reads a choice, which is given by its word or its letter. */
enum choice prompt_for_choice(const struct tty *tty, const char *prompt);

#endif
