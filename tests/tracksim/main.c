/* simulate-tracking COUNT [FIRST_SEED]
 *
 * Runs one seed after another until COUNT states have been checked. A failure prints what led to
 * it, and names its seed. 'simulate-tracking 1 SEED' replays it.
 */
#include "tests/tracksim/sim.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc < 2 || argc > 3) {
        fputs("usage: simulate-tracking COUNT [FIRST_SEED]\n", stderr);
        return 2;
    }
    uint64_t count = strtoull(argv[1], NULL, 10);
    uint64_t first = argc > 2 ? strtoull(argv[2], NULL, 10) : 1;
    uint64_t seed = first;
    struct shared *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED) {
        perror("mmap");
        return EXIT_FAILURE;
    }
    for (; shared->states < count; seed++) {
        if (sim_await(fork(), seed)) {
            sim_run(seed, shared);
            return EXIT_SUCCESS;
        }
    }
    printf("tracking, seeds %" PRIu64 " to %" PRIu64 ": %" PRIu64 " states, %" PRIu64
           " power cuts, %" PRIu64 " kills, %" PRIu64 " failed calls, %" PRIu64 " edits, %" PRIu64
           " faults in recovery, %" PRIu64 " collisions\n",
           first, seed - 1, shared->states, shared->struck[STRIKE_POWER_CUT],
           shared->struck[STRIKE_KILL], shared->struck[STRIKE_FAILURE], shared->struck[STRIKE_EDIT],
           shared->in_recovery, shared->collisions);
    printf("%" PRIu64 " commits, %" PRIu64 " rollbacks, %" PRIu64 " updates, %" PRIu64
           " conflicts, %" PRIu64 " refusals for use, %" PRIu64 " refusals for outside paths\n",
           shared->commits, shared->rollbacks, shared->updates, shared->conflicts, shared->in_use,
           shared->outside);
    return EXIT_SUCCESS;
}
