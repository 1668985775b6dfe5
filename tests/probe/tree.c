/* A seeded tree with every kind of name, size and attribute. */
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <sys/xattr.h>

enum {
    FILES_PER_DIRECTORY = 40,
    FILE_BYTES_MAX = 300000
};

static void set_attributes(struct random *random, const char *path, mode_t mode)
{
    struct timespec times[2];
    for (size_t i = 0; i < COUNT_OF(times); i++)
        times[i] = (struct timespec){(time_t)random_below(random, UINT32_MAX) - 1000000000,
                                     random_below(random, NS_PER_S)};
    uid_t owner = random_below(random, 70000);
    if (geteuid() == 0)
        must(lchown(path, owner, owner / 2) == 0, path);
    if (mode != 0)
        must(chmod(path, mode | random_below(random, 0100)) == 0, path);
    must(utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW) == 0, path);
}

static void make_file(struct random *random, const char *path)
{
    static uint8_t bytes[FILE_BYTES_MAX];
    uint32_t length = random_below(random, random_one_in(random, 50)  ? FILE_BYTES_MAX
                                           : random_one_in(random, 2) ? 9000
                                                                      : 600);
    random_fill(random, bytes, length);
    if (random_one_in(random, 2))
        memset(bytes, 'x', length / 2);
    off_t offset = random_one_in(random, 100) ? random_below(random, MIB) : 0;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    must(fd >= 0 && pwrite(fd, bytes, length, offset) == (ssize_t)length, path);
    /* The host may not support user xattrs. */
    if (random_one_in(random, 10))
        must(fsetxattr(fd, "user.note", bytes, length % 100, 0) == 0 || errno == EOPNOTSUPP, path);
    must(close(fd) == 0, path);
    set_attributes(random, path, random_one_in(random, 3) ? 0700 : 0600);
}

static void fill_directory(struct random *random, const char *directory, uint64_t count)
{
    static const char *const stems[] = {"file", "two words ", "größe", "-dash", "\xff"};
    for (uint64_t i = 0; i < count; i++) {
        struct path path = path_of("%s/%s%" PRIu64, directory, stems[i % COUNT_OF(stems)], i);
        struct path other = path_of("%s.other", path.text);
        make_file(random, path.text);
        uint32_t roll = random_below(random, 60);
        if (roll == 0)
            must(link(path.text, other.text) == 0, other.text);
        if (roll == 1 || roll == 2) {
            must((roll == 1 ? symlink(basename(path.text), other.text) : mkfifo(other.text, 0)) ==
                     0,
                 other.text);
            set_attributes(random, other.text, roll == 1 ? 0 : 0600);
        }
    }
}

static void make_tree(struct random *random, const char *directory, uint64_t count)
{
    must(mkdir(directory, 0700) == 0, directory);
    uint64_t here = min_u64(count, FILES_PER_DIRECTORY);
    fill_directory(random, directory, here);
    for (uint64_t left = count - here, parts = 4; left > 0; parts--) {
        uint64_t share = (left + parts - 1) / parts;
        make_tree(random, path_of("%s/dir%" PRIu64, directory, parts).text, share);
        left -= share;
    }
    set_attributes(random, directory, 0700);
}

/* tree DIRECTORY FILES */
void probe_tree(char **words)
{
    make_tree(&(struct random){1}, words[0], number(words[1]));
}

/* churn MOUNT TRANSACTIONS SNAPSHOTS: begins, looks up and aborts that many transactions, and then
 * makes the snapshots. */
void probe_churn(char **words)
{
    for (uint64_t i = 0; i < number(words[1]); i++)
        must(send_command(words[0], "begin", "brief") &&
                 access(path_of("%s/.vofs/txn/brief", words[0]).text, F_OK) == 0 &&
                 send_command(words[0], "abort", "brief"),
             "transaction");
    for (uint64_t i = 0; i < number(words[2]); i++)
        must(send_command(words[0], "snapshot", path_of("%ju", (uintmax_t)i).text), "snapshot");
}
