/* The process that 'vofs run' starts, and stands in for until it ends. */
#ifndef VOFS_SRC_CHILD_H
#define VOFS_SRC_CHILD_H

struct child_plan {
    char *const *words;
    const char *root;        /* of the mount */
    const char *transaction; /* its directory */
};

/* Call this first: while SIGCHLD is ignored, no child's status can be had. The command still gets
 * it as we did. */
void child_init(void);

/* Runs the command with the transaction in the place of the live tree. Sets `*status` as wait(2)
 * does, or fails after saying why. */
int child_run(const struct child_plan *plan, int *status);

/* Returns the status to exit with, unless the child was ended by a signal: that ends us too. */
int child_follow(int status);

#endif
