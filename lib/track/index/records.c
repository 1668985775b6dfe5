/* The index in the store: a record for each inode whose file is known. docs/format.md has its
 * fields. */
#include "base/arith.h"
#include "base/bytes.h"
#include "base/timespec.h"
#include "track/files/files.h"
#include "track/index/index.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

enum {
    KEY_LETTER = 'i',
    RECORD_KEY_BYTES = 1 + 8,
    VALUE_BYTES = 8 + 8 + 4 * 4 + 8 + 8 + 4 + 8 + 8 + 8 + 1,
    RECORDS_PER_BATCH = 512,
};

struct encoded {
    uint8_t key[RECORD_KEY_BYTES];
    uint8_t value[VALUE_BYTES];
};

static int64_t store_now_ns(const struct index *index)
{
    const struct env *env = store_env(index->objects->store);
    return env->wall_ns(env->context);
}

/* A power cut can take a file's new data and leave its new times. So the record of a file that may
 * not have been written out counts only until the next boot. */
static void encode(const struct index *index, const struct known *known, int64_t now_ns,
                   int64_t saved_ns, uint8_t *at)
{
    const struct host_stat *stat = &known->host;
    put_u64(&at, stat->id.ino);
    put_u64(&at, (uint64_t)stat->id.born_ns);
    put_u32(&at, stat->mode);
    put_u32(&at, stat->uid);
    put_u32(&at, stat->gid);
    put_u32(&at, stat->links);
    put_u64(&at, stat->size);
    put_u64(&at, (uint64_t)stat->modified.tv_sec);
    put_u32(&at, (uint32_t)stat->modified.tv_nsec);
    put_u64(&at, (uint64_t)stat->changed_ns);
    put_u64(&at, (uint64_t)saved_ns);
    put_u64(&at, stat->changed_ns > now_ns - HOST_WRITEBACK_NS ? index->boot_id : 0);
    put_u8(&at, known->is_settled);
}

static int load_record(void *context, struct bytes key, struct bytes value)
{
    struct index *index = context;
    if (key.length == 0 || key.data[0] != KEY_LETTER)
        return 1;
    if (key.length != RECORD_KEY_BYTES || value.length != VALUE_BYTES)
        return 0;
    uint64_t ino;
    memcpy(&ino, key.data + 1, sizeof ino);
    struct known *known = index_get(index, be64toh(ino));
    if (!known)
        return -ENOMEM;
    struct host_stat stat = {0};
    const uint8_t *at = value.data;
    stat.id.ino = get_u64(&at);
    stat.id.born_ns = (int64_t)get_u64(&at);
    stat.mode = get_u32(&at);
    stat.uid = get_u32(&at);
    stat.gid = get_u32(&at);
    stat.links = get_u32(&at);
    stat.size = get_u64(&at);
    stat.modified.tv_sec = (time_t)get_u64(&at);
    stat.modified.tv_nsec = get_u32(&at);
    stat.changed_ns = (int64_t)get_u64(&at);
    known->saved_ns = (int64_t)get_u64(&at);
    uint64_t boot_id = get_u64(&at);
    bool is_settled = get_u8(&at) != 0 && (boot_id == 0 || boot_id == index->boot_id);
    known->is_unsaved = true; /* keeps it off the list */
    index_set(index, known, &stat, is_settled);
    known->is_unsaved = false;
    return 0;
}

/* A record is out of date if the inode has changed since, as a crash between the two can leave it.
 */
static int check_known(struct index *index, struct known *known, struct buffer *directories)
{
    if (known->seen == index->scan)
        return 0;
    known->seen = index->scan;
    struct fs_attr attr;
    int result = fs_getattr(index->fs, (struct fs_ref){LIVE_VIEW, known->ino}, &attr);
    if (result < 0)
        return result;
    known->changed_ns = known->is_settled ? ns_of(attr.changed) : 0;
    if (ns_of(attr.changed) > known->saved_ns || !attributes_are_equal(&known->host, &attr))
        index_unsettle(index, known);
    if ((known->host.mode & S_IFMT) != (attr.mode & S_IFMT))
        index_set(index, known, &(struct host_stat){0}, false);
    return S_ISDIR(attr.mode) ? buffer_append(directories, &known, sizeof(struct known *)) : 0;
}

static int check_tree(struct index *index)
{
    struct buffer directories = {0};
    struct known *root = index_get(index, FS_ROOT);
    index->scan++;
    int result = root ? check_known(index, root, &directories) : -ENOMEM;
    for (size_t next = 0; next < directories.length / sizeof(struct known *) && result == 0;
         next++) {
        struct known *directory = ((struct known **)directories.data)[next];
        result = index_list(index, directory);
        const struct child *children = directory->children.data;
        for (size_t i = 0; i < directory->children.length / sizeof *children && result == 0; i++)
            result = check_known(index, children[i].known, &directories);
    }
    buffer_free(&directories);
    return result;
}

int index_load(struct index *index)
{
    if (index->is_loaded)
        return 0;
    int result =
        objects_iterate(index->objects, LIVE_VIEW, (struct bytes){&(const uint8_t){KEY_LETTER}, 1},
                        load_record, index);
    if (result >= 0 || result == -EBADMSG)
        result = check_tree(index);
    if (result < 0) {
        index_unload(index);
        return result;
    }
    index_sweep(index);
    index->is_loaded = true;
    return 0;
}

static int save_some(struct index *index, const uint64_t *inos, size_t count, int64_t now_ns)
{
    struct encoded *records = malloc(count * sizeof *records);
    struct object_change *changes = malloc(count * sizeof *changes);
    int64_t saved_ns = store_now_ns(index);
    for (size_t i = 0; i < count && records && changes; i++) {
        struct known *known = index_find(index, inos[i]);
        records[i].key[0] = KEY_LETTER;
        memcpy(records[i].key + 1, &(uint64_t){htobe64(inos[i])}, sizeof(uint64_t));
        changes[i] = (struct object_change){{records[i].key, RECORD_KEY_BYTES},
                                            {records[i].value, VALUE_BYTES},
                                            !known || known->host.id.ino == 0,
                                            i};
        if (known) {
            encode(index, known, now_ns, saved_ns, records[i].value);
            known->is_unsaved = false;
        }
    }
    int result =
        records && changes ? objects_apply(index->objects, LIVE_VIEW, changes, count) : -ENOMEM;
    free(changes);
    free(records);
    return result;
}

void index_save(struct index *index, int64_t now_ns)
{
    buffer_sort(&index->unsaved, sizeof(uint64_t));
    const uint64_t *inos = index->unsaved.data;
    size_t count = index->unsaved.length / sizeof *inos;
    size_t saved = 0;
    while (saved < count) {
        size_t part = min_u64(RECORDS_PER_BATCH, count - saved);
        if (save_some(index, inos + saved, part, now_ns) < 0)
            break;
        saved += part;
    }
    if (saved == count)
        buffer_free(&index->unsaved);
    else
        buffer_remove(&index->unsaved, 0, saved * sizeof *inos);
}
