/* Sizes as people write them. Every unit is a power of 1024. */
#ifndef VOFS_SRC_CLI_SIZE_H
#define VOFS_SRC_CLI_SIZE_H

#include <stdbool.h>
#include <stdint.h>

/* Takes the likes of 4096, 512M, 512m, 512MB, 512MiB and 1.5G. Rounds down to whole bytes. */
bool size_parse(const char *text, uint64_t *bytes);

struct size_text {
    char text[16];
};
struct size_text size_format(uint64_t bytes);

#endif
