#include "src/confine/tty.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* A full reset would also erase the command's output, so each state is ended by itself. A terminal
 * ignores the sequences that it does not know. */
static const char reset_sequences[] =
    "\030\033\\"                /* End an unfinished sequence, or a string such as a title. */
    "\033[4i\033<"              /* Stop sending output to the printer, and leave VT52 mode. */
    "\033[?2026l"               /* Stop holding back updates of the screen. */
    "\033[?1049h\033[?1049l"    /* Leave the alternate screen. Entering first keeps the cursor. */
    "\0337\033[?69l\033[r\0338" /* Clear the margins and the scroll region, and keep the cursor. */
    "\017\033(B\033)B"          /* Use ASCII. */
    "\033[m"                    /* End colours and concealment. */
    "\033]104\033\\\033]110\033\\\033]111\033\\" /* Use the configured palette and colours. */
    "\033[4l\033[?7h\033[?25h"                   /* Overwrite, wrap lines, and show the cursor. */
    "\033[?1000l\033[?1002l\033[?1003l"          /* Do not type reports of the mouse, */
    "\033[?1004l\033[?2004l"                     /* of the focus or of pasting. */
    "\033[J";                                    /* Erase what is below the cursor. */

void tty_open(struct tty *tty)
{
    int fd = open("/dev/tty", O_RDWR | O_CLOEXEC);
    *tty = (struct tty){.has_keyboard = fd >= 0};
    if (fd < 0 && isatty(STDOUT_FILENO))
        fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    tty->terminal = fd < 0 ? NULL : fdopen(fd, tty->has_keyboard ? "r" : "w");
    if (tty->terminal) {
        setbuf(tty->terminal, NULL);
        return;
    }
    if (fd >= 0)
        close(fd);
    tty->has_keyboard = false;
}

void tty_close(struct tty *tty)
{
    if (tty->terminal)
        fclose(tty->terminal);
    *tty = (struct tty){0};
}

bool tty_is_ours(const struct tty *tty)
{
    return !tty->has_keyboard || tcgetpgrp(fileno(tty->terminal)) == getpgrp();
}

static int count_waiting(int fd)
{
    int bytes = 0;
    return ioctl(fd, FIONREAD, &bytes) < 0 ? 0 : bytes;
}

/* A background job would see the modes of the shell's line editor, so it saves none. */
void tty_save(struct tty *tty)
{
    if (!tty->terminal)
        return;
    int fd = fileno(tty->terminal);
    tty->has_modes = tty_is_ours(tty) && tcgetattr(fd, &tty->modes) == 0;
    tty->output_flags = fcntl(STDOUT_FILENO, F_GETFL);
    tty->waiting = count_waiting(fd);
}

static void reset_modes(const struct tty *tty, int fd)
{
    struct termios modes = tty->modes;
    /* This call stops a background job until it has the terminal, and so comes first. */
    (void)tcflow(fd, TCOON);
    if (!tty->has_modes) {
        if (tcgetattr(fd, &modes) < 0)
            return;
        modes.c_iflag |= ICRNL;
        modes.c_oflag |= OPOST | ONLCR;
        modes.c_lflag |= ICANON | ECHO | ISIG;
    }
    (void)tcsetattr(fd, TCSANOW, &modes);
}

void tty_reset(const struct tty *tty)
{
    if (!tty->terminal)
        return;
    int fd = fileno(tty->terminal);
    const char *type = getenv("TERM");
    reset_modes(tty, fd);
    /* With O_NONBLOCK left on, a long listing would lose lines. */
    (void)fcntl(STDOUT_FILENO, F_SETFL, tty->output_flags);
    dprintf(fd, "%s\n", type && strcmp(type, "dumb") != 0 ? reset_sequences : "");
}

/* Whole lines are read and not flushed, because a flush would also drop an end of input, and the
 * question would then wait for ever. */
bool tty_drop_typeahead(const struct tty *tty)
{
    if (!tty->has_keyboard)
        return true;
    int fd = fileno(tty->terminal);
    if (tty->waiting > 0 && count_waiting(fd) == tty->waiting)
        return true;
    char line[PIPE_BUF];
    bool is_open = true;
    while (is_open && poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) > 0)
        is_open = read(fd, line, sizeof line) > 0;
    (void)tcflush(fd, TCIFLUSH);
    return is_open;
}
