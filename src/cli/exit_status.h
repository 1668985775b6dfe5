/* The exit statuses of the vofs command. Scripts rely on them, and the man pages list them. */
#ifndef VOFS_SRC_CLI_EXIT_STATUS_H
#define VOFS_SRC_CLI_EXIT_STATUS_H

enum exit_status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    STATUS_CONFLICT = 3,     /* a commit met a conflict, or a file to be changed is in use */
    STATUS_RUN_FAILED = 125, /* 'vofs run' itself failed, as opposed to the command that it ran */
    STATUS_NOT_MOUNTED = 32, /* defined by mount(8) */
    /* Defined by fsck(8). */
    STATUS_REPAIRED = 1,
    STATUS_DAMAGED = 4,
    STATUS_NOT_CHECKED = 8,
    STATUS_FSCK_USAGE = 16,
};

#endif
