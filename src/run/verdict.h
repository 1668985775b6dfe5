/* What is to become of a run's transaction. */
#ifndef VOFS_SRC_RUN_VERDICT_H
#define VOFS_SRC_RUN_VERDICT_H

enum verdict {
    VERDICT_UNDECIDED,
    VERDICT_COMMIT,
    VERDICT_DECLINE,
    VERDICT_KEEP,
    VERDICT_DONE,   /* a part has been committed, and the rest has been dealt with */
    VERDICT_FAILED, /* the reason has been printed, and the transaction is left as it is */
};

#endif
