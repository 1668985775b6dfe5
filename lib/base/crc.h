/* CRC32C (Castagnoli), from ISA-L. */
#ifndef VOFS_BASE_CRC_H
#define VOFS_BASE_CRC_H

#include <isa-l/crc.h>
#include <stdint.h>

/* Returns the checksum of the earlier bytes, whose checksum is `crc`, followed by these. Start with
 * a `crc` of 0. */
static inline uint32_t crc32c(uint32_t crc, const void *bytes, uint32_t length)
{
    /* ISA-L only reads the bytes, but its prototype lacks the const. */
    union {
        const void *given;
        unsigned char *wanted;
    } input = {.given = bytes};
    return ~crc32_iscsi(input.wanted, (int)length, ~crc);
}

#endif
