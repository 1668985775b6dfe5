#include "base/set.h"

#include "base/arith.h"

#include <errno.h>
#include <stdlib.h>

enum {
    FIRST_SLOTS = 16
};

static uint64_t *slot_for(const struct set *set, uint64_t number)
{
    for (size_t index = quick_hash(number);; index++) {
        uint64_t *slot = &set->slots[index & (set->slot_count - 1)];
        if (*slot == 0 || *slot == number)
            return slot;
    }
}

static int grow(struct set *set)
{
    struct set grown = {.slot_count = set->slots ? 2 * set->slot_count : FIRST_SLOTS,
                        .count = set->count};
    grown.slots = calloc(grown.slot_count, sizeof *grown.slots);
    if (!grown.slots)
        return -ENOMEM;
    for (size_t i = 0; set->slots && i < set->slot_count; i++)
        if (set->slots[i] != 0)
            *slot_for(&grown, set->slots[i]) = set->slots[i];
    free(set->slots);
    *set = grown;
    return 0;
}

int set_add(struct set *set, uint64_t number)
{
    if (number == 0 || set_has(set, number))
        return 0;
    if ((!set->slots || 2 * set->count >= set->slot_count) && grow(set) < 0)
        return -ENOMEM;
    *slot_for(set, number) = number;
    set->count++;
    return 1;
}

bool set_has(const struct set *set, uint64_t number)
{
    return set->slots && *slot_for(set, number) != 0;
}

void set_free(struct set *set)
{
    free(set->slots);
    *set = (struct set){0};
}
