/* Probes that write and check the content of one file. */
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <sys/wait.h>

enum {
    RUN_BLOCKS_MAX = 64
};

static uint8_t blocks[RUN_BLOCKS_MAX][BLOCK_BYTES];

/* A block's noise depends on its index and a seed alone. */
static void make_blocks(uint64_t seed, uint64_t first, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++) {
        struct random mixer = {seed << 32 ^ (first + i)};
        random_fill(&(struct random){random_next(&mixer)}, blocks[i], BLOCK_BYTES);
    }
}

/* noise BYTES SEED */
void probe_noise(char **words)
{
    uint64_t length = number(words[0]);
    for (uint64_t done = 0; done < length; done += sizeof blocks) {
        size_t piece = min_u64(sizeof blocks, length - done);
        make_blocks(number(words[1]), done / BLOCK_BYTES, div_up_u32((uint32_t)piece, BLOCK_BYTES));
        must(fwrite(blocks, 1, piece, stdout) == piece, "write");
    }
    must(fflush(stdout) == 0, "write");
}

/* fill FILE: writes the noise of seed 1 until not even one block goes in, and then fails. */
void probe_fill(char **words)
{
    int fd = open(words[0], O_WRONLY | O_CREAT, 0644);
    must(fd >= 0, words[0]);
    uint64_t next = 0;
    for (uint64_t count = RUN_BLOCKS_MAX;;) {
        make_blocks(1, next, count);
        ssize_t written = write(fd, blocks, count * BLOCK_BYTES);
        must(written > 0 || count > 1, "write");
        next += written > 0 ? (uint64_t)written / BLOCK_BYTES : 0;
        count = written > 0 ? count : count / 2;
    }
}

/* compare FILE EXPECTED: prints how many blocks give EIO. Any other must be right. */
void probe_compare(char **words)
{
    int fd = open(words[0], O_RDONLY);
    int expected = open(words[1], O_RDONLY);
    must(fd >= 0 && expected >= 0, "open");
    uint64_t lost = 0;
    for (off_t offset = 0;; offset += BLOCK_BYTES) {
        ssize_t wanted = pread(expected, blocks[0], BLOCK_BYTES, offset);
        ssize_t got = pread(fd, blocks[1], BLOCK_BYTES, offset);
        must(wanted >= 0 && (got >= 0 || errno == EIO), "read");
        lost += got < 0;
        expect(got < 0 || (got == wanted && memcmp(blocks[0], blocks[1], (size_t)got) == 0),
               "wrong bytes at %jd", (intmax_t)offset);
        if (wanted == 0)
            break;
    }
    printf("%" PRIu64 "\n", lost);
}

/* Fills the file, then overwrites random runs of 4 to 256 KiB. If `fd` is negative, it only
 * computes the result. Returns the seed that each block has in the end. */
static uint32_t *overwrite(int fd, uint32_t file_blocks, uint64_t total_bytes)
{
    uint32_t *seeds = calloc(file_blocks, sizeof *seeds);
    must(seeds != NULL, "calloc");
    struct random random = {1};
    uint64_t done = 0;
    for (uint32_t seed = 1; done < file_blocks + total_bytes / BLOCK_BYTES; seed++) {
        uint32_t first = done < file_blocks ? (uint32_t)done : random_below(&random, file_blocks);
        uint32_t count = 1 + random_below(&random, 1U << random_below(&random, 7));
        count = min_u32(count, file_blocks - first);
        for (uint32_t i = 0; i < count; i++)
            seeds[first + i] = seed;
        done += count;
        if (fd < 0)
            continue;
        make_blocks(seed, first, count);
        size_t length = (size_t)count * BLOCK_BYTES;
        must(pwrite(fd, blocks, length, (off_t)first * BLOCK_BYTES) == (ssize_t)length, "write");
    }
    return seeds;
}

/* overwrite FILE FILE_BYTES TOTAL_BYTES */
void probe_overwrite(char **words)
{
    int fd = open(words[0], O_WRONLY | O_CREAT, 0644);
    must(fd >= 0, words[0]);
    free(overwrite(fd, (uint32_t)(number(words[1]) / BLOCK_BYTES), number(words[2])));
}

/* verify FILE FILE_BYTES TOTAL_BYTES: checks what overwrite left. */
void probe_verify(char **words)
{
    int fd = open(words[0], O_RDONLY);
    must(fd >= 0, words[0]);
    uint32_t file_blocks = (uint32_t)(number(words[1]) / BLOCK_BYTES);
    uint32_t *seeds = overwrite(-1, file_blocks, number(words[2]));
    for (uint32_t index = 0; index < file_blocks; index++) {
        make_blocks(seeds[index], index, 1);
        must(read(fd, blocks[1], BLOCK_BYTES) == BLOCK_BYTES, "read");
        expect(memcmp(blocks[0], blocks[1], BLOCK_BYTES) == 0, "block %" PRIu32 " is wrong", index);
    }
    free(seeds);
}

/* map FILE TEXT COMMAND...: runs the command while the text is in a dirty mapped page. */
void probe_map(char **words)
{
    /* Closing any descriptor of the file, even in the child, would write the page. */
    int fd = open(words[0], O_RDWR | O_CLOEXEC);
    must(fd >= 0, words[0]);
    char *page = mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    must(page != MAP_FAILED && close(fd) == 0, "mmap");
    for (size_t i = 0; words[1][i] != '\0'; i++)
        if (page[i] != words[1][i]) /* on tmpfs, a write after a read changes no time */
            page[i] = words[1][i];
    pid_t child;
    int status;
    expect(posix_spawnp(&child, words[2], NULL, NULL, words + 2, environ) == 0 &&
               waitpid(child, &status, 0) == child && status == 0,
           "%s failed", words[2]);
}

/* count-mapped FILE TENTHS: stores a count through a mapping, ten times a second, and never syncs.
 */
void probe_count_mapped(char **words)
{
    int fd = open(words[0], O_RDWR | O_CREAT, 0644);
    must(fd >= 0 && ftruncate(fd, BLOCK_BYTES) == 0, words[0]);
    char *page = mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    must(page != MAP_FAILED, "mmap");
    for (uint64_t count = 1; count <= number(words[1]); count++, usleep(100000))
        snprintf(page, BLOCK_BYTES, "%ju\n", (uintmax_t)count);
}

/* beside-mapping FILE COMMAND: runs the shell command while a mapping has put a word in a hole of
 * the file, and has not been synced. The shell starts first, as each close of the file would flush
 * it. */
void probe_beside_mapping(char **words)
{
    FILE *shell = popen("sh -e", "we");
    int fd = open(words[0], O_RDWR | O_CLOEXEC);
    char *pages = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    must(shell && pages != MAP_FAILED, words[0]);
    memcpy(pages + MIB / 2, "mapped", sizeof "mapped");
    fputs(words[1], shell);
    expect(pclose(shell) == 0, "the command has failed");
}

/* write-at FILE OFFSET TEXT: through a descriptor that appends, as musl's pwrite does. */
void probe_write_at(char **words)
{
    enum {
        NO_APPEND = 0x20 /* RWF_NOAPPEND, which older headers lack */
    };
    int fd = open(words[0], O_WRONLY | O_APPEND);
    must(pwritev2(fd, &(struct iovec){words[2], strlen(words[2])}, 1, (off_t)number(words[1]),
                  NO_APPEND) > 0,
         words[0]);
}
