/* A window makes a change of many files appear at one instant, although the kernel caches them.
 *
 * Before the change, the kernel is made to drop all that it has of the names and files concerned,
 * and is kept from caching them again. Names and attributes are handed out with no time to live.
 * Pages have no such thing, so requests for them are held, and answered after the change. So are
 * those for a file's attributes: an old size, told after a read has set out, would pad that read.
 * A write that fills pages is held too, as the kernel keeps them: it must count after the change.
 *
 * A held request takes no thread, and one window is open at a time. */
#ifndef VOFS_FUSE_WINDOW_H
#define VOFS_FUSE_WINDOW_H

#include "base/set.h"
#include "fuse/daemon.h"
#include "fuse/pages.h"

/* In the order in which sizes.c lets them go. */
enum held_kind {
    HELD_READ,
    HELD_HANDLE_ATTR, /* through a descriptor, as lseek(2) asks and stat(2) does not */
    HELD_ATTR,
};

struct held_request {
    void (*serve)(const struct held_request *request);
    fuse_req_t req;
    fuse_ino_t id;
    enum held_kind kind; /* of a read or a getattr */
    uint64_t offset;
    size_t size;
    bool is_direct;    /* bypasses the cache */
    bool appends;      /* a write */
    const char *bytes; /* of a write; a held one has its own copy */
    char name[FS_NAME_MAX + 1];
};

/* Returns once the caches are empty, or that has stalled. `source` is a view in which the files
 * have the sizes that they will get, if those are less. Returns 0 or -ENOMEM. */
int window_open(struct daemon *daemon, struct view_id view, struct view_id source,
                const struct fs_changes *changes);
/* Takes from `inos` the files that the kernel is sure to have nothing old of. Those in `written`
 * have no old pages either. Needs the gate, still held for the change. */
void window_sum_up(struct daemon *daemon, struct buffer *inos, struct set *written);
/* After the change, without the gate: answers the writes that were held, and holds no more. */
void window_serve_writes(struct daemon *daemon);
/* After a change that was made, and those writes. */
void window_tell_sizes(struct daemon *daemon);
/* For sizes.c: answers a file's requests up to a kind, and holds no more until the next call. */
void window_release(struct daemon *daemon, struct fs_ref file, enum held_kind kind);
/* Answers the requests that were held. */
void window_close(struct daemon *daemon);

/* For how long the kernel may cache the answer. Ask under the gate, or before reading the store. */
double window_name_seconds(struct daemon *daemon, struct fs_ref directory, const char *name);
double window_attr_seconds(struct daemon *daemon, struct fs_ref ref);

/* These return true if they have taken the request over. None is for a directory. */
bool window_holds_attr(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
bool window_holds_read(struct daemon *daemon, struct fs_ref file,
                       const struct held_request *request);
bool window_holds_write(struct daemon *daemon, struct fs_ref file,
                        const struct held_request *request);

/* Call it before any other change for which the kernel updates its own caches. */
void window_note_write(struct daemon *daemon, struct fs_ref file);

#endif
