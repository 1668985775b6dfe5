/* A store in memory, with calls that take paths and assert their own success. Each test runs in a
 * process of its own, so there is one rig. */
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

/* Rows of 64 pages and two labels, after the superblock. */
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

void rig_format(void);
/* Formats and opens. */
void rig_start(void);
/* The same with other flash. Any key cost stands for the cheapest. */
void rig_format_as(struct flash_params params);
void rig_start_as(struct flash_params params);
void rig_stop(void);

int rig_open(enum log_mode mode);
void rig_close(void);
void rig_remount(void);
/* Does the background work until none is left. */
void rig_idle(void);
/* Lets time pass, with the background work and the patrol going on. */
void rig_wait(int64_t ns);
/* Abandons the store, and cuts the power. */
void rig_crash(uint64_t seed);

struct fs_ref at(struct view_id view, const char *path);
int try_make(struct view_id view, const char *path, uint32_t type);
void make_directory(struct view_id view, const char *path);
int try_write(struct fs_ref file, uint64_t offset, const void *bytes, size_t length);
/* Makes the file if need be, and sets its content. */
void put(struct view_id view, const char *path, const char *text);
/* Fills a new file with the noise of a seed, or checks a range of it. */
void put_noise(struct view_id view, const char *path, uint64_t seed, uint64_t length);
ssize_t check_noise(struct fs_ref file, uint64_t seed, uint64_t offset, uint64_t length);
void make_noise(uint64_t seed, uint64_t offset, uint8_t block[STORE_BLOCK_BYTES]);
void remove_path(struct view_id view, const char *path);
void move(struct view_id view, const char *from, const char *to);
/* The content, or "(absent)". It lasts until the next call. */
const char *get(struct view_id view, const char *path);

struct view_id snapshot(const char *name);
struct view_id begin(const char *name);
int commit(struct view_id transaction);
int commit_for(struct view_id transaction, enum fs_prefer prefer);
int roll_back(struct view_id target);
struct store_status status(void);

/* These fill parts of a closed store with noise. */
void destroy_row(uint32_t row);
/* The pages of every segment of echoes, but not their labels. */
void destroy_metacopies(void);
void destroy_page_of(const char *text);
/* The first row that has the text. */
uint32_t row_of(const char *text);
/* Reads a file of noise, whose every block must be right or give an error. Counts the errors. */
uint32_t lost_blocks(struct fs_ref file, uint64_t seed, uint64_t length);
/* Does what fsck --repair does, and leaves the store open. */
void repair(void);

/* For reading a closed store's flash, or for harming it. */
struct flash *peek_flash(void);
/* Does what the command does. */
struct page_findings scrub(void);
struct media_health health(void);
uint32_t blocks_of_grade(enum block_grade grade);

/* What fsck says, a line for each problem. It lasts until the next call. */
const char *problems(bool repair);

#endif
