/* Bytes that never change once they are made. */
#include "base/arith.h"
#include "base/bytes.h"
#include "tests/support/memory.h"
#include "tests/tracksim/tree.h"

#include <assert.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdlib.h>
#include <string.h>

static struct buffer allocations;

static void *allocate(size_t length)
{
    void *bytes = must_allocate(length);
    *(void **)must_extend(&allocations, sizeof bytes) = bytes;
    return bytes;
}

void blobs_release(void)
{
    for (size_t i = 0; i < allocations.length / sizeof(void *); i++)
        free(((void **)allocations.data)[i]);
    buffer_free(&allocations);
}

const char *lasting_text(const char *text)
{
    return memcpy(allocate(strlen(text) + 1), text, strlen(text) + 1);
}

/* Returns a bit for each block that a range of bytes touches. */
static uint64_t blocks_of(uint64_t offset, uint64_t length)
{
    uint64_t blocks = 0;
    for (uint64_t i = offset / BLOCK_BYTES; length > 0 && i * BLOCK_BYTES < offset + length; i++)
        blocks |= UINT64_C(1) << i;
    return blocks;
}

static struct blob *copy(const struct blob *old, uint64_t size)
{
    assert(size <= (uint64_t)BLOCKS_MAX * BLOCK_BYTES);
    struct blob *blob = allocate(sizeof *blob + size + sizeof(uint64_t));
    blob->size = size;
    blob->data_blocks = old->data_blocks & blocks_of(0, size);
    memcpy(blob->bytes, old->bytes, min_u64(size, old->size));
    return blob;
}

static const struct blob *seal(struct blob *blob)
{
    blob->hash = blob->size;
    for (uint64_t at = 0, word; at < blob->size; at += sizeof word) {
        memcpy(&word, blob->bytes + at, sizeof word);
        blob->hash = mix(blob->hash ^ word);
    }
    return blob;
}

const struct blob *blob_resize(const struct blob *old, uint64_t size)
{
    return seal(copy(old, size));
}

const struct blob *blob_write(const struct blob *old, uint64_t offset, const void *bytes,
                              size_t length)
{
    struct blob *blob = copy(old, max_u64(old->size, offset + length));
    if (bytes) {
        memcpy(blob->bytes + offset, bytes, length);
        blob->data_blocks |= blocks_of(offset, length);
    } else {
        memset(blob->bytes + offset, 0, length);
        blob->data_blocks &= ~blocks_of(offset, length);
    }
    return seal(blob);
}

const struct blob *blob_of(const void *bytes, size_t length)
{
    static const struct blob empty;
    return blob_write(&empty, 0, bytes, length);
}

const struct blob *blob_of_acl(uint32_t mode, uint32_t user)
{
    const uint32_t entries[][3] = {{ACL_USER_OBJ, mode >> 6 & 7, UINT32_MAX},
                                   {ACL_USER, ACL_READ, user},
                                   {ACL_GROUP_OBJ, ACL_READ, UINT32_MAX},
                                   {ACL_MASK, mode >> 3 & 7, UINT32_MAX},
                                   {ACL_OTHER, mode & 7, UINT32_MAX}};
    uint8_t bytes[4 + 8 * COUNT_OF(entries)], *at = bytes;
    put_u32(&at, POSIX_ACL_XATTR_VERSION);
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        put_u16(&at, (uint16_t)entries[i][0]);
        put_u16(&at, (uint16_t)entries[i][1]);
        put_u32(&at, entries[i][2]);
    }
    return blob_of(bytes, sizeof bytes);
}
