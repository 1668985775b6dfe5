/* The simulator of a tracked directory.
 *
 * A run gives commands to a tracker whose host and store are in memory. At every step of a command,
 * which is a call to the host or a write of the store, the process forks once for each fault. The
 * child suffers that fault, finishes the command, recovers, checks rules T1 to T5, and exits.
 *
 *   tree.c, blob.c       the state of a filesystem
 *   machine.c, calls.c   the host: permissions, the journal, and struct host_ops
 *   picture.c            the directory and the store's views, in one form
 *   edits.c              random edits, for any actor
 *   editor.c             the actor that works in the directory, beside the tracker
 *   transaction.c        the actor that works in a transaction
 *   oracle.c             what must hold
 *   faults.c             the steps, and what goes wrong at them
 *   run.c                the commands of one seed */
#ifndef VOFS_TESTS_TRACKSIM_SIM_H
#define VOFS_TESTS_TRACKSIM_SIM_H

#include "tests/support/disk.h"
#include "tests/tracksim/picture.h"
#include "track/track.h"

#include <stdio.h>

enum fault {
    STRIKE_POWER_CUT,
    STRIKE_KILL,
    STRIKE_FAILURE,
    STRIKE_EDIT,
    STRIKES,
};

/* What the processes of all runs share. */
struct shared {
    bool samples; /* only some of the forks are made, which leaves time for more seeds */
    uint64_t states, in_recovery, struck[STRIKES];
    uint64_t commits, rollbacks, updates, conflicts, collisions, in_use, outside;

    /* The outcome of the coming change, on a copy of the store that has no tracker. */
    int expected_result;
    struct picture expected;
};

/* The store and the tracker, as a process has them open. */
struct process {
    struct store *store;
    struct fs *fs;
    struct tracker *tracker;
};

/* One command, and what is known of it. */
struct command {
    const struct track_change *change; /* NULL for a scan */
    unsigned flags;
    int result;
    bool has_returned; /* the process lived to see the result */
    bool is_unfinished;
    bool has_failures; /* a call has been made to fail */
    bool is_disturbed; /* an editor has acted, or a power cut has taken an editor's work */
    bool has_lost_power;
    bool was_refused;             /* a call has been made to fail with EACCES */
    struct view_id newest_before; /* of all views */
    uint32_t steps;
    bool has_renamed;          /* the apply has changed a name in the tree */
    bool was_known[NODES_MAX]; /* the inode numbers that were in use until then */

    struct tree tree_before;
    struct hold holds_before[HOLDS_MAX];
    struct picture before;      /* the directory */
    struct picture live_before; /* the live tree */
};

/* The edits that must not be lost. */
struct watch {
    struct marks edits;     /* by editors */
    struct marks durable;   /* those that no power cut can take */
    struct marks held;      /* those that were written to a file that was kept open */
    struct marks committed; /* by the transaction */
    uint64_t syncs_at_edit; /* the machine's count of syncs at the last edit */
    bool is_overruled;      /* the user has asked for edits to be replaced, and kept in history */
    bool is_forced;

    /* By inode number. */
    bool is_unseen[NODES_MAX];  /* an editor has changed it since the tracker last looked */
    bool is_shared[NODES_MAX];  /* it has a name outside the tree */
    bool is_outside[NODES_MAX]; /* it has no other name */
    struct marks before_call;
};

struct sim {
    uint64_t seed;
    struct shared *shared;
    struct random random;
    struct buffer trace; /* lines that tell what has happened, for a failure to print */
    uint32_t marks, modes;
    struct marks times; /* the marks that are mtimes, which a commit may renew */
    uint32_t tick_odds;
    bool has_oddities; /* there are things outside the tree, and other users' files */

    struct machine machine;
    struct fake_env env;
    struct disk *disk;
    struct path_filter excluded;
    struct process process;
    struct view_id transaction;

    struct command command;
    struct watch watch;

    uint32_t depth;         /* the forks that have led to this process */
    uint32_t fault_odds;    /* of a fault at a step, in this process itself */
    bool is_armed;          /* steps can have faults */
    bool explores;          /* each step forks */
    bool is_recovering;     /* the command has returned, or its process has died */
    struct disk *disk_left; /* what the process left when it died; NULL while it lives */
};

/* --- run.c --- */

/* Runs one seed. */
void sim_run(uint64_t seed, struct shared *shared);
/* Adds a line to the trace. */
__attribute__((format(printf, 2, 3))) void sim_trace(struct sim *sim, const char *format, ...);
/* Prints the trace, the seed and the message, and exits. */
__attribute__((format(printf, 2, 3), noreturn)) void sim_fail(const struct sim *sim,
                                                              const char *format, ...);
/* Returns true in a new process, and false in this one once that has ended well. */
bool sim_fork(uint64_t seed);
/* Does the same with the result of a fork(). */
bool sim_await(pid_t child, uint64_t seed);

/* --- faults.c --- */

/* Makes each call to the machine and each change of the disk a step. Call it for each new disk. */
void faults_attach(struct sim *sim);
/* Takes a step at which the tracker does nothing. */
void faults_pause(struct sim *sim, const char *what);

/* --- edits.c --- */

/* The system calls of something that edits a tree. A call that cannot be made does nothing. */
struct actor {
    const char *name;
    void (*make)(struct sim *sim, const char *path, uint32_t mode, const char *target);
    void (*write)(struct sim *sim, const char *path, uint64_t offset, const void *bytes,
                  size_t length);
    /* Works as fs_setattr() does. */
    void (*set)(struct sim *sim, const char *path, uint32_t which, struct fs_attr attr);
    void (*set_xattr)(struct sim *sim, const char *path, enum xattr which,
                      const struct blob *value);
    void (*link)(struct sim *sim, const char *from, const char *to);
    void (*rename)(struct sim *sim, const char *from, const char *to, unsigned flags);
    void (*remove)(struct sim *sim, const char *path, bool is_directory);
};
/* Makes one random edit of the tree that `picture` shows, at or near `focus` unless that is NULL.
 */
void edit_randomly(struct sim *sim, const struct actor *actor, const struct picture *picture,
                   const char *focus);
/* Returns a new mark and some filling, of `length` bytes in all. */
const struct blob *marked_bytes(struct sim *sim, size_t length);
/* Returns one of the few names that edits use. */
const char *random_name(struct sim *sim);

/* --- editor.c and transaction.c --- */

/* Has another program do one thing in the directory, at or near `focus` unless that is NULL. */
void editor_act(struct sim *sim, const char *focus);
/* Makes one edit in the transaction. */
void transaction_act(struct sim *sim);

/* --- oracle.c --- */

/* Notes the state that a command starts from. */
void oracle_begin(struct sim *sim);
/* Notes what is outside the tree. Call it before each call to the tracker. */
void oracle_survey(struct sim *sim);
/* Is told of a call of the tracker to the host just before it is made, and once it has succeeded.
 */
void oracle_before_call(struct sim *sim, const struct call *call);
void oracle_after_call(struct sim *sim, const struct call *call);
/* Is told that an editor has acted, and has added states to the journal from `first_state` on. */
void oracle_after_edit(struct sim *sim, size_t first_state);
/* Is told that the power was cut. `before` is the tree at that instant. */
void oracle_after_power_cut(struct sim *sim, const struct tree *before);
/* Checks what a call to the tracker has returned, in a process that is still alive. */
void oracle_check_return(struct sim *sim, int result, const struct track_report *report);
/* Checks the rules, after a scan that nothing has disturbed. */
void oracle_check_end(struct sim *sim);

#endif
