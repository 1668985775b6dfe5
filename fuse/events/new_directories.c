#include "fuse/events/new_directories.h"

#include "base/set.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/events/state.h"

static uint64_t key_of(struct fs_ref parent, const char *name, uint64_t ino)
{
    uint64_t place = fs_name_hash(fs_name_hash(parent.view.number, "") ^ parent.ino, name);
    return fs_name_hash(place + ino, "");
}

void new_directories_record(struct daemon *daemon, struct fs_ref parent, const char *name,
                            uint64_t ino)
{
    struct events *events = daemon->events;
    if (events->served == events->expected)
        return;
    uint64_t key = key_of(parent, name, ino);
    pthread_mutex_lock(&daemon->events->mutex);
    if (events->served != events->expected)
        events->has_lost_track |= set_add(&events->named, key) < 0;
    pthread_mutex_unlock(&daemon->events->mutex);
}

void new_directories_record_rename(struct daemon *daemon, struct fs_ref parent, const char *name)
{
    struct fs_attr attr;
    if (daemon->events->served != daemon->events->expected &&
        fs_lookup(daemon->fs, parent, name, &attr) == 0 && S_ISDIR(attr.mode))
        new_directories_record(daemon, parent, name, attr.ino);
}

bool new_directories_has(struct daemon *daemon, struct fs_ref parent, const char *name,
                         uint64_t ino)
{
    uint64_t key = key_of(parent, name, ino);
    pthread_mutex_lock(&daemon->events->mutex);
    bool may_have = daemon->events->has_lost_track || set_has(&daemon->events->named, key);
    pthread_mutex_unlock(&daemon->events->mutex);
    return may_have;
}
