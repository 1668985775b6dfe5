#include "src/run/shell.h"

#include "base/console.h"
#include "src/confine/tty.h"
#include "src/run/transaction.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    STREAMS = STDERR_FILENO + 1
};

/* Points the standard streams at the terminal, as the command's may be files or pipes. `saved` gets
 * a copy of each one that is replaced, and -1 for the others. */
static void attach_streams(int terminal, int saved[STREAMS])
{
    fflush(NULL);
    for (int fd = 0; fd < STREAMS; fd++) {
        saved[fd] = isatty(fd) ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, STREAMS);
        if (saved[fd] >= 0)
            (void)dup2(terminal, fd);
    }
}

static void restore_streams(const int saved[STREAMS])
{
    for (int fd = 0; fd < STREAMS; fd++) {
        if (saved[fd] < 0)
            continue;
        (void)dup2(saved[fd], fd);
        close(saved[fd]);
    }
}

bool shell_visit(struct run *run)
{
    static char usual_shell[] = "/bin/sh";
    char *shell = getenv("SHELL");
    int saved[STREAMS];
    if (!transaction_unseal(run))
        return false;
    console_error(run->name.text, "this shell is in the transaction, where vofs commands do not "
                                  "work; 'exit' returns to the question");
    tty_save(&run->tty);
    attach_streams(fileno(run->tty.terminal), saved);
    /* A shell that cannot start has said why, and the review goes on. */
    (void)transaction_host(run, (char *[]){shell && shell[0] ? shell : usual_shell, NULL}, true);
    restore_streams(saved);
    bool is_sealed = transaction_seal(run);
    tty_reset(&run->tty);
    return is_sealed && transaction_fetch_changes(run);
}
