/* The record list is stored as variable-length numbers, with each LSN relative to the one
 * before. */
#include "store/replication/record_list.h"

#include "base/arith.h"
#include "base/buffer.h"

#include <errno.h>
#include <stdlib.h>

enum {
    NUMBER_BYTES_MAX = 10,
    ITEM_BYTES_MAX = 3 * NUMBER_BYTES_MAX,
};

static void put_number(uint8_t **at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *(*at)++ = (uint8_t)(number | 0x80);
    *(*at)++ = (uint8_t)number;
}

static bool get_number(const uint8_t **at, const uint8_t *end, uint64_t *number)
{
    *number = 0;
    for (int shift = 0; *at < end && shift < 64; shift += 7) {
        *number |= (uint64_t)(**at & 0x7F) << shift;
        if (*(*at)++ < 0x80)
            return true;
    }
    return false;
}

/* Encodes a difference so that small steps in either direction give small numbers. */
static uint64_t step_between(lsn_t from, lsn_t to)
{
    return to >= from ? 2 * (to - from) : 2 * (from - to) - 1;
}

static lsn_t take_step(lsn_t from, uint64_t step)
{
    return step % 2 == 0 ? from + step / 2 : from - step / 2 - 1;
}

size_t record_list_pack(const struct buffer *list, size_t *next, uint8_t *bytes, size_t room)
{
    const struct listed_record *all = list->data;
    struct listed_record last = {0};
    uint8_t *at = bytes;
    while (*next < list->length / sizeof *all && at + ITEM_BYTES_MAX <= bytes + room) {
        put_number(&at, step_between(last.lsn, all[*next].lsn));
        put_number(&at, step_between(last.origin, all[*next].origin));
        last = all[(*next)++];
        put_number(&at, (uint32_t)(last.mask + 1)); /* a full mask wraps to one byte */
    }
    return (size_t)(at - bytes);
}

int record_list_unpack(const uint8_t *bytes, size_t length, struct buffer *list)
{
    struct listed_record last = {0};
    int result = 0;
    for (const uint8_t *end = bytes + length; bytes < end && result == 0;) {
        uint64_t numbers[3];
        for (size_t i = 0; i < 3; i++)
            if (!get_number(&bytes, end, &numbers[i]))
                return -EBADMSG;
        last =
            (struct listed_record){take_step(last.lsn, numbers[0]),
                                   take_step(last.origin, numbers[1]), (uint32_t)(numbers[2] - 1)};
        result = buffer_append(list, &last, sizeof last);
    }
    return result;
}

/* Compares pointers to items by LSN, and then by address, since qsort(3) need not be stable. */
static int compare_places(const void *left, const void *right)
{
    const struct listed_record *a = *(const struct listed_record *const *)left;
    const struct listed_record *b = *(const struct listed_record *const *)right;
    return a->lsn != b->lsn ? compare_u64(a->lsn, b->lsn) : (a > b) - (a < b);
}

int record_list_keep_latest(struct buffer *list)
{
    size_t count = list->length / sizeof(struct listed_record);
    const struct listed_record **places = calloc(count + 1, sizeof(struct listed_record *));
    if (!places)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        places[i] = (const struct listed_record *)list->data + i;
    qsort(places, count, sizeof(struct listed_record *), compare_places);
    struct buffer settled = {0};
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        if (places[i]->mask != 0 && (i + 1 == count || places[i + 1]->lsn != places[i]->lsn))
            result = buffer_append(&settled, places[i], sizeof(struct listed_record));
    free(places);
    buffer_free(list);
    *list = settled;
    return result;
}

void record_list_merge(struct buffer *list)
{
    struct listed_record *all = list->data;
    size_t kept = 0;
    buffer_sort(list, sizeof *all);
    for (size_t i = 0; i < list->length / sizeof *all; i++) {
        if (kept > 0 && all[kept - 1].lsn == all[i].lsn)
            all[kept - 1].mask |= all[i].mask;
        else
            all[kept++] = (struct listed_record){all[i].lsn, 0, all[i].mask};
    }
    list->length = kept * sizeof *all;
}
