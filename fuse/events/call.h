/* An event call: one part of a switch, as the system call that would have done it by hand. */
#ifndef VOFS_FUSE_EVENTS_CALL_H
#define VOFS_FUSE_EVENTS_CALL_H

#include "fs/fs.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

enum event_call_kind {
    CALL_MAKE,    /* creates the name `to`, which already leads to the inode */
    CALL_REMOVE,  /* removes the name `from`, which is already gone */
    CALL_MOVE,    /* renames `from` to `to` */
    CALL_REPLACE, /* renames a made-up file over `to`, which already leads to the inode */
    CALL_WRITE,   /* writes to the inode */
    CALL_SETATTR, /* changes its attributes */
};

/* A name in a directory. A removal or a move with neither `from` nor `to` notifies only the
 * watchers of the inode itself. */
struct place {
    uint64_t directory; /* or 0 for no place */
    const char *name;
};

struct event_call {
    enum event_call_kind kind;
    uint32_t mode; /* of the inode, or 0 if that is not known */
    uint64_t ino;  /* 0 for the removal of a name */
    struct place from, to;
    struct view_id view;
    struct place via; /* for a write or a setattr of a file with several names, the one to use */
    bool is_done;
};

/* Inodes that the answers make up. No file gets numbers so high. */
#define STAND_IN_FILE ((UINT64_C(1) << FS_INO_BITS) - 1)
#define STAND_IN_DIRECTORY (STAND_IN_FILE - 1)
/* A made-up directory in the private one, in which deleted directories are reached by number. The
 * kernel takes it for their parent. It gives ESTALE to all other callers, so that ".." leads a
 * program to no wrong place. */
#define DUMMY_PARENT ((struct fs_ref){LIVE_VIEW, STAND_IN_FILE - 2})
/* The name that a file gets in the private directory, in a move without places. */
#define MOVED_FILE ((struct fs_ref){LIVE_VIEW, 0})

/* The name from which a CALL_REPLACE moves its file, in the same directory. */
#define REPLACEMENT_NAME ".vofs-replacement"

struct parking_name {
    char text[FS_NAME_MAX + 2];
};
/* Returns the name under which a directory is parked (new_directories.h). It is too long for any
 * file to have. */
static inline struct parking_name parking_name_of(uint64_t ino)
{
    struct parking_name name;
    snprintf(name.text, sizeof name.text, "%0*" PRIu64, FS_NAME_MAX + 1, ino);
    return name;
}

/* Whether the call gives a directory its name. Such calls must come first: see queue.h. */
static inline bool call_names_directory(const struct event_call *call)
{
    return S_ISDIR(call->mode) && call->to.directory != 0;
}

/* Whether a file of this mode can be executed. */
static inline bool is_program(uint32_t mode)
{
    return S_ISREG(mode) && (mode & (S_IXUSR | S_IXGRP | S_IXOTH));
}

#endif
