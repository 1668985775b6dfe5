/* The index: for each inode of the live tree, what the host said of its file when the two were last
 * found equal. It lets a scan skip what has not changed, and follow what has moved.
 *
 * It is only a cache. A record that is missing, damaged or out of date costs a comparison of the
 * content, and nothing else. So it is written after the live tree, and needs no sync. */
#ifndef VOFS_TRACK_INDEX_INDEX_H
#define VOFS_TRACK_INDEX_INDEX_H

#include "fs/fs.h"
#include "object/object.h"
#include "track/host.h"

struct child {
    struct known *known;
    const char *name;
};

/* An inode of the live tree. */
struct known {
    uint64_t ino;
    struct host_stat host; /* its id is 0 if the file is unknown; no two have the same */
    /* Any later change of the file will show in `host`. Otherwise a scan compares the content. */
    bool is_settled;
    bool is_outside; /* a scan has found it to be a placeholder */
    bool has_listing;
    bool is_unsaved;
    uint32_t seen;    /* the number of the last scan that has found it */
    uint32_t read;    /* and of the last that has compared it */
    int64_t saved_ns; /* while loading: when its record was written */
    int64_t
        changed_ns; /* the ctime of the inode, or 0 if it has not been read since `host` was set */
    struct buffer children; /* of a directory that has its listing: struct child, sorted by name */
    struct buffer names;    /* their memory */
};

/* The owner sets the first three members, and zeroes the others. */
struct index {
    struct fs *fs;
    struct objects *objects;
    uint64_t boot_id;

    bool is_loaded;
    bool is_listed;         /* no entry has changed since index_list_likenesses() */
    uint32_t scan;          /* the number of the present scan */
    void *by_ino, *by_host; /* tsearch() trees */
    struct buffer all;      /* struct known * */
    struct buffer unsaved;  /* uint64_t: the inodes whose records have to be written or deleted */
};

/* Reads the records and the listings, unless they are loaded. */
int index_load(struct index *index);
/* Forgets all, so that the next index_load() starts from the records. */
void index_unload(struct index *index);
/* Writes the records that have changed, as far as there is room. `now_ns` is the host's time. */
void index_save(struct index *index, int64_t now_ns);

/* Returns the entry of an inode, or NULL if there is none. */
struct known *index_find(const struct index *index, uint64_t ino);
/* Returns the entry of an inode, and makes it if it is missing. NULL without memory. */
struct known *index_get(struct index *index, uint64_t ino);
/* Returns the entry of a file of the host with this id and type, or NULL. */
struct known *index_find_host(const struct index *index, const struct host_stat *stat);
/* Frees the entries that the present scan has not seen. */
void index_sweep(struct index *index);

/* Records what the host has, or with a zeroed `stat` that its file is unknown. */
void index_set(struct index *index, struct known *known, const struct host_stat *stat,
               bool is_settled);
/* Has the next scan compare the file again. */
void index_unsettle(struct index *index, struct known *known);
/* Whether the file is settled, and the host still says the same of it. */
bool known_is_unchanged(const struct known *known, const struct host_stat *stat);

/* Works as tracker_list_likenesses() does. */
int index_list_likenesses(struct index *index, struct buffer *likenesses);

/* Makes sure that a directory has its listing, which it takes from the live tree. */
int index_list(struct index *index, struct known *directory);
/* Drops the listing, after the live tree's has changed. */
void known_drop_listing(struct known *directory);
/* Returns what a name leads to in a directory that has its listing, or NULL. */
struct known *known_child(const struct known *directory, const char *name);

#endif
