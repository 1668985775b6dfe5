/* Checks of what a transcript of one process's calls cannot show. Each probe works in the directory
 * that it is given. */
#include "tests/probe/probe.h"

#include <dirent.h>
#include <inttypes.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/vfs.h>
#include <sys/wait.h>

#define TIB (1024 * GIB)

static int make(const char *name, int flags)
{
    int fd = open(name, O_RDWR | O_CREAT | flags, 0644);
    must(fd >= 0, name);
    return fd;
}

static void await_success(pid_t child)
{
    int status;
    expect(waitpid(child, &status, 0) == child && status == 0, "a child failed");
}

static void check_locks(void)
{
    int fd = make("locked", 0);
    struct flock range = {.l_type = F_WRLCK, .l_start = 10, .l_len = 10};
    must(fcntl(fd, F_SETLK, &range) == 0 && flock(fd, LOCK_EX) == 0, "lock");
    pid_t child = fork();
    if (child == 0) {
        int own = make("locked", 0);
        expect(fcntl(own, F_SETLK, &range) < 0 && errno == EAGAIN, "a range was locked twice");
        expect(flock(own, LOCK_SH | LOCK_NB) < 0 && errno == EWOULDBLOCK, "flock does not exclude");
        range.l_start = 20;
        must(fcntl(own, F_SETLK, &range) == 0, "a lock beside another");
        _exit(EXIT_SUCCESS);
    }
    await_success(child);
}

static void check_shared_mapping(void)
{
    int fd = make("mapped", 0);
    must(ftruncate(fd, BLOCK_BYTES) == 0, "ftruncate");
    volatile char *page = mmap(NULL, BLOCK_BYTES, PROT_READ, MAP_SHARED, fd, 0);
    must(page != MAP_FAILED && page[0] == 0 && pwrite(fd, "w", 1, 0) == 1, "mmap");
    pid_t child = fork();
    if (child == 0) {
        char *own = mmap(NULL, BLOCK_BYTES, PROT_WRITE, MAP_SHARED, make("mapped", 0), 0);
        own[1] = 'm';
        _exit(EXIT_SUCCESS);
    }
    await_success(child);
    char bytes[2];
    expect(page[0] == 'w' && page[1] == 'm' && pread(fd, bytes, 2, 0) == 2 && bytes[1] == 'm',
           "a mapping and a descriptor disagree");
}

static void check_direct_io(void)
{
    static _Alignas(BLOCK_BYTES) char block[BLOCK_BYTES] = "direct";
    int cached = make("direct", 0);
    int direct = make("direct", O_DIRECT | O_SYNC);
    char byte = 0;
    must(pwrite(cached, "c", 1, 0) == 1 && pread(cached, &byte, 1, 0) == 1 &&
             pwrite(direct, block, sizeof block, 0) == sizeof block &&
             pread(cached, &byte, 1, 0) == 1 && pwrite(cached, "c", 1, 0) == 1 &&
             pread(direct, block, sizeof block, 0) == sizeof block,
         "O_DIRECT");
    expect(byte == 'd' && strcmp(block, "cirect") == 0, "direct and cached I/O disagree");
}

static void check_appends(void)
{
    enum {
        APPENDS = 500
    };
    pid_t child = fork();
    int fd = make("appended", O_APPEND);
    for (int i = 0; i < APPENDS; i++)
        must(write(fd, "abc", 3) == 3, "append");
    if (child == 0)
        _exit(EXIT_SUCCESS);
    await_success(child);
    expect(lseek(fd, 0, SEEK_END) == (off_t)2 * 3 * APPENDS, "appends have overwritten each other");
}

static void check_holes(void)
{
    int fd = make("sparse", 0);
    off_t last = 16 * TIB - BLOCK_BYTES;
    struct stat status;
    must(pwrite(fd, "x", 1, TIB) == 1 && pwrite(fd, "x", 1, 16 * TIB - 1) == 1 &&
             fstat(fd, &status) == 0,
         "sparse");
    expect(status.st_size == 16 * TIB && status.st_blocks == 2 * BLOCK_BYTES / 512,
           "holes take space");
    expect(lseek(fd, 0, SEEK_HOLE) == 0 && lseek(fd, 0, SEEK_DATA) == TIB &&
               lseek(fd, TIB, SEEK_HOLE) == TIB + BLOCK_BYTES &&
               lseek(fd, 2 * TIB, SEEK_DATA) == last && lseek(fd, last, SEEK_HOLE) == 16 * TIB,
           "the holes are not where they were left");
    must(unlink("sparse") == 0, "unlink");
}

static void check_socket(void)
{
    struct sockaddr_un address = {AF_UNIX, "socket"};
    int listener = socket(AF_UNIX, SOCK_DGRAM, 0);
    char byte;
    must(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
             sendto(socket(AF_UNIX, SOCK_DGRAM, 0), "s", 1, 0, (struct sockaddr *)&address,
                    sizeof address) == 1 &&
             read(listener, &byte, 1) == 1,
         "socket");
}

static void check_name_of_all_bytes(void)
{
    char name[NAME_MAX + 1] = "";
    for (int i = 0; i < NAME_MAX; i++)
        name[i] = (char)(i + 1 == '/' ? '.' : i + 1);
    close(make(name, O_EXCL));
    DIR *listing = opendir(".");
    must(listing != NULL, "opendir");
    const struct dirent *entry;
    while ((entry = readdir(listing)) && strcmp(entry->d_name, name) != 0)
        continue;
    expect(entry && unlink(name) == 0, "a name came back changed");
    closedir(listing);
}

/* linux DIRECTORY */
void probe_linux(char **words)
{
    must(chdir(words[0]) == 0, words[0]);
    check_locks();
    check_shared_mapping();
    check_direct_io();
    check_appends();
    check_holes();
    check_socket();
    check_name_of_all_bytes();
}

static int reopen(struct file_handle *handle)
{
    return open_by_handle_at(AT_FDCWD, handle, O_RDONLY);
}

/* handle DIRECTORY: as an NFS server does, keeps a handle of a file that is then deleted. */
void probe_handle(char **words)
{
    enum {
        ROUNDS = 20
    };
    struct file_handle *handle = malloc(sizeof *handle + MAX_HANDLE_SZ);
    must(handle && chdir(words[0]) == 0, words[0]);
    for (int round = 0; round < ROUNDS; round++) {
        close(make("deleted", O_EXCL));
        handle->handle_bytes = MAX_HANDLE_SZ;
        must(name_to_handle_at(AT_FDCWD, "deleted", handle, &(int){0}, 0) == 0, "a handle");
        must(close(reopen(handle)) == 0, "the handle of a file that is there");
        /* statfs returns once the daemon has freed the file. */
        must(unlink("deleted") == 0 && statfs(".", &(struct statfs){0}) == 0, "unlink");
        close(make(path_of("successor%d", round).text, O_EXCL));
        expect(reopen(handle) < 0 && errno == ESTALE, "a deleted file's handle opens another");
    }
    free(handle);
}

struct any_handle {
    _Alignas(struct file_handle) uint8_t bytes[sizeof(struct file_handle) + MAX_HANDLE_SZ];
};

/* get-handle PATH: prints its handle. */
void probe_get_handle(char **words)
{
    struct any_handle any = {0};
    struct file_handle *handle = (struct file_handle *)&any;
    handle->handle_bytes = MAX_HANDLE_SZ;
    must(name_to_handle_at(AT_FDCWD, words[0], handle, &(int){0}, 0) == 0, words[0]);
    must(fwrite(&any, sizeof any, 1, stdout) == 1, "write");
}

/* open-handle MOUNT: opens the handle on standard input. Prints a file's first line, or a
 * directory's path. */
void probe_open_handle(char **words)
{
    struct any_handle any;
    char text[PATH_MAX] = "";
    must(fread(&any, sizeof any, 1, stdin) == 1 && chdir(words[0]) == 0, words[0]);
    int fd = reopen((struct file_handle *)&any);
    must(fd >= 0, "open_by_handle_at");
    must(fchdir(fd) == 0 ? getcwd(text, sizeof text) != NULL : read(fd, text, sizeof text - 1) >= 0,
         "read");
    printf("%.*s\n", (int)strcspn(text, "\n"), text);
}

/* unnamed DIRECTORY NAME COMMAND: writes standard input to a file of O_TMPFILE, runs the shell
 * command, and then gives the file that name. */
void probe_unnamed(char **words)
{
    char bytes[4096];
    int fd = open(words[0], O_TMPFILE | O_WRONLY | O_CLOEXEC, 0644);
    must(fd >= 0, "O_TMPFILE");
    for (ssize_t length; (length = read(STDIN_FILENO, bytes, sizeof bytes)) > 0;)
        must(write(fd, bytes, (size_t)length) == length, "write");
    pid_t child = fork();
    if (child == 0) {
        execlp("bash", "bash", "-ec", words[2], (char *)NULL);
        _exit(EXIT_FAILURE);
    }
    await_success(child);
    must(linkat(AT_FDCWD, path_of("/proc/self/fd/%d", fd).text, AT_FDCWD,
                path_of("%s/%s", words[0], words[1]).text, AT_SYMLINK_FOLLOW) == 0,
         "linkat");
    close(fd);
}

/* crowd DIRECTORY ENTRIES: creates that many files, and lists them while other names come and
 * go. */
void probe_crowd(char **words)
{
    uint64_t count = number(words[1]);
    uint8_t *seen = calloc(count, 1);
    must(seen && chdir(words[0]) == 0, words[0]);
    for (uint64_t i = 0; i < count; i++)
        must(mknod(path_of("%" PRIu64, i).text, 0644, 0) == 0, "mknod");
    DIR *listing = opendir(".");
    must(listing != NULL, "opendir");
    uint64_t changes = 0;
    for (const struct dirent *entry; (entry = readdir(listing));) {
        if (entry->d_name[0] == '.' || entry->d_name[0] == 'n')
            continue;
        uint64_t index = number(entry->d_name);
        expect(index < count && !seen[index]++, "%s is listed twice", entry->d_name);
        if (index % 16 == 0)
            must(rename(entry->d_name, path_of("n%" PRIu64, changes++).text) == 0, "rename");
    }
    expect(!memchr(seen, 0, count), "an entry is not listed");
    closedir(listing);
    free(seen);
}
