/* What standard output gets only if it is a terminal: colour, and a pager. */
#ifndef VOFS_SRC_CLI_TERMINAL_H
#define VOFS_SRC_CLI_TERMINAL_H

#include <stdbool.h>

/* Whether standard output is a terminal, or is the pager in front of one. */
bool terminal_is_output(void);

struct terminal_size {
    unsigned rows, columns;
};
/* Returns the size of that terminal, or 24 by 80 if it is not known. */
struct terminal_size terminal_size(void);

enum colour {
    COLOUR_NONE, /* ends a colour */
    COLOUR_BOLD,
    COLOUR_DIM,
    COLOUR_RED,
    COLOUR_GREEN,
    COLOUR_YELLOW,
    COLOUR_CYAN,
};
/* Returns the escape sequence that begins the colour. It is "" unless standard output is a terminal
 * that has colours, and $NO_COLOR is unset or empty. */
const char *colour(enum colour which);

/* If standard output is a terminal, sends it through $PAGER from now on, or by default through
 * less, which steps aside for output that fits one screen. Once the user has left the pager, writes
 * fail silently, and ferror(stdout) tells that no more is wanted. */
void pager_begin(void);
/* Whether there is a pager, and the user has left it. Work that prints nothing for long should ask.
 */
bool pager_has_ended(void);
/* Waits until the user has left the pager, and gives standard output back. Does nothing if there is
 * no pager. */
void pager_end(void);

#endif
