/* The hold that a tracked directory's daemon has on the directory of its store: the settings, the
 * record that tells commands where it has mounted, and the locks of registry/store_dir.h. */
#ifndef VOFS_FUSE_PROCESS_RESIDENCE_H
#define VOFS_FUSE_PROCESS_RESIDENCE_H

#include "base/error.h"
#include "registry/store_dir.h"

#include <limits.h>
#include <stdbool.h>
#include <time.h>

struct residence {
    struct store_settings settings;
    char staging[PATH_MAX];
    struct timespec idle_period; /* from $VOFS_IDLE_SECONDS */
    struct daemon_record record;
    int record_file, use_lock;
};

/* Becomes the daemon of the store that has the image at this absolute path. Call it after the fork
 * into the background, and before any thread is started. Returns 0 or an error. */
int residence_open(const char *image, struct residence *residence, struct error *error);
/* Tells commands where the mount is, or with "" that there is none. Returns 0 or an error. */
int residence_announce(struct residence *residence, const char *mount_point);
/* Seals the mount point, and lets the next daemon start. Call it once the image is closed. */
void residence_close(struct residence *residence, const char *mount_point);

/* Makes new commands wait until this daemon has gone. Returns false if a handle is open. */
bool residence_shut_out_commands(struct residence *residence);
/* Takes that back. */
void residence_admit_commands(struct residence *residence);

#endif
