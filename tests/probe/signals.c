/* A probe that counts signals. */
#include "tests/probe/probe.h"

#include <signal.h>

/* signals FILE: makes the file, and prints how often the first real-time signal comes before the
 * second. Such signals queue, and the lower is delivered first. */
void probe_signals(char **words)
{
    sigset_t both;
    sigemptyset(&both);
    sigaddset(&both, SIGRTMIN);
    sigaddset(&both, SIGRTMIN + 1);
    must(sigprocmask(SIG_BLOCK, &both, NULL) == 0 && close(creat(words[0], 0644)) == 0, words[0]);
    unsigned count = 0;
    while (sigwaitinfo(&both, NULL) == SIGRTMIN)
        count++;
    printf("%u\n", count);
}
