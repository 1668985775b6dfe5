#include "tests/support/random.h"

#include "base/arith.h"

#include <stdio.h>

static int64_t fake_now(void *context)
{
    return ((const struct fake_env *)context)->now_ns;
}

static int64_t fake_wall(void *context)
{
    return fake_now(context) + ((const struct fake_env *)context)->wall_offset_ns;
}

static void fake_random(void *context, void *bytes, size_t length)
{
    random_fill(&((struct fake_env *)context)->random, bytes, length);
}

static void fake_report(void *context, enum severity severity, const char *message)
{
    struct fake_env *fake = context;
    fake->message_count++;
    snprintf(fake->last_message, sizeof fake->last_message, "%s", message);
}

void fake_env_init(struct fake_env *fake, uint64_t seed)
{
    *fake = (struct fake_env){.env = {fake, fake_wall, fake_now, fake_random, fake_report, NULL},
                              .random = {seed},
                              .now_ns = 1000 * NS_PER_S};
}

struct key_cost fake_env_encrypt(struct fake_env *fake)
{
    static uint8_t text[] = "a passphrase";
    static struct secret passphrase = {.bytes = text, .length = sizeof text - 1};
    fake->env.passphrase = &passphrase;
    return (struct key_cost){1, 8};
}
