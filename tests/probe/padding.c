/* Programs that would get zeros if the kernel had a wrong size for a file. */
#include "api/vofs.h"
#include "tests/probe/probe.h"

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/fanotify.h>
#include <sys/ioctl.h>

enum {
    WORD = sizeof(uint64_t),
    STATUS_SKIPPED = 77,
};

static const char *mount;
static atomic_bool over;
static int padded_fd;

static int open_padded(bool reopens)
{
    int fd = reopens ? open(path_of("%s/padded", mount).text, O_RDWR) : dup(padded_fd);
    must(fd >= 0, "open");
    return fd;
}

static void *seek_zeros(void *reopens)
{
    for (char page[BLOCK_BYTES]; !over; usleep(20)) {
        int fd = open_padded(*(const bool *)reopens);
        ssize_t length = pread(fd, page, sizeof page, 0);
        must(length > 0 && close(fd) == 0, "pread");
        expect(!memchr(page, 0, (size_t)length), "a read of %zd bytes has zeros", length);
    }
    return NULL;
}

static void *write_first_word(void *reopens)
{
    for (; !over; usleep(200)) {
        int fd = open_padded(*(const bool *)reopens);
        must(pwrite(fd, "wwwwwwww", WORD, 0) == WORD && close(fd) == 0, "pwrite");
    }
    return NULL;
}

static void put_padded(const char *directory, size_t size)
{
    char bytes[BLOCK_BYTES];
    memset(bytes, 'c', size);
    int fd = open(path_of("%s/padded", directory).text, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    must(write(fd, bytes, size) == (ssize_t)size && close(fd) == 0, directory);
}

/* pad MOUNT kept|reopened ROUNDS: commits resize a file while it is being read and written. The
 * file has no zeros, so a reader must see none. */
void probe_pad(char **words)
{
    struct vofs_mount *handle = NULL;
    pthread_t threads[2];
    bool reopens = strcmp(words[1], "reopened") == 0;
    mount = words[0];
    expect(vofs_mount_open(mount, &handle) == 0, "no mount");
    put_padded(mount, 3000);
    padded_fd = reopens ? -1 : open_padded(true);
    expect(pthread_create(&threads[0], NULL, seek_zeros, &reopens) == 0 &&
               pthread_create(&threads[1], NULL, write_first_word, &reopens) == 0,
           "no thread");
    for (uint64_t round = 0; round < number(words[2]); round++) {
        must(send_command(mount, "begin", "work"), "begin");
        put_padded(path_of("%s/.vofs/txn/work", mount).text, round % 2 ? 3000 : 100);
        errno = -vofs_txn_commit(handle, "work", VOFS_COMMIT_PREFER_TXN);
        must(errno == 0, "commit");
    }
    over = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    vofs_mount_close(handle);
}

static void *open_in_thread(void *context)
{
    padded_fd = open_padded(true);
    return NULL;
}

/* Stops the open after the kernel has checked the attributes, and before it asks the daemon. */
static void commit_during_open(void)
{
    pthread_t thread;
    struct pollfd stop = {fanotify_init(FAN_CLASS_CONTENT, O_RDONLY), POLLIN, 0};
    if (stop.fd < 0 || fanotify_mark(stop.fd, FAN_MARK_ADD, FAN_OPEN_PERM, AT_FDCWD,
                                     path_of("%s/padded", mount).text) < 0) {
        perror("skipped: fanotify");
        _Exit(STATUS_SKIPPED);
    }
    expect(pthread_create(&thread, NULL, open_in_thread, NULL) == 0, "no thread");
    must(poll(&stop, 1, -1) == 1 && send_command(mount, "commit", "work") && close(stop.fd) == 0,
         "commit");
    pthread_join(thread, NULL);
}

/* overshoot MOUNT open|opening: a commit lengthens a file, and a reader of that file then writes
 * past the new end. */
void probe_overshoot(char **words)
{
    char page[BLOCK_BYTES];
    mount = words[0];
    put_padded(mount, 100);
    must(send_command(mount, "begin", "work"), "begin");
    put_padded(path_of("%s/.vofs/txn/work", mount).text, 3000);
    if (strcmp(words[1], "opening") == 0) {
        commit_during_open();
    } else {
        padded_fd = open_padded(true);
        must(send_command(mount, "commit", "work"), "commit");
    }
    int known = 0;
    must(ioctl(padded_fd, FIONREAD, &known) == 0 && pread(padded_fd, page, WORD, 0) == WORD &&
             pwrite(padded_fd, "w", 1, 10000) == 1 &&
             pread(padded_fd, page, sizeof page, 0) == sizeof page,
         "pread");
    expect(!memchr(page, 0, 3000), "the write has zeroed what the commit added");
    expect(known == 3000, "the kernel took a file of 3000 bytes to have %d", known);
}

/* undershoot MOUNT: a commit cuts a file that is being opened. */
void probe_undershoot(char **words)
{
    int known = 0;
    mount = words[0];
    put_padded(mount, 3000);
    must(send_command(mount, "begin", "work"), "begin");
    put_padded(path_of("%s/.vofs/txn/work", mount).text, 100);
    commit_during_open();
    must(ioctl(padded_fd, FIONREAD, &known) == 0, "FIONREAD");
    expect(known == 100, "the kernel takes a file of 100 bytes to have %d", known);
}

/* revive MOUNT SIZE: a rollback removes an open file of 1000 bytes, and another brings it back with
 * that size. */
void probe_revive(char **words)
{
    int known = 0;
    mount = words[0];
    must(send_command(mount, "snapshot", "without"), "snapshot");
    put_padded(mount, number(words[1]));
    must(send_command(mount, "snapshot", "with"), "snapshot");
    put_padded(mount, 1000);
    int fd = open_padded(true);
    must(send_command(mount, "rollback", "without") && send_command(mount, "rollback", "with"),
         "rollback");
    must(ioctl(fd, FIONREAD, &known) == 0, "FIONREAD");
    expect((uint64_t)known == number(words[1]), "the kernel takes a file of %s bytes to have %d",
           words[1], known);
}
