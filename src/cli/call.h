/* What a command is given when it runs.
 *
 * src/cli/ is the bottom folder of the vofs program. It has the options, and the input and output
 * that commands share, and it knows no command. src/main/command_table.c describes the folders
 * above it.
 *
 * No function in src/ needs its caller to hold a lock. Commands print results on standard output
 * and messages on standard error. Unless its contract says otherwise, a function that returns an
 * exit status has already printed the reason for a failure. */
#ifndef VOFS_SRC_CLI_CALL_H
#define VOFS_SRC_CLI_CALL_H

#include "api/vofs.h"
#include "base/buffer.h"
#include "base/env.h"
#include "base/secret.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"

#include <stdbool.h>
#include <stddef.h>

/* A command line that has been checked against its command's row in the table. src/main/ fills it
 * in, and owns all that it points to. */
struct call {
    char *const *operands; /* followed by at least two NULLs */
    size_t operand_count;
    char *const *paths; /* the words after "--", if the command's row sets takes_paths */
    size_t path_count;
    const char *options[OPTIONS]; /* NULL if not given; "" for an option that takes no value */
    struct buffer allowed;        /* every --allow value, in the format of paths.h */
    struct buffer preferred;      /* every --prefer value, likewise */
    struct buffer excluded;       /* every --exclude value, likewise */
    struct vofs_mount *mount;     /* open if the command's row sets is_on_mount, else NULL */
    struct secret *passphrase;    /* read from --passfile, or asked for, when first needed */
    bool is_for_mount_8;          /* we are the helper of mount(8), and use its exit statuses */
};

/* Runs one command, and returns the status that the program exits with. */
typedef enum exit_status command_function(const struct call *call);

/* Returns the real clock and randomness together with the call's passphrase, to open an image
 * with. */
static inline struct env env_of(const struct call *call)
{
    struct env env = env_system();
    env.passphrase = call->passphrase;
    return env;
}

/* Returns whether any -o of the call lists the mount option `name`. Without memory it returns
 * false. */
bool has_mount_option(const struct call *call, const char *name);

#endif
