/* The words that 'vofs restore' and the daemon exchange. Each ends with a NUL. */
#ifndef VOFS_API_RESTORE_REQUEST_H
#define VOFS_API_RESTORE_REQUEST_H

/* A request begins with these words. Two more follow for each path, as in struct path_pattern. */
enum {
    RESTORE_FORCE,      /* "" for no, and anything else for yes */
    RESTORE_KEEP_TIMES, /* likewise */
    /* The view to restore from. With "", a restore in the live tree takes the last version of
     * deleted paths, and one in a transaction takes the base. */
    RESTORE_SOURCE,
    RESTORE_TRANSACTION, /* the one to restore in, or "" for the live tree */
    RESTORE_REQUEST_WORDS,
};

/* The answer begins with these words. After a success, three more follow for each path that was
 * restored: the path, and the `source` and `last_seen` of its struct fs_restore_item. */
enum {
    RESTORE_CULPRIT,             /* see struct fs_restore */
    RESTORE_IS_FROM_TRANSACTION, /* "" for no, and anything else for yes */
    RESTORE_HAS_CHANGED,         /* likewise; see struct fs_restore_in */
    RESTORE_HAS_BACKED_UP,
    RESTORE_ANSWER_WORDS,
};

#endif
