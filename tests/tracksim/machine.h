/* A Linux machine in memory: a filesystem with a journal, a coarse clock, and the files that
 * programs have open. It serves as the host of a tracker. */
#ifndef VOFS_TESTS_TRACKSIM_MACHINE_H
#define VOFS_TESTS_TRACKSIM_MACHINE_H

#include "base/random.h"
#include "tests/tracksim/tree.h"
#include "track/host.h"

#define STAGING_NAME "staging"

enum {
    HANDLES_MAX = 64,
    HOLDS_MAX = 3,
    OTHER_UID = 2000,
    USER_GID = 100,
    SECOND_GID = 101, /* the user is in this group too */
    TICK_NS = 4000000,
};

/* A file that another program has open. */
struct hold {
    uint32_t node; /* NO_NODE if the slot is free */
    int use;       /* HOST_WRITTEN or HOST_LOCKED */
    bool is_mapped;
    bool is_dirty;     /* a write through the mapping raises no time any more */
    bool is_abandoned; /* the user has deleted the file, or has forced it to be replaced */
};

enum effect {
    EFFECT_PAUSE,      /* it is no call, but another step of the simulator */
    EFFECT_NONE,       /* the call cannot fail */
    EFFECT_READS,      /* it changes nothing, but can fail */
    EFFECT_LOOKS,      /* it reads the inode's attributes */
    EFFECT_SYNCS,      /* it makes changes durable */
    EFFECT_NAMES,      /* it changes names */
    EFFECT_CONTENT,    /* it changes bytes */
    EFFECT_ATTRIBUTES, /* it changes anything else of an inode */
};

/* A call of the tracker to the host. */
struct call {
    const char *what;
    enum effect effect;
    /* What it acts on. Without a name, the `directory` is the inode itself, of any type. */
    struct link at[2];
};

struct machine {
    struct host host;
    struct random random;
    struct tree tree;
    struct buffer journal; /* struct tree: the durable state, and each one since */
    int64_t now_ns;
    uint32_t serials;
    uint64_t syncs, boot_id;
    bool tells_birth;
    bool is_full;
    uint32_t handles[HANDLES_MAX]; /* an inode for each of the tracker's */
    struct hold holds[HOLDS_MAX];

    /* Is called before each call, and may change the machine. An error makes the call fail. */
    int (*before_call)(void *context, const struct call *call);
    /* Is called after each call that has succeeded in looking or in changing something. */
    void (*after_call)(void *context, const struct call *call);
    void *context;
};

extern const struct host_ops machine_ops;

/* Starts a machine on which the tracked directory is empty. The caller sets the callbacks. */
void machine_init(struct machine *machine, uint64_t seed, uint32_t uid);
/* Frees the journal. */
void machine_free(struct machine *machine);
/* Makes an empty file of the user under a free name, with the lowest inode number that is free. */
uint32_t machine_create(struct machine *machine, uint32_t directory, const char *name,
                        uint32_t mode);
/* Whether the user has all of these R_OK, W_OK and X_OK rights to an inode. */
bool machine_permits(const struct machine *machine, uint32_t node, uint32_t rights);
/* Whether the user may read a regular file, or list and enter a directory. */
bool machine_may_read(const struct machine *machine, uint32_t node);
/* Adds the present state to the journal. Call it after each atomic change. */
void machine_record(struct machine *machine);
/* Makes the present state durable. */
void machine_sync(struct machine *machine);
/* Cuts the power and boots again. Names and attributes go back to some state of the journal, and
 * each block that was not synced may be as it was before. */
void machine_cut_power(struct machine *machine);

#endif
