/* The timed workloads. Each prints lines of a measure's name, a tab and its value, mostly in
 * seconds. All data follows from fixed seeds. Any failure ends the program with status 1. */
#ifndef VOFS_BENCH_WORK_H
#define VOFS_BENCH_WORK_H

#include "base/arith.h"
#include "base/random.h"

#include <sys/types.h>

#define BLOCK_BYTES (4 * KIB)

/* The durations of the calls of one kind, each of which is timed by itself. */
struct tally {
    uint64_t count;
    double total_s;
    double worst_s;
};

/* Exits with errno's message, unless `is_done`. */
void must(bool is_done, const char *what);
/* Parses a decimal number, or exits with status 2. */
uint64_t number_of(const char *text);
/* Like number_of(), but the number must be from 1 to UINT32_MAX. */
uint32_t count_of(const char *text);
/* Returns the monotonic clock, in seconds. */
double now_s(void);
/* Prints one measure. */
void tell(const char *measure, double value);
/* Adds a call that began at `start_s` and has just ended. */
void tally_add(struct tally *tally, double start_s);

/* Returns random bytes that follow from the seed, aligned for O_DIRECT. The caller frees them. */
uint8_t *make_noise(size_t length, uint64_t seed);
/* Wrappers of system calls, which end the program if the call fails. */
int open_file(const char *path, int flags);
void close_file(int fd);
void sync_and_close(int fd);
void make_directory(const char *path);
void read_at(int fd, void *bytes, size_t length, uint64_t offset);
void write_at(int fd, const void *bytes, size_t length, uint64_t offset);
/* Returns the number of whole blocks in a file, which must have at least one. */
uint32_t blocks_of(int fd);
/* Waits for the child, whose exit status must be 0. */
void await_child(pid_t child);

/* The workloads. The table in main.c lists the arguments of each. */
void work_write(char **arguments);
void work_read(char **arguments);
void work_random_read(char **arguments);
void work_overwrite(char **arguments);
void work_append(char **arguments);
void work_probe(char **arguments);

void work_make(char **arguments);
void work_change(char **arguments);
void work_look_up(char **arguments);
void work_list(char **arguments);
void work_operate(char **arguments);

void work_source(char **arguments);

void work_time(char **arguments);
void work_time_on_terminal(char **arguments);
void work_time_durable(char **arguments);
void work_snapshots(char **arguments);

void work_take_snapshots(char **arguments);
void work_drop_snapshots(char **arguments);
void work_commits(char **arguments);

void work_beside_fsync(char **arguments);
void work_fsyncers(char **arguments);

#endif
