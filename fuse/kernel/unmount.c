#include "fuse/kernel/unmount.h"

#include <stdatomic.h>
#include <unistd.h>

static _Atomic uint32_t expected;

void unmount_expect(bool expects)
{
    uint32_t count = expected;
    while ((expects || count > 0) &&
           !atomic_compare_exchange_weak(&expected, &count, expects ? count + 1 : count - 1))
        continue;
    kill(getpid(), UNMOUNT_SIGNAL);
}

uint32_t unmounts_expected(void)
{
    return expected;
}

void unmounts_give_up(uint32_t count)
{
    atomic_compare_exchange_strong(&expected, &count, 0);
}
