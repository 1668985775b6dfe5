/* What a command is called with. commands.c fills it in. */
#ifndef VOFS_FUSE_CALL_CALL_H
#define VOFS_FUSE_CALL_CALL_H

#include "base/buffer.h"
#include "fuse/call/arguments.h"
#include "fuse/call/lease.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"
#include "fuse/switch/file_use.h"

#include <sys/types.h>

enum {
    COMMAND_WORDS_MAX = 2
};

struct command_call {
    struct daemon *daemon;
    pid_t caller;
    bool is_from_owner;
    const struct node *target;            /* of an xattr; NULL for a query */
    struct lease *lease;                  /* of the open .vofs/query; NULL for an xattr */
    const char *words[COMMAND_WORDS_MAX]; /* a query's arguments; NULL where there are fewer */
    const char *arguments;                /* all of a query's arguments, each with its NUL */
    size_t arguments_length;
    struct command_args args; /* the value, or the first word, if the command has a syntax */

    struct buffer *answer; /* to append to; NULL for a setxattr */
    struct file_use use;   /* the command sets it when it fails with -ETXTBSY */
};

/* Returns the `use` of a switch_plan: with the option `force`, files in use do not matter. */
static inline struct file_use *call_use(struct command_call *call)
{
    return call->args.force ? NULL : &call->use;
}

/* Carries out a command. Returns 0 or an error. */
typedef int command_function(struct command_call *call);

#endif
