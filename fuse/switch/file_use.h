/* Why a file must not be changed. */
#ifndef VOFS_FUSE_SWITCH_FILE_USE_H
#define VOFS_FUSE_SWITCH_FILE_USE_H

#include "fs/fs.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct file_use {
    struct view_id view;
    uint64_t changed;  /* the file, or the directory of a server */
    uint64_t locked;   /* the file that has the lock, which may be the same; or 0 for a server */
    pid_t server;      /* 0 if there is none, or if it is in a pid namespace that we cannot see */
    bool is_only_open; /* it has no lock, but being open is enough: see databases_is_sqlite() */
};

#endif
