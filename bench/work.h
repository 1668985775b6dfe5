/* The timed workloads. Each prints lines of a measure's name, a tab and its value, mostly in
 * seconds. All data follows from fixed seeds. Any failure ends the program with status 1. */
#ifndef VOFS_BENCH_WORK_H
#define VOFS_BENCH_WORK_H

#include "base/arith.h"
#include "base/random.h"

#include <sys/types.h>

#define BLOCK_BYTES (4 * KIB)

/* The calls of one kind, each timed by itself. */
struct tally {
    uint64_t count;
    double total_s;
    double worst_s;
};

/* Exits with errno's message, unless `is_done`. */
void must(bool is_done, const char *what);
uint64_t number_of(const char *text);
/* The same, from 1 to UINT32_MAX. */
uint32_t count_of(const char *text);
double now_s(void);
void tell(const char *measure, double value);
void tally_add(struct tally *tally, double start_s);

/* Aligned for O_DIRECT. The caller frees it. */
uint8_t *make_noise(size_t length, uint64_t seed);
int open_file(const char *path, int flags);
void close_file(int fd);
void sync_and_close(int fd);
void make_directory(const char *path);
void read_at(int fd, void *bytes, size_t length, uint64_t offset);
void write_at(int fd, const void *bytes, size_t length, uint64_t offset);
/* The whole blocks in a file, which must have one. */
uint32_t blocks_of(int fd);
/* Returns once the child has ended, which must be with status 0. */
void await_child(pid_t child);

/* main.c lists the arguments of these. */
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
void work_time_durable(char **arguments);
void work_snapshots(char **arguments);

void work_take_snapshots(char **arguments);
void work_drop_snapshots(char **arguments);
void work_commits(char **arguments);

void work_beside_fsync(char **arguments);
void work_fsyncers(char **arguments);

#endif
