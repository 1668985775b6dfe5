/* The answer to the query "failure", which tells why the thread's last scan or change of a tracked
 * directory failed. It has these words, each with a NUL. A flag is empty if it does not hold. */
#ifndef VOFS_API_TRACK_REPORT_H
#define VOFS_API_TRACK_REPORT_H

enum {
    FAILURE_ERROR, /* a negative errno value */
    FAILURE_HAS_PATH,
    FAILURE_PATH,     /* from the top of the tree, which is "" */
    FAILURE_USED_INO, /* the host's number for a file in use */
    FAILURE_IS_LOCKED,
    FAILURE_IS_UNFINISHED, /* the live tree has changed, and the directory has yet to follow */
    FAILURE_WORDS
};

#endif
