/* Workloads on one file. */
#include "bench/work.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

/* A longer run repeats its noise. That gives no peer an advantage, since none deduplicates. */
#define NOISE_BYTES_MAX (512 * MIB)
#define PROBE_PAUSE_US 1000

void work_write(char **arguments)
{
    uint64_t length = count_of(arguments[1]) * MIB;
    uint8_t *noise = make_noise(min_u64(length, NOISE_BYTES_MAX), 1);
    struct tally writes = {0};
    double start_s = now_s();
    int fd = open_file(arguments[0], O_WRONLY | O_CREAT | O_EXCL);
    for (uint64_t offset = 0; offset < length; offset += MIB) {
        double call_s = now_s();
        write_at(fd, noise + offset % NOISE_BYTES_MAX, MIB, offset);
        tally_add(&writes, call_s);
    }
    sync_and_close(fd);
    tell("seconds", now_s() - start_s);
    tell("worst", writes.worst_s);
    free(noise);
}

void work_read(char **arguments)
{
    uint8_t *buffer = make_noise(MIB, 0);
    double start_s = now_s();
    int fd = open_file(arguments[0], O_RDONLY);
    uint64_t length = blocks_of(fd) * BLOCK_BYTES;
    for (uint64_t offset = 0; offset < length; offset += MIB)
        read_at(fd, buffer, min_u64(MIB, length - offset), offset);
    close_file(fd);
    tell("seconds", now_s() - start_s);
    free(buffer);
}

void work_random_read(char **arguments)
{
    uint32_t count = count_of(arguments[1]);
    struct random random = {number_of(arguments[2])};
    uint8_t block[BLOCK_BYTES];
    double start_s = now_s();
    int fd = open_file(arguments[0], O_RDONLY);
    uint32_t blocks = blocks_of(fd);
    for (uint32_t i = 0; i < count; i++)
        read_at(fd, block, sizeof block, random_below(&random, blocks) * BLOCK_BYTES);
    close_file(fd);
    tell("seconds", now_s() - start_s);
}

void work_overwrite(char **arguments)
{
    uint64_t length = count_of(arguments[1]) * BLOCK_BYTES;
    struct random random = {number_of(arguments[2])};
    uint8_t *noise = make_noise(min_u64(length, NOISE_BYTES_MAX), random_next(&random));
    struct tally writes = {0};
    double start_s = now_s();
    int fd = open_file(arguments[0], O_WRONLY);
    uint32_t blocks = blocks_of(fd);
    for (uint64_t done = 0; done < length; done += BLOCK_BYTES) {
        double call_s = now_s();
        write_at(fd, noise + done % NOISE_BYTES_MAX, BLOCK_BYTES,
                 random_below(&random, blocks) * BLOCK_BYTES);
        tally_add(&writes, call_s);
    }
    sync_and_close(fd);
    tell("seconds", now_s() - start_s);
    tell("worst", writes.worst_s);
    free(noise);
}

void work_append(char **arguments)
{
    uint64_t length = count_of(arguments[1]) * BLOCK_BYTES;
    uint8_t *noise = make_noise(length, 2);
    double start_s = now_s();
    int fd = open_file(arguments[0], O_WRONLY | O_CREAT | O_EXCL | O_APPEND);
    for (uint64_t offset = 0; offset < length; offset += BLOCK_BYTES) {
        write_at(fd, noise + offset, BLOCK_BYTES, offset);
        must(fsync(fd) == 0, "fsync");
    }
    close_file(fd);
    tell("seconds", now_s() - start_s);
    free(noise);
}

/* Measures how long background work can delay a small file's creation, write, read and removal. The
 * pauses between files leave the background work time to run. */
void work_probe(char **arguments)
{
    uint8_t *block = make_noise(BLOCK_BYTES, 11);
    double end_s = now_s() + count_of(arguments[1]);
    struct tally cycles = {0};
    while (now_s() < end_s) {
        double start_s = now_s();
        int fd = open_file(arguments[0], O_RDWR | O_CREAT | O_EXCL | O_DIRECT);
        write_at(fd, block, BLOCK_BYTES, 0);
        read_at(fd, block, BLOCK_BYTES, 0);
        close_file(fd);
        must(unlink(arguments[0]) == 0, "unlink");
        tally_add(&cycles, start_s);
        usleep(PROBE_PAUSE_US);
    }
    tell("worst", cycles.worst_s);
    free(block);
}
