/* What holds an image: a file, a block device, an RBD image, or memory in a test. */
#ifndef VOFS_BACKING_BACKING_H
#define VOFS_BACKING_BACKING_H

#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define BACKING_RBD_PREFIX "rbd:"
#define BACKING_IN_USE "in use: it is mounted, or another command has it open; unmount it first"

struct backing;

/* How many bytes of a range have blocks on the host. */
struct host_blocks {
    uint64_t own_bytes;
    uint64_t shared_bytes;  /* with a reflink copy, so that discarding them frees nothing */
    uint64_t written_bytes; /* of either kind; the rest is only reserved */
};

/* What other programs may have done to the file. */
struct backing_state {
    bool is_deleted;
    uint64_t size_bytes;
    int64_t modified_ns;
};

/* Failures are negative errno values. Reads, `push` and `sync` may run beside any other call. */
struct backing_ops {
    /* Either may move fewer bytes than asked. */
    ssize_t (*read)(struct backing *backing, uint64_t offset, void *bytes, size_t length);
    ssize_t (*write)(struct backing *backing, uint64_t offset, const void *bytes, size_t length);
    /* Optional. As `read`, but from the host's disk and not from its cache. */
    ssize_t (*read_uncached)(struct backing *backing, uint64_t offset, void *bytes, size_t length);
    /* Optional. Has the host start on what was written, and waits if its disk lags. */
    void (*push)(struct backing *backing);
    /* Makes every earlier change durable. Until then any subset of them may be. */
    int (*sync)(struct backing *backing);
    /* Asks the host to set space aside, so that writes there will not meet ENOSPC. */
    int (*reserve)(struct backing *backing, uint64_t offset, uint64_t length);
    /* Gives space back. The range may then read as zeros or as before. */
    int (*discard)(struct backing *backing, uint64_t offset, uint64_t length);
    /* The next three are for a backing that `can_be_shared`. host_file.h explains headroom. */
    int (*keep_headroom)(struct backing *backing, uint64_t bytes);
    /* Returns false if there was none to release. */
    bool (*release_headroom)(struct backing *backing, uint64_t bytes);
    /* The headroom counts as lying past the end. */
    struct host_blocks (*count_blocks)(struct backing *backing, uint64_t offset, uint64_t length);
    /* Sets `size_bytes`. A device accepts any size up to its own, and keeps its own. */
    int (*resize)(struct backing *backing, uint64_t size_bytes);
    /* Optional. Asking for the time makes the next write dearer, so it is 0 unless `with_time`. */
    int (*inspect)(struct backing *backing, bool with_time, struct backing_state *state);
    void (*close)(struct backing *backing);
    /* Only a backing from backing_open_path() needs these. */
    void (*closing)(struct backing *backing);
    void (*remove)(struct backing *backing, const char *path);
};

struct backing {
    const struct backing_ops *ops;
    uint64_t size_bytes;
    bool is_device;
    bool wants_priming;   /* only the first write to a place changes the host's metadata */
    bool can_be_shared;   /* the host makes reflink copies */
    bool copies_on_write; /* every second write to a place needs a new block, reserved or not */
    bool has_own_size;    /* it got a size, and no content, from another tool, as a device does */
    bool is_new;          /* opening it made the file */
};

enum backing_mode {
    BACKING_READ,   /* shared with other readers */
    BACKING_WRITE,  /* exclusive */
    BACKING_CREATE, /* exclusive; a missing file is made, with mode 0600 */
};

/* Opens and locks a file, a block device or rbd:POOL/NAME. An image in use gives -EBUSY, and a
 * device that cannot be written -EROFS. It waits for another program's lease on a file to end.
 * An RBD image is of no use to a child forked afterwards. */
int backing_open_path(const char *path, enum backing_mode mode, struct backing **backing,
                      struct error *error);

/* For one of those: makes whoever finds it in use from now on wait until it is closed. */
void backing_path_closing(struct backing *backing);

/* For one of those: removes the image, at the latest when it is closed. */
void backing_path_remove(struct backing *backing, const char *path);

/* For one of those: the path that its file or device has now, to be freed, or NULL. */
char *backing_path_locate(const struct backing *backing);

/* For one of those, unless it `has_own_size`: the size for a new image if its maker names none. */
uint64_t backing_path_default_size(const struct backing *backing, const char *path);

bool backing_path_is_rbd(const char *path);

/* As realpath(3), but the name of an RBD image stays as it is. */
char *backing_path_resolve(const char *path);

/* Move all the bytes or fail. Reading past the end is -EIO. */
int backing_read(struct backing *backing, uint64_t offset, void *bytes, size_t length);
int backing_read_uncached(struct backing *backing, uint64_t offset, void *bytes, size_t length);
int backing_write(struct backing *backing, uint64_t offset, const void *bytes, size_t length);

#endif
