/* Workloads of several processes. */
#include "bench/work.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    READS_ALONE = 2000,
    PROCESSES_MAX = 256
};

struct syncer {
    /* Counts the starts and the ends of fsyncs, so it is odd during one. */
    atomic_uint edges;
    struct tally fsyncs;
};

static void write_and_sync(struct syncer *syncer, const char *path, uint32_t mib, uint32_t count)
{
    uint8_t *noise = make_noise(MIB, 8);
    int fd = open_file(path, O_WRONLY | O_CREAT);
    for (uint32_t round = 0; round < count; round++) {
        for (uint32_t i = 0; i < mib; i++)
            write_at(fd, noise, MIB, i * MIB);
        syncer->edges++;
        double start_s = now_s();
        must(fsync(fd) == 0, "fsync");
        tally_add(&syncer->fsyncs, start_s);
        syncer->edges++;
    }
    close_file(fd);
    free(noise);
}

/* If reads wait for an fsync, about one of them overlaps each, and takes as long as it does. */
void work_beside_fsync(char **arguments)
{
    uint32_t mib = count_of(arguments[2]);
    uint32_t count = count_of(arguments[3]);
    struct syncer *syncer =
        mmap(NULL, sizeof *syncer, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    must(syncer != MAP_FAILED, "mmap");
    /* O_DIRECT keeps the kernel's cache from answering any read. */
    int fd = open_file(arguments[0], O_RDONLY | O_DIRECT);
    uint32_t blocks = blocks_of(fd);
    uint8_t *block = make_noise(BLOCK_BYTES, 0);
    struct random random = {9};

    double start_s = now_s();
    for (uint32_t i = 0; i < READS_ALONE; i++)
        read_at(fd, block, BLOCK_BYTES, random_below(&random, blocks) * BLOCK_BYTES);
    double alone_s = (now_s() - start_s) / READS_ALONE;

    pid_t child = fork();
    must(child >= 0, "fork");
    if (child == 0) {
        write_and_sync(syncer, arguments[1], mib, count);
        _exit(0);
    }
    struct tally beside = {0};
    for (siginfo_t end = {0}; end.si_pid == 0;) {
        unsigned edges = syncer->edges;
        start_s = now_s();
        read_at(fd, block, BLOCK_BYTES, random_below(&random, blocks) * BLOCK_BYTES);
        if (edges % 2 == 1 || edges != syncer->edges)
            tally_add(&beside, start_s);
        must(waitid(P_PID, (id_t)child, &end, WEXITED | WNOHANG | WNOWAIT) == 0, "wait");
    }
    await_child(child);
    if (beside.count == 0)
        errx(1, "no read overlapped an fsync");
    tell("alone", alone_s);
    tell("beside", beside.total_s / (double)beside.count);
    tell("worst", beside.worst_s);
    tell("fsync", syncer->fsyncs.total_s / count);
    close_file(fd);
    free(block);
}

/* Each process appends a block and fsyncs, `count` times, to a file of its own. */
void work_fsyncers(char **arguments)
{
    uint32_t processes = count_of(arguments[1]);
    uint32_t count = count_of(arguments[2]);
    if (processes > PROCESSES_MAX)
        errx(2, "at most %d processes", PROCESSES_MAX);
    must(chdir(arguments[0]) == 0, arguments[0]);
    uint8_t *block = make_noise(BLOCK_BYTES, 10);
    pid_t children[PROCESSES_MAX];
    double start_s = now_s();
    for (uint32_t i = 0; i < processes; i++) {
        children[i] = fork();
        must(children[i] >= 0, "fork");
        if (children[i] > 0)
            continue;
        char name[32];
        snprintf(name, sizeof name, "fsyncer-%" PRIu32, i);
        int fd = open_file(name, O_WRONLY | O_CREAT | O_TRUNC);
        for (uint32_t done = 0; done < count; done++) {
            write_at(fd, block, BLOCK_BYTES, done * BLOCK_BYTES);
            must(fsync(fd) == 0, "fsync");
        }
        _exit(0);
    }
    for (uint32_t i = 0; i < processes; i++)
        await_child(children[i]);
    tell("seconds", now_s() - start_s);
    free(block);
}
