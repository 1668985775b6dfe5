/* Shared by the files of the vofs command. */
#ifndef VOFS_SRC_CLI_H
#define VOFS_SRC_CLI_H

#include "api/vofs.h"
#include "base/console.h"
#include "fs/fs.h"

#include <jansson.h>

enum exit_status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    STATUS_CONFLICT = 3,
    /* As fsck(8) has them. */
    STATUS_REPAIRED = 1,
    STATUS_DAMAGED = 4,
    STATUS_NOT_CHECKED = 8,
    STATUS_FSCK_USAGE = 16,
};

enum option_id {
    OPTION_AT,
    OPTION_COMPRESS,
    OPTION_DIRECTORY,
    OPTION_FORCE,
    OPTION_FOREGROUND,
    OPTION_INTERRUPTED,
    OPTION_JSON,
    OPTION_OPTIONS,
    OPTION_REPAIR,
    OPTION_SIZE,
    OPTIONS,
};

enum {
    OPERANDS_MAX = 2
};

/* A command line, checked against what its command accepts. */
struct call {
    const char *operands[OPERANDS_MAX]; /* NULL if left out */
    const char *options[OPTIONS];       /* NULL if left out; "" for one without a value */
    struct vofs_mount *mount;           /* open, for a command on a mount */
};

typedef enum exit_status command_function(const struct call *call);

command_function run_mkfs, run_grow, run_fsck, run_export, run_mount, run_unmount;
command_function run_snapshot_create, run_snapshot_list, run_snapshot_delete, run_rollback;
command_function run_txn_begin, run_txn_commit, run_txn_abort, run_txn_list;
command_function run_status, run_gc;

/* output.c */
/* Prints a message about `subject`, and returns STATUS_FAILED. */
enum exit_status fail(const char *subject, const struct error *error, int code);
/* The same for a call on a mount, with the next step where there is one. */
enum exit_status fail_on_mount(const char *subject, int code);
/* Prints the value, and releases it. */
enum exit_status print_json(json_t *json);
/* NULL, after saying why, if the mount does not give the report. */
json_t *fetch_report(struct vofs_mount *mount, enum vofs_report report);

/* image.c: a store that a command has opened for itself. */
struct image {
    struct env env;
    struct backing *backing;
    struct store *store;
};
int image_open(struct image *image, const char *path, enum log_mode mode, struct error *error);
/* Returns `result`, or if that is 0 the result of closing. */
int image_close(struct image *image, int result);

#endif
