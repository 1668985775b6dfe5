/* Little-endian fields. Each put or get function writes or reads one field at the cursor `*at`, and
 * moves the cursor past it. None checks bounds: the caller checks the length of the whole structure
 * first. */
#ifndef VOFS_BASE_BYTES_H
#define VOFS_BASE_BYTES_H

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

static inline void put_bytes(uint8_t **at, const void *bytes, size_t length)
{
    if (length > 0)
        memcpy(*at, bytes, length);
    *at += length;
}

static inline void put_u8(uint8_t **at, uint8_t value)
{
    put_bytes(at, &value, sizeof value);
}

static inline void put_u16(uint8_t **at, uint16_t value)
{
    value = htole16(value);
    put_bytes(at, &value, sizeof value);
}

static inline void put_u32(uint8_t **at, uint32_t value)
{
    value = htole32(value);
    put_bytes(at, &value, sizeof value);
}

static inline void put_u64(uint8_t **at, uint64_t value)
{
    value = htole64(value);
    put_bytes(at, &value, sizeof value);
}

static inline void get_bytes(const uint8_t **at, void *bytes, size_t length)
{
    memcpy(bytes, *at, length);
    *at += length;
}

static inline uint8_t get_u8(const uint8_t **at)
{
    return *(*at)++;
}

static inline uint16_t get_u16(const uint8_t **at)
{
    uint16_t value;
    get_bytes(at, &value, sizeof value);
    return le16toh(value);
}

static inline uint32_t get_u32(const uint8_t **at)
{
    uint32_t value;
    get_bytes(at, &value, sizeof value);
    return le32toh(value);
}

static inline uint64_t get_u64(const uint8_t **at)
{
    uint64_t value;
    get_bytes(at, &value, sizeof value);
    return le64toh(value);
}

/* Whether every byte is 0, which is true for a length of 0. */
static inline bool is_zeros(const uint8_t *bytes, size_t length)
{
    return length == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0);
}

#endif
