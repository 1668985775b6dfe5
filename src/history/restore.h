/* What the files of the command restore share. */
#ifndef VOFS_SRC_HISTORY_RESTORE_H
#define VOFS_SRC_HISTORY_RESTORE_H

#include "api/restore_request.h"
#include "src/cli/call.h"
#include "src/tree/views.h"
#include "store/store.h"

struct restore {
    const struct call *call;
    struct vofs_mount *mount;
    char transaction[STORE_NAME_MAX + 1]; /* the one that the paths lie in, or "" */
    struct buffer patterns;               /* two words for each operand: see path_pattern.h */

    /* The daemon's answer. `head` points into it, and `items` has what follows the head. */
    struct buffer answer;
    const char *head[RESTORE_ANSWER_WORDS];
    struct buffer items;

    /* The transaction that keeps what a restore in a transaction has replaced. */
    struct chosen_name backup;
    enum {
        BACKUP_NONE,
        BACKUP_SHELVED,
        BACKUP_OPEN, /* it could not be shelved */
    } backup_state;
};

/* Prints why the restore has failed with `result`, and what to do. */
enum exit_status restore_explain(const struct restore *restore, int result);
/* Prints what the restore has done, and how to take it back. */
enum exit_status restore_report(const struct restore *restore);

#endif
