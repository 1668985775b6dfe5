/* Shared by the files of the vofs command. */
#ifndef VOFS_SRC_CLI_CLI_H
#define VOFS_SRC_CLI_CLI_H

#include "api/vofs.h"
#include "base/console.h"
#include "fs/fs.h"
#include "store/image.h"

#include <jansson.h>

enum exit_status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    STATUS_CONFLICT = 3,
    STATUS_RUN_FAILED = 125,
    STATUS_NOT_MOUNTED = 32, /* as mount(8) has it */
    /* As fsck(8) has them. */
    STATUS_REPAIRED = 1,
    STATUS_DAMAGED = 4,
    STATUS_NOT_CHECKED = 8,
    STATUS_FSCK_USAGE = 16,
};

enum option_id {
    OPTION_ALLOW,
    OPTION_ASK,
    OPTION_AT,
    OPTION_BAD_BLOCKS,
    OPTION_BITS,
    OPTION_BLOCK,
    OPTION_COMPRESS,
    OPTION_CONTAINER,
    OPTION_CYCLES,
    OPTION_DIE,
    OPTION_DIRECTORY,
    OPTION_DRY_RUN,
    OPTION_ENCRYPT,
    OPTION_ENDURANCE,
    OPTION_FAILURES,
    OPTION_FORCE,
    OPTION_FOREGROUND,
    OPTION_FOREVER,
    OPTION_FROM,
    OPTION_HELP,
    OPTION_HISTORY,
    OPTION_IN,
    OPTION_INTERRUPTED,
    OPTION_ISOLATION,
    OPTION_JSON,
    OPTION_KEEP,
    OPTION_KEEP_TIMES,
    OPTION_KEY,
    OPTION_LISTEN,
    OPTION_NAME,
    OPTION_NEW_PASSFILE,
    OPTION_NO_NETWORK,
    OPTION_NUL,
    OPTION_OFFSET,
    OPTION_OPTIONS,
    OPTION_PARITY,
    OPTION_PASSFILE,
    OPTION_PATCH,
    OPTION_PREFER,
    OPTION_READS,
    OPTION_REPAIR,
    OPTION_REPORT,
    OPTION_RUN,
    OPTION_SEED,
    OPTION_SHELVED,
    OPTION_SIZE,
    OPTION_SVG,
    OPTION_TIME,
    OPTION_VERSION,
    OPTION_ZEROS,
    OPTIONS,
};

/* A command line, checked against what its command accepts. */
struct call {
    char *const *operands; /* and then at least two NULLs */
    size_t operand_count;
    const char *options[OPTIONS]; /* NULL if left out; "" for one without a value */
    struct buffer allowed;        /* the value of every --allow, each with its NUL */
    struct vofs_mount *mount;     /* open, for a command on a mount */
    struct secret *passphrase;
    bool is_for_mount_8; /* and so exits as that does */
};

static inline struct env env_of(const struct call *call)
{
    struct env env = env_system();
    env.passphrase = call->passphrase;
    return env;
}

typedef enum exit_status command_function(const struct call *call);

command_function run_mkfs, run_grow, run_passwd, run_fsck, run_export, run_mount, run_unmount;
command_function run_mirror_keygen, run_mirror_serve, run_mirror_promote;
command_function run_flash_info, run_flash_age, run_flash_damage;
command_function run_snapshot_create, run_snapshot_list, run_snapshot_delete;
command_function run_txn_begin, run_txn_commit, run_txn_abort, run_txn_reopen, run_txn_list;
command_function run_run, run_diff, run_write, run_rollback, run_log, run_history, run_restore;
command_function run_status, run_gc, run_scrub, run_health;

/* views.c */
enum subject {
    SNAPSHOT,
    TRANSACTION,
    POINT,
    VIEW, /* a point or a transaction */
};
/* Says what an error means for the thing of that name. */
enum exit_status tell_result(enum subject subject, const char *name, int result);
/* Of a snapshot or a transaction, to be freed. NULL without memory. */
char *view_directory(const struct vofs_mount *mount, enum subject subject, const char *name);
bool has_view(const struct vofs_mount *mount, enum subject subject, const char *name);
/* As 'txn list --shelved' prints them, or NULL. It says nothing on a failure. */
json_t *list_shelved(const struct vofs_mount *mount);
bool is_shelved(const struct vofs_mount *mount, const char *name);
/* As tell_result(), for a command that needs an open transaction and may have met a shelved one. */
enum exit_status tell_transaction_result(const struct vofs_mount *mount, const char *name,
                                         int result);

struct chosen_name {
    const char *text;
    char made_up[48];
};
/* Calls `make` with the given name. Without one, tries the prefix and the time, and then numbers.
 */
int choose_name(const char *given, const char *prefix, int (*make)(void *context, const char *name),
                void *context, struct chosen_name *name);
/* False, after saying why, for a level that there is not. */
bool take_isolation(const struct call *call, enum vofs_isolation *isolation);
/* Names the paths of a conflict, and adds them to `conflicts` unless that is NULL. */
enum exit_status commit_and_tell(struct vofs_mount *mount, const char *name, unsigned flags,
                                 json_t *conflicts);

/* mount.c */
bool has_mount_option(const struct call *call, const char *name);

/* diff.c */
bool are_diff_options_sound(const struct call *call);

/* history.c */
struct point {
    char text[2 * STORE_NAME_MAX];
};
/* A point as the daemon should be told it. */
struct point point_of(const struct vofs_mount *mount, const char *given);
/* The mount of a path that need not exist, or NULL. `directory` is that of -C, or NULL. */
struct vofs_mount *open_mount_of_path(const char *directory, const char *given);
/* A version as a user should be told it. */
struct point point_of_version(const struct vofs_mount *mount, long long version);

/* output.c */
/* Prints a message about `subject`, and returns STATUS_FAILED. */
enum exit_status fail(const char *subject, const struct error *error, int code);
/* The same for a call on a mount, with the next step where there is one. */
enum exit_status fail_on_mount(const char *subject, int code);
/* Prints the value, and releases it. */
enum exit_status print_json(json_t *json);
/* NULL, after saying why, if the mount does not give the report. */
json_t *fetch_report(struct vofs_mount *mount, enum vofs_report report);
/* The same for a question that the daemon answers in JSON. `argument` may be NULL. */
json_t *fetch_answer(struct vofs_mount *mount, const char *word, const char *argument);
/* Prints a list, as JSON or a line for each item, and releases it. */
enum exit_status print_items(const struct call *call, json_t *items,
                             void (*print)(const json_t *item));
enum exit_status print_report(const struct call *call, enum vofs_report report,
                              void (*print)(const json_t *item));
/* A member of an object, or "" or 0. */
const char *text_of(const json_t *object, const char *key);
long long number_of(const json_t *object, const char *key);
double real_of(const json_t *object, const char *key);

/* input.c */
/* False, after saying why, for a text that is no size. */
bool take_size(const char *text, uint64_t *bytes);
/* The same for a whole number up to `most`. NULL leaves `*number` as it is. */
bool take_number(const char *text, uint64_t most, uint64_t *number);
/* Asks on the terminal, or without one on standard input, and again on an answer that is neither
 * yes nor no. An empty answer, the end of the input and a signal that is caught all mean no. */
bool is_confirmed(const char *question);

#endif
