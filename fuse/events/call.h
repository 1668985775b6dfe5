/* A deed is one part of a switch, as the system call that would have done it by hand. */
#ifndef VOFS_FUSE_EVENTS_CALL_H
#define VOFS_FUSE_EVENTS_CALL_H

#include "fs/fs.h"

#include <sys/stat.h>

enum deed_kind {
    DEED_MAKE,   /* `to`, which is the inode by now */
    DEED_REMOVE, /* `from`, which is gone by now */
    DEED_MOVE,   /* from the one to the other */
    DEED_WRITE,  /* the inode's content */
    DEED_TOUCH,  /* its attributes */
};

/* A removal or a move without places is only for those who watch the inode itself. */
struct place {
    uint64_t directory; /* or 0 */
    const char *name;
};

struct deed {
    enum deed_kind kind;
    uint32_t mode; /* of the inode, or 0 if that is not known */
    uint64_t ino;  /* 0 for the removal of a name */
    struct place from, to;
    struct view_id view;
    struct place via; /* for a write or a touch of a file with several names, the one to use */
    bool is_done;
};

static inline bool is_program(uint32_t mode)
{
    return S_ISREG(mode) && (mode & (S_IXUSR | S_IXGRP | S_IXOTH));
}

#endif
