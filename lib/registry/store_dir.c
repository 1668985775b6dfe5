#include "registry/store_dir.h"

#include "base/arith.h"
#include "base/env.h"
#include "base/file.h"
#include "base/path.h"

#include <argz.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

/* The settings are words that each end with a NUL: this heading, the id, and the words of the
 * filter. */
#define SETTINGS_NAME "settings"
#define SETTINGS_HEADING "vofs store 1"

struct store_id store_id_new(void)
{
    struct env env = env_system();
    struct store_id id;
    uint64_t bits;
    env.random(env.context, &bits, sizeof bits);
    snprintf(id.text, sizeof id.text, "%016" PRIx64, bits);
    return id;
}

bool store_id_is_valid(const char *text)
{
    return strlen(text) == STORE_ID_DIGITS && strspn(text, "0123456789abcdef") == STORE_ID_DIGITS;
}

int store_dir_open(const char *path, int operation)
{
    struct stat status;
    int store = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store < 0)
        return -errno;
    int result = fstat(store, &status) < 0 ? -errno : status.st_uid != geteuid() ? -EPERM : 0;
    if (result == 0 && operation != 0 && TEMP_FAILURE_RETRY(flock(store, operation)) < 0)
        result = -errno;
    if (result < 0)
        close(store);
    return result < 0 ? result : store;
}

int store_dir_write_settings(int store, const struct store_settings *settings)
{
    struct buffer words = {0};
    int result = buffer_append_text(&words, SETTINGS_HEADING);
    if (result == 0)
        result = buffer_append_text(&words, settings->id.text);
    if (result == 0 && !path_filter_is_empty(&settings->excluded))
        result =
            buffer_append(&words, settings->excluded.words.data, settings->excluded.words.length);
    if (result == 0)
        result = file_replace_at(store, SETTINGS_NAME, &words);
    buffer_free(&words);
    return result;
}

static int make_file(int store, const char *name, off_t bytes)
{
    int fd = openat(store, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    int result = bytes > 0 ? -posix_fallocate(fd, 0, bytes) : 0;
    close(fd);
    return result;
}

int store_dir_fill(int store, const struct store_settings *settings)
{
    int result = make_file(store, STORE_DIR_USERS, 0);
    if (result == 0)
        result = make_file(store, STORE_DIR_DAEMON, sizeof(struct daemon_record));
    return result < 0 ? result : store_dir_write_settings(store, settings);
}

static int parse_settings(const struct buffer *words, struct store_settings *settings)
{
    const char *text = words->data;
    if (words->length == 0 || text[words->length - 1] != '\0' ||
        strcmp(text, SETTINGS_HEADING) != 0)
        return -EBADMSG;
    const char *word = argz_next(text, words->length, text);
    if (!word || !store_id_is_valid(word))
        return -EBADMSG;
    memcpy(settings->id.text, word, sizeof settings->id.text);
    int result = 0;
    while (result == 0 && (word = argz_next(text, words->length, word)))
        result = word[0] == FILTER_EXCLUDE ? path_filter_add(&settings->excluded, word[0], word + 1)
                                           : -EINVAL;
    return result == -EINVAL ? -EBADMSG : result;
}

int store_dir_read_settings(int store, struct store_settings *settings)
{
    struct buffer words = {0};
    *settings = (struct store_settings){0};
    int result = file_read_at(store, SETTINGS_NAME, &words);
    if (result == 0)
        result = parse_settings(&words, settings);
    buffer_free(&words);
    return result;
}

int store_dir_check(const char *path, struct store_id id)
{
    int store = store_dir_open(path, 0);
    if (store < 0)
        return store == -ENOTDIR ? -ENOENT : store;
    struct store_settings settings;
    int result = store_dir_read_settings(store, &settings);
    if (result == 0 && strcmp(settings.id.text, id.text) != 0)
        result = -ENOENT;
    if (result == 0 && faccessat(store, STORE_DIR_IMAGE, F_OK, 0) < 0)
        result = -errno;
    path_filter_free(&settings.excluded);
    close(store);
    return result;
}

uint64_t store_dir_bytes(const char *path)
{
    char image[PATH_MAX];
    struct stat status;
    return path_in_directory(image, path, STORE_DIR_IMAGE) == 0 && stat(image, &status) == 0
               ? (uint64_t)status.st_blocks * S_BLKSIZE
               : 0;
}

int store_dir_remove(int store, const char *path)
{
    static const char *const names[] = {STORE_DIR_IMAGE, STORE_DIR_USERS, STORE_DIR_DAEMON,
                                        (SETTINGS_NAME ".new"), SETTINGS_NAME};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (unlinkat(store, names[i], 0) < 0 && errno != ENOENT)
            return -errno;
    unlinkat(store, STORE_DIR_STAGING, AT_REMOVEDIR);
    return rmdir(path) < 0 && errno != ENOENT ? -errno : 0;
}

struct program_stamp program_stamp_of(const char *path)
{
    struct stat status;
    if (stat(path, &status) < 0)
        return (struct program_stamp){0};
    return (struct program_stamp){status.st_ino, (uint64_t)status.st_size,
                                  (uint64_t)status.st_mtim.tv_sec * NS_PER_S +
                                      (uint64_t)status.st_mtim.tv_nsec};
}

bool store_dir_find_daemon(int store, struct daemon_record *record, pid_t *pid)
{
    struct flock lock = {.l_type = F_WRLCK};
    int fd = openat(store, STORE_DIR_DAEMON, O_RDONLY | O_CLOEXEC);
    bool is_running = fd >= 0 && fcntl(fd, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    if (fd < 0 || pread(fd, record, sizeof *record, 0) != sizeof *record)
        *record = (struct daemon_record){0};
    if (fd >= 0)
        close(fd);
    record->store[PATH_MAX - 1] = record->mount_point[PATH_MAX - 1] = '\0';
    *pid = is_running && lock.l_pid > 0 ? lock.l_pid : 0;
    return is_running;
}

int store_dir_claim(int store)
{
    int fd = openat(store, STORE_DIR_DAEMON, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    if (fcntl(fd, F_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0)
        return fd;
    int result = errno == EAGAIN || errno == EACCES ? -EBUSY : -errno;
    close(fd);
    return result;
}
