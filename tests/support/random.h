/* An env whose clock and randomness are the same in every run with the same seed. */
#ifndef VOFS_TESTS_RANDOM_H
#define VOFS_TESTS_RANDOM_H

#include "base/env.h"
#include "base/random.h"
#include "flash/keys.h"

/* Only one thread may use a fake env. Its clocks stand still until the test moves them. */
struct fake_env {
    struct env env;
    struct random random;
    int64_t now_ns;
    int64_t wall_offset_ns; /* how far the wall clock is ahead of the steady one */
    uint32_t message_count;
    char last_message[512];
};

void fake_env_init(struct fake_env *fake, uint64_t seed);

/* Gives the env a passphrase, and returns a key cost for mkfs that takes no time. */
struct key_cost fake_env_encrypt(struct fake_env *fake);

#endif
