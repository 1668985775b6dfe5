/* How a command writes to its standard error. */
#include "tests/probe/probe.h"

#include <spawn.h>
#include <sys/wait.h>

/* pieces COMMAND...: prints the command's standard error, with each write(2) in <>. */
void probe_pieces(char **words)
{
    int ends[2];
    pid_t child = 0;
    posix_spawn_file_actions_t actions;
    must(pipe2(ends, O_CLOEXEC | O_DIRECT) == 0, "pipe");
    expect(posix_spawn_file_actions_init(&actions) == 0 &&
               posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO) == 0 &&
               posix_spawnp(&child, words[0], &actions, NULL, words, environ) == 0,
           "%s cannot be run", words[0]);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    char piece[PIPE_BUF];
    for (ssize_t length; (length = read(ends[0], piece, sizeof piece)) > 0;)
        printf("<%.*s>", (int)length, piece);
    must(waitpid(child, NULL, 0) == child, "waitpid");
}
