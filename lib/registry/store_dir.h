/* The private directory that holds the store of a tracked directory.
 *
 * Three locks in it keep commands and the daemon apart. They are taken in this order:
 *
 * 1. The *start lock* is an exclusive flock on the directory itself. A command holds it while it
 *    finds, starts or stops the daemon, and init for as long as it fills the store.
 * 2. The *use lock* is a flock on the file "users". Each open handle shares it. Whoever ends the
 *    daemon has it alone until the daemon has gone, so a command that is just starting either keeps
 *    the daemon alive, or waits and starts the next.
 * 3. The daemon has a POSIX lock on the file "daemon", which tells others its process id.
 *
 * Each `store` is a descriptor of the directory. Failures are negative errno values. */
#ifndef VOFS_REGISTRY_STORE_DIR_H
#define VOFS_REGISTRY_STORE_DIR_H

#include "base/path_filter.h"

#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

#define STORE_DIR_IMAGE "image"
#define STORE_DIR_STAGING "staging"
#define STORE_DIR_USERS "users"
#define STORE_DIR_DAEMON "daemon"

enum {
    STORE_ID_DIGITS = 16,
    /* Asks the daemon to end unless its mount is in use. The sender has the use lock alone. */
    DAEMON_LEAVE_SIGNAL = SIGALRM,
};

/* A store's random name, in hexadecimal. */
struct store_id {
    char text[STORE_ID_DIGITS + 1];
};
/* Returns a new id. */
struct store_id store_id_new(void);
/* Whether the text has the form of an id. */
bool store_id_is_valid(const char *text);

struct store_settings {
    struct store_id id;
    struct path_filter excluded; /* the caller frees it, also after a failure */
};

/* Opens the directory, and takes the start lock with the flock(2) `operation` unless that is 0.
 * Returns the descriptor. Fails with -EPERM if the directory is another user's. */
int store_dir_open(const char *path, int operation);
/* Makes the settings and the files for the locks in a new directory. */
int store_dir_fill(int store, const struct store_settings *settings);
/* Reads the settings. Fails with -ENOENT if there are none, and -EBADMSG if they make no sense. */
int store_dir_read_settings(int store, struct store_settings *settings);
/* Replaces the settings. It needs the start lock, and a running daemon keeps the old ones. */
int store_dir_write_settings(int store, const struct store_settings *settings);
/* Returns 0 if the path has the store with this id, with its image. Otherwise returns -ENOENT or
 * the error of reading it. */
int store_dir_check(const char *path, struct store_id id);
/* Returns the bytes that the image takes on the host, or 0 if there is none. */
uint64_t store_dir_bytes(const char *path);
/* Deletes the store's own files, and then the directory. Fails with -ENOTEMPTY if it holds others,
 * or if the staging directory does. A signal handler may call it. */
int store_dir_remove(int store, const char *path);

/* Tells one file of the daemon's program from the next that is installed. */
struct program_stamp {
    uint64_t ino, size, modified_ns;
};
/* Returns the stamp of a program's file, or zeros if there is no such file. */
struct program_stamp program_stamp_of(const char *path);

/* The content of the file "daemon". It is overwritten in place, which needs no room on the host. */
struct daemon_record {
    struct program_stamp program;
    char store[PATH_MAX];       /* where the daemon takes the store to be */
    char mount_point[PATH_MAX]; /* empty while the daemon is opening or closing the image */
};

/* Reads the record, which may be that of a daemon that was killed. Returns whether a daemon is
 * running, and then sets `*pid`: to 0 if this pid namespace does not have it. The daemon must not
 * call this, as it would lose its lock. */
bool store_dir_find_daemon(int store, struct daemon_record *record, pid_t *pid);
/* Makes this process the store's daemon. Returns a descriptor of the record, which must stay open.
 * Fails with -EBUSY if there is a daemon already. */
int store_dir_claim(int store);

#endif
