/* The user's terminal, around a command whose changes will be reviewed on it. The command may leave
 * the terminal in any state, and the review must be legible all the same. */
#ifndef VOFS_SRC_CONFINE_TTY_H
#define VOFS_SRC_CONFINE_TTY_H

#include <stdbool.h>
#include <stdio.h>
#include <termios.h>

/* The calls below do nothing with a tty that is all zeros. */
struct tty {
    FILE *terminal;    /* unbuffered, or NULL if there is none */
    bool has_keyboard; /* it is the controlling terminal, so answers are read from it */
    /* The state from before the command: */
    bool has_modes;
    struct termios modes;
    int output_flags; /* of standard output, as F_GETFL gives them */
    int waiting;      /* the number of bytes in whole lines that were typed and not yet read */
};

/* Opens the controlling terminal, or else standard output if that is a terminal. */
void tty_open(struct tty *tty);
/* Closes the terminal. */
void tty_close(struct tty *tty);
/* Whether this process may use the terminal without being stopped as a background job. */
bool tty_is_ours(const struct tty *tty);

/* Records the terminal's state. Call it before a command starts. */
void tty_save(struct tty *tty);
/* Puts the terminal's modes back, ends all that escape sequences can have begun, and starts a line
 * with nothing below it. */
void tty_reset(const struct tty *tty);
/* Drops what was typed for the command, and left unread. Lines that were waiting before it started
 * stay, if nothing has been read or typed since: a script has sent those as its answers. Returns
 * false if the input has ended. */
bool tty_drop_typeahead(const struct tty *tty);

#endif
