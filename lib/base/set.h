/* A set of nonzero 64-bit numbers. Zeroed is empty. */
#ifndef VOFS_BASE_SET_H
#define VOFS_BASE_SET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct set {
    uint64_t *slots; /* 0 where there is none */
    size_t slot_count;
    size_t count;
};

/* Returns 1 if the number is new, 0 if it was there, or -ENOMEM. */
int set_add(struct set *set, uint64_t number);
bool set_has(const struct set *set, uint64_t number);
void set_free(struct set *set);

#endif
