/* How the daemon of a tracked directory tells of a failure in that directory. */
#ifndef VOFS_API_TRACK_REPORT_H
#define VOFS_API_TRACK_REPORT_H

#include <errno.h>

/* The host's own errors would pass for those of a commit, a rollback or a restore, so these give
 * one of two others instead. Only a file in use keeps its -ETXTBSY. */
enum {
    DIRECTORY_UNCHANGED = -EREMOTEIO, /* nothing was changed */
    DIRECTORY_UNFINISHED = -EL2NSYNC, /* the change is stored, and the next scan will finish it */
};

/* The answer to the query "failure", which tells why the thread's last scan or change failed. It
 * has these words, each with a NUL. A flag is empty if it does not hold. */
enum {
    FAILURE_ERROR,    /* a negative errno value */
    FAILURE_PATH,     /* from the top of the tree; or "" */
    FAILURE_USED_INO, /* the host's number for a file in use */
    FAILURE_IS_LOCKED,
    FAILURE_IS_OPAQUE,     /* it is not known to be in use, but belongs to another user */
    FAILURE_IS_UNFINISHED, /* the live tree has changed, and the directory has yet to follow */
    FAILURE_IS_UPDATED, /* a commit has failed, but its transaction has the result of the merge */
    FAILURE_WORDS
};

#endif
