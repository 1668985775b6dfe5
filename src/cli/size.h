/* Sizes as people write them. Every unit is a power of 1024. */
#ifndef VOFS_SRC_CLI_SIZE_H
#define VOFS_SRC_CLI_SIZE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Parses a size such as 4096, 512M, 512m, 512MB, 512MiB or 1.5G, and rounds it down to whole bytes.
 * Returns false if the text is malformed or the size does not fit in 64 bits. */
bool size_parse(const char *text, uint64_t *bytes);

struct size_text {
    char text[16];
};
/* Formats a size in the largest unit that it reaches, such as "512 B" or "1.5 GiB". */
struct size_text size_format(uint64_t bytes);

#endif
