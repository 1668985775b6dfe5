/* The fuzzer's targets. Each makes the checksums of its input valid, so that the input reaches the
 * parser, and aborts if the library then misbehaves. */
#ifndef VOFS_TESTS_FUZZ_TARGETS_H
#define VOFS_TESTS_FUZZ_TARGETS_H

#include "base/buffer.h"

#include <stdbool.h>

struct fuzz_target {
    const char *name;
    /* Returns whether the input was accepted as sound. */
    bool (*run)(const uint8_t *input, size_t length);
    /* Appends one input that `run` accepts. */
    void (*seed)(struct buffer *input);
};

enum {
    FUZZ_TARGETS = 9
};
extern const struct fuzz_target fuzz_targets[FUZZ_TARGETS];

/* The targets in protocol.c. */
bool run_protocol(const uint8_t *input, size_t length);
void seed_protocol(struct buffer *input);
bool run_refill(const uint8_t *input, size_t length);
void seed_refill(struct buffer *input);

/* The target in stream.c. */
bool run_stream(const uint8_t *input, size_t length);
void seed_stream(struct buffer *input);

#endif
