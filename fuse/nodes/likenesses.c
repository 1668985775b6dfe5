#include "fuse/nodes/likenesses.h"

#include <pthread.h>
#include <stdlib.h>

struct shared_list {
    struct buffer items;
    uint32_t users;
};

struct likenesses {
    pthread_mutex_t mutex;
    struct shared_list *latest;
    uint32_t tag_count;
    struct shared_list *_Atomic by_tag[]; /* so that a plain mount needs no lock to find none */
};

struct likenesses *likenesses_new(uint32_t tag_count)
{
    struct likenesses *table = calloc(1, sizeof *table + tag_count * sizeof(struct shared_list *));
    if (!table)
        return NULL;
    pthread_mutex_init(&table->mutex, NULL);
    table->tag_count = tag_count;
    return table;
}

static void release(struct shared_list *list)
{
    if (!list || --list->users > 0)
        return;
    buffer_free(&list->items);
    free(list);
}

void likenesses_free(struct likenesses *table)
{
    if (!table)
        return;
    for (uint32_t tag = 0; tag < table->tag_count; tag++)
        release(table->by_tag[tag]);
    release(table->latest);
    free(table);
}

/* Without memory, new transactions show the store's own numbers. */
void likenesses_publish(struct likenesses *table, struct buffer *list)
{
    struct shared_list *shared = malloc(sizeof *shared);
    if (shared)
        *shared = (struct shared_list){*list, 1};
    else
        buffer_free(list);
    *list = (struct buffer){0};
    pthread_mutex_lock(&table->mutex);
    release(table->latest);
    table->latest = shared;
    pthread_mutex_unlock(&table->mutex);
}

void likenesses_assign(struct likenesses *table, uint32_t tag, bool has_list)
{
    pthread_mutex_lock(&table->mutex);
    struct shared_list *old = table->by_tag[tag];
    table->by_tag[tag] = has_list ? table->latest : NULL;
    if (has_list && table->latest)
        table->latest->users++;
    release(old);
    pthread_mutex_unlock(&table->mutex);
}

bool likenesses_are_assigned(const struct likenesses *table, uint32_t tag)
{
    return table->by_tag[tag] != NULL;
}

bool likenesses_find(struct likenesses *table, uint32_t tag, uint64_t ino,
                     struct track_likeness *found)
{
    if (!likenesses_are_assigned(table, tag))
        return false;
    pthread_mutex_lock(&table->mutex);
    const struct shared_list *list = table->by_tag[tag];
    const struct track_likeness *item = list ? buffer_find(&list->items, sizeof *item, ino) : NULL;
    if (item)
        *found = *item;
    pthread_mutex_unlock(&table->mutex);
    return item != NULL;
}
