/* Helpers for the workloads: system calls that end the program if they fail, and the clock. */
#include "bench/work.h"

#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

void must(bool is_done, const char *what)
{
    if (!is_done)
        err(1, "%s", what);
}

uint64_t number_of(const char *text)
{
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)text[0]) || *end != '\0' || errno != 0)
        errx(2, "'%s' is no number", text);
    return number;
}

uint32_t count_of(const char *text)
{
    uint64_t number = number_of(text);
    if (number == 0 || number > UINT32_MAX)
        errx(2, "%s is out of range", text);
    return (uint32_t)number;
}

double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / NS_PER_S;
}

void tell(const char *measure, double value)
{
    printf("%s\t%.9f\n", measure, value);
}

void tally_add(struct tally *tally, double start_s)
{
    double taken_s = now_s() - start_s;
    tally->count++;
    tally->total_s += taken_s;
    if (taken_s > tally->worst_s)
        tally->worst_s = taken_s;
}

uint8_t *make_noise(size_t length, uint64_t seed)
{
    uint8_t *noise = aligned_alloc(BLOCK_BYTES, (length / BLOCK_BYTES + 1) * BLOCK_BYTES);
    if (!noise)
        err(1, "noise");
    random_fill(&(struct random){seed}, noise, length);
    return noise;
}

int open_file(const char *path, int flags)
{
    int fd = open(path, flags | O_CLOEXEC, 0644);
    must(fd >= 0, path);
    return fd;
}

void close_file(int fd)
{
    must(close(fd) == 0, "close");
}

void sync_and_close(int fd)
{
    must(fsync(fd) == 0, "fsync");
    close_file(fd);
}

void make_directory(const char *path)
{
    must(mkdir(path, 0755) == 0, path);
}

static void must_be_whole(ssize_t done, size_t length, const char *what)
{
    must(done >= 0, what);
    if ((size_t)done != length)
        errx(1, "%s: only %zd of %zu bytes", what, done, length);
}

void read_at(int fd, void *bytes, size_t length, uint64_t offset)
{
    must_be_whole(pread(fd, bytes, length, (off_t)offset), length, "read");
}

void write_at(int fd, const void *bytes, size_t length, uint64_t offset)
{
    must_be_whole(pwrite(fd, bytes, length, (off_t)offset), length, "write");
}

uint32_t blocks_of(int fd)
{
    struct stat status;
    must(fstat(fd, &status) == 0, "stat");
    uint64_t blocks = (uint64_t)status.st_size / BLOCK_BYTES;
    if (blocks == 0 || blocks > UINT32_MAX)
        errx(1, "the file's size is out of range");
    return (uint32_t)blocks;
}

void await_child(pid_t child)
{
    int status;
    must(waitpid(child, &status, 0) == child, "wait");
    if (status != 0)
        errx(1, "a child failed");
}
