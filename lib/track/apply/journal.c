/* The journal: the actions of the apply that is under way, as one value. docs/format.md has its
 * fields. */
#include "base/bytes.h"
#include "track/apply/apply.h"

#include <errno.h>
#include <stdlib.h>

enum {
    HEAD_BYTES = 1 + 8 + 8,
    STAT_BYTES = 8 + 8 + 3 * 4 + 8 + 8 + 4,
    ACTION_BYTES = 1 + 3 * 8 + 2 * STAT_BYTES, /* before its two paths */
};

#define KEY(text) ((struct bytes){(const uint8_t *)(text), sizeof(text) - 1})
#define JOURNAL_KEY KEY("actions")
#define MARK_KEY KEY("committed")

static void put_stat(uint8_t **at, const struct host_stat *stat)
{
    put_u64(at, stat->id.ino);
    put_u64(at, (uint64_t)stat->id.born_ns);
    put_u32(at, stat->mode);
    put_u32(at, stat->uid);
    put_u32(at, stat->gid);
    put_u64(at, stat->size);
    put_u64(at, (uint64_t)stat->modified.tv_sec);
    put_u32(at, (uint32_t)stat->modified.tv_nsec);
}

static void get_stat(const uint8_t **at, struct host_stat *stat)
{
    stat->id.ino = get_u64(at);
    stat->id.born_ns = (int64_t)get_u64(at);
    stat->mode = get_u32(at);
    stat->uid = get_u32(at);
    stat->gid = get_u32(at);
    stat->size = get_u64(at);
    stat->modified.tv_sec = (time_t)get_u64(at);
    stat->modified.tv_nsec = get_u32(at);
}

static int encode(const struct action *action, struct buffer *value)
{
    uint8_t *at = buffer_extend(value, ACTION_BYTES);
    if (!at)
        return -ENOMEM;
    put_u8(&at, (uint8_t)action->kind);
    put_u64(&at, action->slot);
    put_u64(&at, action->old_ino);
    put_u64(&at, action->new_ino);
    put_stat(&at, &action->expected);
    put_stat(&at, &action->wanted);
    int result = buffer_append_text(value, action->path);
    return result < 0 ? result : buffer_append_text(value, action->to ? action->to : "");
}

int journal_write(struct objects *objects, const struct apply *apply)
{
    struct buffer value = {0};
    const struct action *actions = apply->actions.data;
    uint8_t *at = buffer_extend(&value, HEAD_BYTES);
    if (!at)
        return -ENOMEM;
    put_u8(&at, apply->is_forced);
    put_u64(&at, apply->planned_top.ino);
    put_u64(&at, (uint64_t)apply->planned_top.born_ns);
    int result = 0;
    for (size_t i = 0; i < apply->actions.length / sizeof *actions && result == 0; i++)
        result = encode(&actions[i], &value);
    struct object_change change = {.key = JOURNAL_KEY, .value = {value.data, value.length}};
    if (result == 0)
        result = objects_apply(objects, LIVE_VIEW, &change, 1);
    buffer_free(&value);
    return result;
}

/* Reads a path that ends before `end`, or returns NULL. */
static const char *get_path(const uint8_t **at, const uint8_t *end)
{
    const uint8_t *nul = memchr(*at, '\0', (size_t)(end - *at));
    const char *path = nul ? (const char *)*at : NULL;
    *at = nul ? nul + 1 : end;
    return path;
}

static int decode(const uint8_t **at, const uint8_t *end, struct buffer *actions)
{
    struct action action = {0};
    if (end - *at < ACTION_BYTES || **at >= ACTION_KINDS)
        return -EBADMSG;
    action.kind = (enum action_kind)get_u8(at);
    action.slot = get_u64(at);
    action.old_ino = get_u64(at);
    action.new_ino = get_u64(at);
    get_stat(at, &action.expected);
    get_stat(at, &action.wanted);
    const char *path = get_path(at, end);
    const char *to = get_path(at, end);
    if (!path || !to)
        return -EBADMSG;
    action.path = strdup(path);
    action.to = strdup(to);
    if (action.path && action.to && buffer_append(actions, &action, sizeof action) == 0)
        return 0;
    free(action.path);
    free(action.to);
    return -ENOMEM;
}

int journal_read(struct objects *objects, struct apply *apply)
{
    struct buffer value = {0};
    int result = objects_get(objects, LIVE_VIEW, JOURNAL_KEY, &value);
    if (result == -ENOENT || (result == 0 && value.length < HEAD_BYTES))
        result = -EBADMSG;
    if (result == 0) {
        const uint8_t *at = value.data;
        const uint8_t *end = at + value.length;
        apply->is_forced = get_u8(&at) != 0;
        apply->planned_top.ino = get_u64(&at);
        apply->planned_top.born_ns = (int64_t)get_u64(&at);
        while (at < end && result == 0)
            result = decode(&at, end, &apply->actions);
    }
    buffer_free(&value);
    return result;
}

void journal_add_mark(const struct objects *objects, struct view_id point, struct batch *batch)
{
    uint64_t value = htole64(point.number);
    objects_add_to_batch(
        objects,
        &(struct object_change){.key = MARK_KEY, .value = {(const uint8_t *)&value, sizeof value}},
        batch);
}

int journal_find_mark(struct objects *objects, struct view_id *point)
{
    struct buffer value = {0};
    int result = objects_get(objects, LIVE_VIEW, MARK_KEY, &value);
    if (result == 0 && value.length != sizeof point->number)
        result = -EBADMSG;
    if (result == 0)
        point->number = get_u64(&(const uint8_t *){value.data});
    buffer_free(&value);
    return result;
}

int journal_delete(struct objects *objects)
{
    struct object_change changes[] = {{.key = JOURNAL_KEY, .deletes = true},
                                      {.key = MARK_KEY, .deletes = true}};
    return objects_apply(objects, LIVE_VIEW, changes, 2);
}
