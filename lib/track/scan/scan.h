/* A scan has two passes. The *survey* walks the host, tells each file by its id, and keeps a visit
 * of every directory in which something may have changed. Only when it has seen all is it clear
 * what has moved and what is gone. The *recording* then writes the differences in a transaction. */
#ifndef VOFS_TRACK_SCAN_SCAN_H
#define VOFS_TRACK_SCAN_SCAN_H

#include "track/files/files.h"
#include "track/index/index.h"
#include "track/track.h"

/* A name that the host has. */
struct sighting {
    const char *name;
    struct host_stat stat;
    struct known
        *known; /* the inode that has its id, or that the recording has given it; or NULL */
    bool is_outside;
    bool is_unchanged; /* the live tree has it under this name, and for a file nothing differs */
    bool is_gone;      /* it went while the scan looked at it */
};

/* A directory of the host. */
struct visit {
    char *path;
    struct host_stat stat;
    struct known *known;     /* NULL for a new one, until it is recorded */
    struct sighting *self;   /* of a new one: its name in the visit of its parent */
    struct buffer names;     /* the memory of its sightings' names */
    struct buffer sightings; /* struct sighting, sorted by name */
    bool is_incomplete;      /* programs were in the way, so the next scan must list it again */
    bool has_xattrs;
    struct buffer xattrs;
};

/* The caller sets the members up to `outside`, and zeroes the rest. */
struct scan {
    const struct copier *copier;
    struct index *index;
    int top;                /* the handle of the tree */
    bool is_last_try;       /* the caller will not begin anew after -EAGAIN */
    struct buffer *culprit; /* see struct track_report */
    struct buffer *outside; /* gets each path that is outside the tree, with a NUL */

    int64_t begun_ns;     /* by the host's clock */
    struct buffer visits; /* struct visit *, each before those below it; some are NULL */
    struct view_id view;  /* the transaction, or LIVE_VIEW as long as nothing had to be written */
    struct buffer
        renamed; /* struct known *: the directories whose names the recording has changed */
};

/* Walks the host, and fills in the visits. Fails with -EAGAIN if other programs were in the way. */
int scan_survey(struct scan *scan);
/* Writes what the visits have found, and updates the index. If `scan->view` is then a transaction,
 * the caller commits it. After any failure, the caller drops it and unloads the index. */
int scan_record(struct scan *scan);
/* Brings the index in line with the live tree, once that has what was recorded. */
void scan_settle(struct scan *scan);
/* Frees the visits. */
void scan_end(struct scan *scan);

#endif
