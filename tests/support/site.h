/* A site is a store in memory that sends or receives streams. The helpers abort if they fail. */
#ifndef VOFS_TESTS_SITE_H
#define VOFS_TESTS_SITE_H

#include "fs/fs.h"
#include "tests/support/disk.h"

/* It must not move in memory. */
struct site {
    struct fake_env env;
    struct disk *disk;
    struct store *store;
    struct fs *fs;
    struct error error; /* of the last site_receive() */
};

/* Formats a new disk, and opens it. */
void site_start(struct site *site, uint64_t seed, struct flash_params params);
/* Opens the store on a disk, which the site takes over. */
void site_open(struct site *site, struct disk *disk, enum log_mode mode);
/* Frees the store, without closing it cleanly, and the disk. */
void site_stop(struct site *site);
/* Whether fsck would find nothing in any view. */
bool site_is_sound(struct site *site);
/* Receives all streams in the bytes. Returns 0 or the first error. */
int site_receive(struct site *site, const void *bytes, size_t length);

/* Appends the stream of a snapshot. Returns 0 or the sender's error. */
int send_to_buffer(struct fs *fs, const char *snapshot, const char *base, struct buffer *stream);
/* Appends a stream that has this header, followed by these bytes as its records. */
void forge_stream(const struct fs_delta_header *header, const void *records, size_t length,
                  struct buffer *stream);

#endif
