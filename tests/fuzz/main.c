/* The entry points of libFuzzer. FUZZ_TARGET names the target. A valid input is written to the file
 * FUZZ_SEED, for the fuzzer to start from. */
#include "tests/fuzz/targets.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t length);

static const struct fuzz_target *target;

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    const char *name = getenv("FUZZ_TARGET");
    const char *path = getenv("FUZZ_SEED");
    for (size_t i = 0; name && i < FUZZ_TARGETS; i++)
        if (strcmp(fuzz_targets[i].name, name) == 0)
            target = &fuzz_targets[i];
    FILE *out = target && path ? fopen(path, "wb") : NULL;
    if (!out) {
        fputs("set FUZZ_TARGET and FUZZ_SEED, or use tests/fuzz/run\n", stderr);
        exit(EXIT_FAILURE);
    }
    struct buffer seed = {0};
    target->seed(&seed);
    fwrite(seed.data, 1, seed.length, out);
    buffer_free(&seed);
    return fclose(out);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t length)
{
    target->run(input, length);
    return 0;
}
