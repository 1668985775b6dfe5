#include "src/cli/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* The options make less pass colours on, and leave a short text on the screen. If the shell cannot
 * find or start the pager, the text goes out as it is. */
#define PAGER_SCRIPT "export LESS=\"${LESS-FRX}\"; eval \"$1\"; case $? in 126 | 127) cat ;; esac"
#define DEFAULT_PAGER "command -v less >/dev/null || exec cat; less -R"

static struct {
    pid_t pid;    /* or 0 */
    int terminal; /* the standard output that the pager has taken over */
    struct sigaction on_pipe, on_interrupt;
} pager;

static int output(void)
{
    return pager.pid != 0 ? pager.terminal : STDOUT_FILENO;
}

bool terminal_is_output(void)
{
    return isatty(output());
}

struct terminal_size terminal_size(void)
{
    struct winsize size;
    return ioctl(output(), TIOCGWINSZ, &size) == 0 && size.ws_row > 0 && size.ws_col > 0
               ? (struct terminal_size){size.ws_row, size.ws_col}
               : (struct terminal_size){24, 80};
}

static bool is_dumb(void)
{
    const char *type = getenv("TERM");
    return !type || strcmp(type, "dumb") == 0;
}

const char *colour(enum colour which)
{
    static const char *const sequences[] = {
        [COLOUR_NONE] = "\033[m",  [COLOUR_BOLD] = "\033[1m",   [COLOUR_DIM] = "\033[2m",
        [COLOUR_RED] = "\033[31m", [COLOUR_GREEN] = "\033[32m", [COLOUR_YELLOW] = "\033[33m",
        [COLOUR_CYAN] = "\033[36m"};
    static int has_colour = -1;
    if (has_colour < 0) {
        const char *refusal = getenv("NO_COLOR");
        has_colour = terminal_is_output() && !is_dumb() && (!refusal || refusal[0] == '\0');
    }
    return has_colour ? sequences[which] : "";
}

static pid_t start_pager(char *command, int input)
{
    static char shell[] = "sh";
    static char option[] = "-c";
    static char script[] = PAGER_SCRIPT;
    posix_spawn_file_actions_t actions;
    pid_t pid = 0;
    if (posix_spawn_file_actions_init(&actions) != 0)
        return 0;
    if (posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO) != 0 ||
        posix_spawn(&pid, "/bin/sh", &actions, NULL,
                    (char *[]){shell, option, script, shell, command, NULL}, environ) != 0)
        pid = 0;
    posix_spawn_file_actions_destroy(&actions);
    return pid;
}

void pager_begin(void)
{
    static char default_pager[] = DEFAULT_PAGER;
    char *command = getenv("PAGER");
    int ends[2];
    if (pager.pid != 0 || !terminal_is_output() || (command ? command[0] == '\0' : is_dumb()) ||
        fflush(stdout) != 0 || pipe2(ends, O_CLOEXEC) < 0)
        return;
    pager.terminal = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    if (pager.terminal >= 0 &&
        !(pager.pid = start_pager(command ? command : default_pager, ends[0])))
        close(pager.terminal);
    if (pager.pid != 0) {
        (void)dup2(ends[1], STDOUT_FILENO);
        /* The pager owns the terminal, so Ctrl-C is its business. */
        sigaction(SIGPIPE, &(struct sigaction){.sa_handler = SIG_IGN}, &pager.on_pipe);
        sigaction(SIGINT, &(struct sigaction){.sa_handler = SIG_IGN}, &pager.on_interrupt);
    }
    close(ends[0]);
    close(ends[1]);
}

bool pager_has_ended(void)
{
    return pager.pid != 0 && poll(&(struct pollfd){.fd = STDOUT_FILENO}, 1, 0) > 0;
}

void pager_end(void)
{
    if (pager.pid == 0)
        return;
    (void)fflush(stdout);
    __fpurge(stdout);
    clearerr(stdout);
    (void)dup2(pager.terminal, STDOUT_FILENO);
    close(pager.terminal);
    while (waitpid(pager.pid, NULL, 0) < 0 && errno == EINTR)
        continue;
    pager.pid = 0;
    sigaction(SIGPIPE, &pager.on_pipe, NULL);
    sigaction(SIGINT, &pager.on_interrupt, NULL);
}
