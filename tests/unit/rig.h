/* The rig is a store in memory, with helpers that take paths. A helper that returns no error code
 * asserts its own success. Each test runs in a process of its own, so one global rig is enough. */
#ifndef VOFS_TESTS_RIG_H
#define VOFS_TESTS_RIG_H

#include "base/arith.h"
#include "fs/check.h"
#include "tests/support/disk.h"
#include "tests/unit/suites.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define ck_ok(call) ck_assert_int_eq(call, 0)

/* The default rig's image has the superblock, and then rows of 64 pages and two labels. */
enum {
    RIG_ROW_PAGES = 66,
    RIG_ROWS = 40
};

static inline uint64_t row_start(uint32_t row)
{
    return 1 + (uint64_t)row * RIG_ROW_PAGES;
}

struct rig {
    struct fake_env env;
    struct disk *disk;
    struct store *store;
    struct fs *fs;
};
extern struct rig rig;

/* Makes a new disk with the default image, without opening it. */
void rig_format(void);
/* Formats the default image, and opens it for writing. */
void rig_start(void);
/* Like rig_format() and rig_start(), but with other flash. Any key cost turns on encryption, at the
 * cheapest cost. */
void rig_format_as(struct flash_params params);
void rig_start_as(struct flash_params params);
/* Checks the invariants of the store if it is open, and frees the store and the disk. */
void rig_stop(void);

/* Opens the store and its tree. Returns as store_open() does. */
int rig_open(enum log_mode mode);
void rig_close(void);
void rig_remount(void);
/* Does the background work until none is left. */
void rig_idle(void);
/* Lets time pass, with the background work and the patrol going on. */
void rig_wait(int64_t ns);
/* Abandons the store, and cuts the power. The store stays closed. */
void rig_crash(uint64_t seed);

/* Returns the inode at the path, which must exist. */
struct fs_ref at(struct view_id view, const char *path);
int try_make(struct view_id view, const char *path, uint32_t type);
void make_directory(struct view_id view, const char *path);
int try_write(struct fs_ref file, uint64_t offset, const void *bytes, size_t length);
/* Makes the file if need be, and sets its content. */
void put(struct view_id view, const char *path, const char *text);
/* Creates a file, and fills it with the noise of a seed. */
void put_noise(struct view_id view, const char *path, uint64_t seed, uint64_t length);
/* Asserts that a range holds the noise of a seed. Returns 0, or the error of the first read that
 * fails. */
ssize_t check_noise(struct fs_ref file, uint64_t seed, uint64_t offset, uint64_t length);
/* Computes the block that put_noise() writes at `offset`. */
void make_noise(uint64_t seed, uint64_t offset, uint8_t block[STORE_BLOCK_BYTES]);
/* Removes a file or an empty directory, and frees its inode at once. */
void remove_path(struct view_id view, const char *path);
void move(struct view_id view, const char *from, const char *to);
/* Returns the file's content, or "(absent)". The text lasts until the next call. */
const char *get(struct view_id view, const char *path);

/* Snapshots, transactions and rollbacks. Those that return an int return the library's result. */
struct view_id snapshot(const char *name);
struct view_id begin(const char *name);
int commit(struct view_id transaction);
int commit_for(struct view_id transaction, enum fs_prefer prefer);
int roll_back(struct view_id target);
/* Works as fs_prepare_restore() does, for one path. */
int prepare_restore(struct view_id source, const char *path, bool keeps_times,
                    struct view_id *transaction);
struct store_status status(void);

/* Overwrites a row of the closed store with noise. */
void destroy_row(uint32_t row);
/* Overwrites the pages of every segment of metadata copies, but not their labels. */
void destroy_metacopies(void);
/* Overwrites the first page that contains the text. */
void destroy_page_of(const char *text);
/* Returns the first row that contains the text. */
uint32_t row_of(const char *text);
/* Reads a file of noise, and returns how many blocks give an error. Every other block must be
 * right. */
uint32_t lost_blocks(struct fs_ref file, uint64_t seed, uint64_t length);
/* Does what fsck --repair does, and leaves the store open. */
void repair(void);

/* Opens the flash of the closed store, to read it or inject faults. The caller closes it. */
struct flash *peek_flash(void);
/* Does what 'vofs scrub' does. */
struct page_findings scrub(void);
struct media_health health(void);
uint32_t blocks_of_grade(enum block_grade grade);

/* Returns what fsck reports, with a line for each problem. The text lasts until the next call. */
const char *problems(bool repair);

#endif
