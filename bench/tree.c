/* Workloads on many files. File N is NUMBER/NAME, where the directory's number is N / PER_DIR. */
#include "bench/work.h"

#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SMALL_BYTES = 100
};

struct tree {
    uint32_t files;
    uint32_t per_directory;
};

struct path {
    char text[48];
};

static struct tree enter_tree(char **arguments)
{
    must(chdir(arguments[0]) == 0, arguments[0]);
    return (struct tree){count_of(arguments[1]), count_of(arguments[2])};
}

/* The multiplier is odd, which keeps the names distinct. It also keeps them from being created in
 * sorted order. */
static struct path path_of(struct tree tree, uint32_t file, const char *suffix)
{
    struct path path;
    snprintf(path.text, sizeof path.text, "%" PRIu32 "/file-%08" PRIx32 ".%s",
             file / tree.per_directory, file * UINT32_C(2654435761), suffix);
    return path;
}

/* Picks one file from each of `count` equal stretches of the tree, so that none comes twice. */
static uint32_t *pick_files(struct tree tree, uint32_t count, struct random *random)
{
    if (count > tree.files)
        errx(2, "the tree has only %" PRIu32 " files", tree.files);
    uint32_t *files = calloc(count, sizeof *files);
    if (!files)
        err(1, "files");
    uint32_t stretch = tree.files / count;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t place = random_below(random, i + 1);
        files[i] = files[place];
        files[place] = i * stretch + random_below(random, stretch);
    }
    return files;
}

static void put_file(struct path path, int flags, const uint8_t *bytes, size_t length)
{
    int fd = open_file(path.text, O_WRONLY | flags);
    if (length > 0)
        write_at(fd, bytes, length, 0);
    close_file(fd);
}

static void stat_file(struct path path)
{
    struct stat status;
    must(stat(path.text, &status) == 0, path.text);
}

void work_make(char **arguments)
{
    make_directory(arguments[0]);
    struct tree tree = enter_tree(arguments);
    size_t length = number_of(arguments[3]);
    uint8_t *noise = make_noise(length, 3);
    struct tally creations = {0};
    double start_s = now_s();
    for (uint32_t file = 0; file < tree.files; file++) {
        double call_s = now_s();
        if (file % tree.per_directory == 0) {
            char name[16];
            snprintf(name, sizeof name, "%" PRIu32, file / tree.per_directory);
            make_directory(name);
        }
        put_file(path_of(tree, file, "old"), O_CREAT | O_EXCL, noise, length);
        tally_add(&creations, call_s);
    }
    sync_and_close(open_file(".", O_RDONLY));
    tell("seconds", now_s() - start_s);
    tell("worst", creations.worst_s);
    free(noise);
}

void work_change(char **arguments)
{
    struct tree tree = enter_tree(arguments);
    uint32_t count = count_of(arguments[3]);
    size_t length = count_of(arguments[4]);
    struct random random = {number_of(arguments[5])};
    uint32_t *files = pick_files(tree, count, &random);
    uint8_t *noise = make_noise(length, random_next(&random));
    double start_s = now_s();
    for (uint32_t i = 0; i < count; i++)
        put_file(path_of(tree, files[i], "old"), O_TRUNC, noise, length);
    sync_and_close(open_file(".", O_RDONLY));
    tell("seconds", now_s() - start_s);
    free(noise);
    free(files);
}

void work_look_up(char **arguments)
{
    struct tree tree = enter_tree(arguments);
    double start_s = now_s();
    for (uint32_t file = 0; file < tree.files; file++)
        stat_file(path_of(tree, file, "old"));
    tell("seconds", now_s() - start_s);
}

/* Lists the whole tree, and prints the time per name. */
void work_list(char **arguments)
{
    struct tree tree = enter_tree(arguments);
    uint64_t files = 0;
    double start_s = now_s();
    for (uint32_t number = 0; number < div_up_u32(tree.files, tree.per_directory); number++) {
        char name[16];
        snprintf(name, sizeof name, "%" PRIu32, number);
        DIR *directory = opendir(name);
        if (!directory)
            err(1, "%s", name);
        for (const struct dirent *entry; (entry = readdir(directory));)
            files += entry->d_name[0] != '.';
        closedir(directory);
    }
    if (files != tree.files)
        errx(1, "%" PRIu64 " files were listed", files);
    tell("list", (now_s() - start_s) / tree.files);
}

enum operation {
    STAT,
    READ,
    OVERWRITE,
    CREATE,
    RENAME,
    UNLINK,
    OPERATION_COUNT
};

static void operate(struct tree tree, enum operation operation, uint32_t file, uint8_t *bytes)
{
    if (operation == STAT) {
        stat_file(path_of(tree, file, "old"));
    } else if (operation == READ) {
        int fd = open_file(path_of(tree, file, "old").text, O_RDONLY);
        must(read(fd, bytes, SMALL_BYTES) >= 0, "read");
        close_file(fd);
    } else if (operation == OVERWRITE) {
        put_file(path_of(tree, file, "old"), 0, bytes, SMALL_BYTES);
    } else if (operation == CREATE) {
        put_file(path_of(tree, file, "new"), O_CREAT | O_EXCL, bytes, SMALL_BYTES);
    } else if (operation == RENAME) {
        must(rename(path_of(tree, file, "new").text, path_of(tree, file, "moved").text) == 0,
             "rename");
    } else {
        must(unlink(path_of(tree, file, "moved").text) == 0, "unlink");
    }
}

/* Prints the mean time of each operation, and leaves the same names as it found. On a fresh mount
 * every operation reaches the filesystem. */
void work_operate(char **arguments)
{
    static const char *const names[] = {"stat", "read", "overwrite", "create", "rename", "unlink"};
    struct tree tree = enter_tree(arguments);
    uint32_t count = count_of(arguments[3]);
    struct random random = {number_of(arguments[4])};
    uint32_t *files = pick_files(tree, count, &random);
    uint8_t *bytes = make_noise(SMALL_BYTES, 4);
    /* Look up the directories first. Otherwise the sample would pay for more directory lookups in a
     * larger tree. */
    for (uint64_t file = 0; file < tree.files; file += tree.per_directory)
        stat_file(path_of(tree, (uint32_t)file, "old"));
    for (enum operation operation = STAT; operation < OPERATION_COUNT; operation++) {
        double start_s = now_s();
        for (uint32_t i = 0; i < count; i++)
            operate(tree, operation, files[i], bytes);
        tell(names[operation], (now_s() - start_s) / count);
    }
    sync_and_close(open_file(".", O_RDONLY));
    free(bytes);
    free(files);
}
