/* A backing is the array of bytes that holds an image: a file, a block device, an RBD image, or
 * memory in a test. The layers above reach it only through this header.
 *
 * To add a new kind, with rbd.c as the model:
 * 1. Write lib/backing/KIND.c, with a struct whose first member is a struct backing.
 * 2. Fill a struct backing_ops. It needs read, write, sync, reserve, discard, resize, close,
 *    closing and remove. Of those, reserve, discard and closing may do nothing. The others are
 *    optional.
 * 3. Declare backing_open_KIND() in KIND.h, with the signature and contract of
 *    backing_open_path(). It must lock the image, and set `ops`, `size_bytes` and whichever
 *    flags apply.
 * 4. In path.c, have backing_open_path() call it for the kind's prefix, and have
 *    backing_path_resolve() leave such a name as it is.
 * 5. If the name is no path on this machine, visit the callers of backing_path_is_rbd(), which
 *    skip the steps that need one.
 * 6. List the files in lib/backing/local.am. For an optional library, follow WITH_RBD there and
 *    in configure.ac, with a stub like no_rbd.c.
 * 7. Describe the name in docs/ and man/. tests/ceph/ shows how a backing is tested. */
#ifndef VOFS_BACKING_BACKING_H
#define VOFS_BACKING_BACKING_H

#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define BACKING_RBD_PREFIX "rbd:"
#define BACKING_IN_USE "in use: it is mounted, or another command has it open; unmount it first"

struct backing;

/* How many bytes of a range are allocated on the host. */
struct host_blocks {
    uint64_t own_bytes;
    uint64_t shared_bytes;  /* shared with a reflink copy, so discarding them frees nothing */
    uint64_t written_bytes; /* own or shared, and written; the rest is only reserved */
};

/* What shows whether another program has deleted or changed the image. */
struct backing_state {
    bool is_deleted;
    uint64_t size_bytes;
    int64_t modified_ns;
};

/* The space of the filesystem that holds an image file. */
struct host_space {
    uint64_t total_bytes;
    uint64_t free_bytes;  /* that a user other than root may take */
    uint64_t image_bytes; /* that the image has allocated */
};

/* Failures are negative errno values. The reads, `push` and `sync` may run beside any other
 * call. */
struct backing_ops {
    /* Reads up to `length` bytes. Returns how many, which is 0 only at the end of the backing. */
    ssize_t (*read)(struct backing *backing, uint64_t offset, void *bytes, size_t length);
    /* Writes up to `length` bytes. Returns how many, which is at least 1. */
    ssize_t (*write)(struct backing *backing, uint64_t offset, const void *bytes, size_t length);
    /* Optional. Reads like `read`, but from the host's disk and not from its cache. */
    ssize_t (*read_uncached)(struct backing *backing, uint64_t offset, void *bytes, size_t length);
    /* Optional. Has the host start writing to its disk, and waits if the disk lags. */
    void (*push)(struct backing *backing);
    /* Makes every earlier change durable. Until then, a crash may keep any subset of them. */
    int (*sync)(struct backing *backing);
    /* Sets space aside, so that writes to the range will not meet ENOSPC. Returns 0 if the host
     * has no means to do that. */
    int (*reserve)(struct backing *backing, uint64_t offset, uint64_t length);
    /* Gives the range's space back. It may then read as zeros or as before. */
    int (*discard)(struct backing *backing, uint64_t offset, uint64_t length);
    /* Optional. Returns the offset, from `offset` on, before which all is known to read as zeros.
     */
    uint64_t (*skip_holes)(struct backing *backing, uint64_t offset);
    /* Only if `can_be_shared`. Grows the headroom to `bytes`. host_file.h explains headroom. */
    int (*keep_headroom)(struct backing *backing, uint64_t bytes);
    /* Only if `can_be_shared`. Releases at least `bytes` of headroom, or all. Returns false if
     * there was none. */
    bool (*release_headroom)(struct backing *backing, uint64_t bytes);
    /* Only if `can_be_shared`. Counts a range's allocated bytes. The headroom starts at
     * `size_bytes`. */
    struct host_blocks (*count_blocks)(struct backing *backing, uint64_t offset, uint64_t length);
    /* Optional. Measures the host's space. Returns -EOPNOTSUPP for a device. */
    int (*measure_host)(struct backing *backing, struct host_space *space);
    /* Changes the size and `size_bytes`. A device accepts any size up to what it has now without
     * changing, and returns -EFBIG beyond. */
    int (*resize)(struct backing *backing, uint64_t size_bytes);
    /* Optional; without it, a deleted or overwritten image goes unnoticed. The time is 0 unless
     * `with_time`, because asking for it makes the next write slower. */
    int (*inspect)(struct backing *backing, bool with_time, struct backing_state *state);
    /* Only with `inspect`. Returns a descriptor that polls as readable once any program has
     * changed or deleted the image after this call, or an error if the host cannot tell. The
     * descriptor stays the backing's. Only one thread calls this, and may do so beside any other
     * call. */
    int (*watch)(struct backing *backing);
    /* Releases the lock and frees the backing. It need not sync. */
    void (*close)(struct backing *backing);
    /* Implements backing_path_closing(). Only a backing from backing_open_path() needs it. */
    void (*closing)(struct backing *backing);
    /* Implements backing_path_remove(). Only a backing from backing_open_path() needs it. */
    void (*remove)(struct backing *backing, const char *path);
};

struct backing {
    const struct backing_ops *ops;
    uint64_t size_bytes;
    bool is_device;
    bool wants_prezeroing; /* the first write to a place costs a change of metadata */
    bool can_be_shared;    /* the host makes reflink copies */
    bool copies_on_write;  /* overwriting always needs a new block, reserved or not */
    bool has_own_size;     /* another tool gave it a size but no content, as with a device */
    bool is_new;           /* this open created it */
};

enum backing_mode {
    BACKING_READ,   /* shared with other readers */
    BACKING_WRITE,  /* exclusive */
    BACKING_CREATE, /* exclusive; a missing file is made, with mode 0600 */
};

/* Opens and locks a file, a block device or rbd:POOL/NAME. Close it with ops->close. Returns
 * -EBUSY if the image is in use, -EROFS for a device that cannot be written, or another error,
 * which `error` may explain. It waits for another program's lease on a file to end. A child that
 * is forked afterwards cannot use an RBD image. */
int backing_open_path(const char *path, enum backing_mode mode, struct backing **backing,
                      struct error *error);

/* Announces that a backing from backing_open_path() is about to close. Whoever finds it in use
 * from now on waits for that, instead of failing. */
void backing_path_closing(struct backing *backing);

/* Deletes the image of a backing that was opened from `path`, at the latest when it is closed. */
void backing_path_remove(struct backing *backing, const char *path);

/* Returns the path that the backing's file or device has now, for the caller to free. Returns
 * NULL for any other kind of backing, or if the path cannot be found. */
char *backing_path_locate(const struct backing *backing);

/* Returns the size for a new image at `path` when the user names none. It is small if the host
 * lacks sparse files. Not for a backing that `has_own_size`. */
uint64_t backing_path_default_size(const struct backing *backing, const char *path);

/* Returns whether `path` names an RBD image, judging only by its prefix. */
bool backing_path_is_rbd(const char *path);

/* Works like realpath(3), but the name of an RBD image is copied unchanged. The caller frees the
 * result. */
char *backing_path_resolve(const char *path);

/* Reads exactly `length` bytes, or fails. Reading past the end gives -EIO. */
int backing_read(struct backing *backing, uint64_t offset, void *bytes, size_t length);
/* Reads like backing_read(), but bypasses the host's cache if the backing can. */
int backing_read_uncached(struct backing *backing, uint64_t offset, void *bytes, size_t length);
/* Writes exactly `length` bytes. After a failure, any part of them may have been written. */
int backing_write(struct backing *backing, uint64_t offset, const void *bytes, size_t length);
/* Makes a range of whole 4 KiB pages read as zeros, which a discard need not do. Only the pages
 * that hold anything are written, so no hole is filled. Returns 1 if it had to read any, 0 if the
 * range was all holes, or an error. */
int backing_zero(struct backing *backing, uint64_t offset, uint64_t length);

#endif
