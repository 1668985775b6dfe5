/* A set of nonzero 64-bit numbers, with open addressing. A zeroed set is empty. */
#ifndef VOFS_BASE_SET_H
#define VOFS_BASE_SET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct set {
    uint64_t *slots; /* 0 marks an empty slot */
    size_t slot_count;
    size_t count;
};

/* Adds a number. Returns 1 if it is new, 0 if it was already there or is 0, or -ENOMEM. */
int set_add(struct set *set, uint64_t number);

/* Whether the number has been added. Always false for 0. */
bool set_has(const struct set *set, uint64_t number);

/* Frees the memory, and leaves the set empty and ready for use. */
void set_free(struct set *set);

#endif
