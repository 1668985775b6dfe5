/* Raising the inotify events of a switch. That takes several round trips for each file, so it is
 * done in the background, and only for the files and directories that some process watches. */
#ifndef VOFS_FUSE_EVENTS_EVENTS_H
#define VOFS_FUSE_EVENTS_EVENTS_H

#include "base/set.h"
#include "fuse/events/plan.h"

#include <stdatomic.h>

struct daemon;

struct events {
    /* These change under the notice mutex. */
    struct buffer waiting; /* struct switched */
    bool has_job;
    _Atomic uint64_t expected, posted, served; /* counts of switches, which also number them */
    _Atomic uint64_t rearranged; /* the last switch that may have made or moved a directory */
    struct set named;            /* the names that directories got while those two differed */
    bool has_lost_track;

    _Atomic uint64_t awaited; /* the last switch that a command is to wait for */
    atomic_bool is_replaying;
};

/* Call it with the gate still held for the switch. events_post() is then due. */
void events_expect(struct daemon *daemon, const struct switched *switched);
/* A new or moved directory cannot be replayed once the kernel has it under its name, as that would
 * detach what is mounted in it. So each name that the kernel gets for a directory is noted, under
 * the gate. The second call is for a name that a rename has filled, with a directory or not. */
void events_note_named(struct daemon *daemon, struct fs_ref parent, const char *name, uint64_t ino);
void events_note_renamed(struct daemon *daemon, struct fs_ref parent, const char *name);
bool events_may_have_named(struct daemon *daemon, struct fs_ref parent, const char *name,
                           uint64_t ino);

/* For once the kernel has dropped what the switch changed. It takes the changes over. Without
 * memory there are no events, and without a thread they wait for the next switch. */
void events_post(struct daemon *daemon, struct switched *switched);
/* Before a command returns. If a small switch has made a directory or changed a program, it gives
 * the replay a moment to come before whatever the user does next. */
void events_await(struct daemon *daemon);
/* A replay keeps the mount busy, so it pauses while an unmount is expected. This waits for that. */
void events_await_pause(struct daemon *daemon);
void events_free(struct events *events);

#endif
