/* A head's name is 'K' and the key. If the key is longer than PLAIN_BYTES, the name has its first
 * PLAIN_BYTES and a hash of the whole key. The pieces together hold two 64-bit lengths, then the
 * rest of the key, then the value. */
#include "object/value.h"

#include "base/arith.h"
#include "base/bytes.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>

enum {
    PLAIN_BYTES = 448,
    HASH_BYTES = 32,
    LENGTHS_BYTES = 2 * 8,
    INDEX_BYTES = 4,
};

const struct store_key *head_key_before(struct head_key *head, struct bytes key)
{
    uint8_t *at = head->name;
    put_u8(&at, 'K'); /* an empty name would mean the family's own head */
    put_bytes(&at, key.data, min_u64(key.length, PLAIN_BYTES));
    head->key = (struct store_key){OWNER_HEADS, head->name, (uint16_t)(at - head->name)};
    return &head->key;
}

const struct store_key *head_key(struct head_key *head, struct bytes key)
{
    head_key_before(head, key);
    if (key.length > PLAIN_BYTES) {
        crypto_generichash(head->name + head->key.name_length, HASH_BYTES, key.data, key.length,
                           NULL, 0);
        head->key.name_length += HASH_BYTES;
    }
    return &head->key;
}

/* Returns the store key of a piece, built in `piece`. Piece 0 is the head itself. */
static const struct store_key *piece_key(struct head_key *piece, const struct store_key *head,
                                         uint32_t index)
{
    if (index == 0)
        return head;
    uint8_t *at = piece->name;
    put_u32(&at, index);
    put_bytes(&at, head->name, min_u32(head->name_length, STORE_KEY_MAX - INDEX_BYTES));
    piece->key = (struct store_key){OWNER_PIECES, piece->name, (uint16_t)(at - piece->name)};
    return &piece->key;
}

uint32_t pieces_count(const struct view *view, const struct store_key *head)
{
    struct head_key piece;
    uint32_t count = 0;
    while (store_blocks(view, piece_key(&piece, head, count)) != 0)
        count++;
    return count;
}

void pieces_trim(struct batch *batch, struct view *view, const struct view *other,
                 const struct store_key *head, uint32_t kept)
{
    struct head_key piece;
    for (uint32_t index = kept; store_blocks(other, piece_key(&piece, head, index)) != 0; index++)
        batch_delete(batch, view, &piece.key);
}

int value_load(const struct view *view, const struct store_key *head, struct buffer *key,
               struct buffer *value)
{
    size_t start = value->length;
    int result = store_get_all(view, head, value);
    if (result < 0 || value->length - start < LENGTHS_BYTES)
        return result < 0 ? result : -EBADMSG;
    const uint8_t *at = (const uint8_t *)value->data + start;
    uint64_t rest_of_key = get_u64(&at);
    uint64_t length = get_u64(&at);
    if (rest_of_key > INT64_MAX / 2 || length > INT64_MAX / 2)
        return -EBADMSG;
    uint64_t end = start + LENGTHS_BYTES + rest_of_key + length;
    struct head_key piece;
    for (uint32_t index = 1; result == 0 && value->length < end; index++)
        result = store_get_all(view, piece_key(&piece, head, index), value);
    if (result < 0 || value->length != end)
        return result == 0 || result == -ENOENT ? -EBADMSG : result;
    if (key)
        result = buffer_append(key, head->name + 1, min_u32(head->name_length - 1U, PLAIN_BYTES));
    if (key && result == 0)
        result = buffer_append(key, (uint8_t *)value->data + start + LENGTHS_BYTES, rest_of_key);
    buffer_remove(value, start, LENGTHS_BYTES + rest_of_key);
    return result;
}

void value_put(struct batch *batch, struct view *view, uint32_t piece_bytes,
               const struct object_change *change)
{
    struct head_key head;
    head_key(&head, change->key);
    uint32_t index = 0;
    if (change->deletes) {
        batch_delete(batch, view, &head.key);
        pieces_trim(batch, view, view, &head.key, 1);
        return;
    }
    size_t rest_of_key = excess_u64(change->key.length, PLAIN_BYTES);
    struct bytes parts[] = {{rest_of_key > 0 ? change->key.data + PLAIN_BYTES : NULL, rest_of_key},
                            change->value};
    uint8_t *bytes = malloc(min_u64(piece_bytes, LENGTHS_BYTES + rest_of_key + parts[1].length));
    if (!bytes) {
        batch->error = -ENOMEM;
        return;
    }
    uint8_t *at = bytes;
    put_u64(&at, rest_of_key);
    put_u64(&at, change->value.length);
    do {
        for (struct bytes *part = parts; part < parts + COUNT_OF(parts); part++) {
            size_t length = min_u64(part->length, piece_bytes - (size_t)(at - bytes));
            put_bytes(&at, part->data, length);
            if (length > 0)
                *part = (struct bytes){part->data + length, part->length - length};
        }
        struct head_key piece;
        batch_put(batch, view, piece_key(&piece, &head.key, index++), bytes,
                  (uint32_t)(at - bytes));
        at = bytes;
    } while (parts[0].length + parts[1].length > 0 && batch->error == 0);
    free(bytes);
    pieces_trim(batch, view, view, &head.key, index);
}
