/* simulate-tracking SCENARIO COUNT [FIRST_SEED]
 *
 * Runs one seed after another until COUNT states have been checked. The scenario "every-step" tries
 * each fault at each step, and "some-steps" gets through many more seeds instead. A failure prints
 * what led to it, and names its seed. 'simulate-tracking SCENARIO 1 SEED' replays it.
 */
#include "tests/tracksim/sim.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    bool samples = argc > 1 && strcmp(argv[1], "some-steps") == 0;
    if (argc < 3 || argc > 4 || (!samples && strcmp(argv[1], "every-step") != 0)) {
        fputs("usage: simulate-tracking every-step|some-steps COUNT [FIRST_SEED]\n", stderr);
        return 2;
    }
    uint64_t count = strtoull(argv[2], NULL, 10);
    uint64_t first = argc > 3 ? strtoull(argv[3], NULL, 10) : 1;
    uint64_t seed = first;
    struct shared *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED) {
        perror("mmap");
        return EXIT_FAILURE;
    }
    shared->samples = samples;
    for (; shared->states < count; seed++) {
        if (sim_await(fork(), seed)) {
            sim_run(seed, shared);
            return EXIT_SUCCESS;
        }
    }
    printf("%s, seeds %" PRIu64 " to %" PRIu64 ": %" PRIu64 " states, %" PRIu64
           " power cuts, %" PRIu64 " kills, %" PRIu64 " failed calls, %" PRIu64 " edits, %" PRIu64
           " faults in recovery, %" PRIu64 " collisions\n",
           argv[1], first, seed - 1, shared->states, shared->struck[STRIKE_POWER_CUT],
           shared->struck[STRIKE_KILL], shared->struck[STRIKE_FAILURE], shared->struck[STRIKE_EDIT],
           shared->in_recovery, shared->collisions);
    printf("%" PRIu64 " commits, %" PRIu64 " rollbacks, %" PRIu64 " updates, %" PRIu64
           " conflicts, %" PRIu64 " refusals for use, %" PRIu64 " refusals for outside paths\n",
           shared->commits, shared->rollbacks, shared->updates, shared->conflicts, shared->in_use,
           shared->outside);
    return EXIT_SUCCESS;
}
