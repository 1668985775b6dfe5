/* The simulator: one seed drives the library and the model side by side, and replays exactly.
 *
 * While an operation runs, the disk hands over the states in which a crash could leave it. When the
 * operation has ended and the model knows its outcome, each is recovered as a store of its own and
 * must equal the model at some moment since the last sync. Now and then the run goes on from one.
 */
#ifndef VOFS_TESTS_SIM_H
#define VOFS_TESTS_SIM_H

#include "tests/sim/portrait.h"
#include "tests/support/disk.h"

enum flash_fate {
    FLASH_SOUND,
    FLASH_ENDS_IN_NOISE,
    FLASH_MIRRORED,
    FLASH_GETS_HARMED, /* again and again, but never past healing */
    FLASH_FAILS,       /* erases and programs, often */
    FLASH_WEARS,       /* so fast that forecasts retire its blocks */
};

/* What a run does. Odds are one in so many, and 0 is never. */
struct plan {
    uint64_t seed;
    uint32_t steps;
    uint32_t cut_odds;   /* of a crash state after a change to the disk */
    uint32_t crash_odds; /* of the run going on from a crash state, after a step */
    enum disk_fault fault;
    int64_t failing_allocation; /* or -1 */
    enum flash_fate fate;
};

struct tally {
    uint64_t steps;
    uint64_t crash_states;
    uint64_t cuts_in_recovery; /* those of them that were cut while recovering from another */
    uint64_t crashes;          /* that a run went on from */
    uint64_t faults;
    uint64_t damage_found;
    uint64_t losses; /* damaged stores that were refused */
    uint64_t points; /* that were checked */
    uint64_t commits;
    uint64_t conflicts;
    uint64_t refusals; /* for lack of space */
    uint64_t erases;
    uint64_t retired; /* blocks */
    uint64_t worn_out;
    uint64_t mirror_states; /* of the crash states */
    uint64_t catch_ups, takeovers;
    uint64_t refills, refills_with_tail, refills_declined;
};

struct moment {
    struct model model;
    struct portrait portrait;
};

struct mounted {
    struct store *store;
    struct fs *fs;
    uint64_t loaded_bytes; /* held before the tree was opened, which deletes its orphans */
};

struct sim {
    struct plan plan;
    struct tally *tally;
    struct random random;
    struct fake_env env;
    struct flash_params params;
    bool is_harmed;      /* and not yet durably healed */
    uint32_t size_limit; /* of a file */
    uint32_t ballast_pieces;
    uint64_t ballast_ino;
    bool keeps_history;
    bool has_spares; /* it had, before the host was full */
    struct disk *disk;
    struct mounted mounted;
    struct pair *pair; /* or NULL: see mirror.c */

    struct buffer arena;
    struct buffer history;   /* pointers to moments, from the last sync to now */
    uint64_t moments_before; /* that have left the history */
    uint64_t last_mark;      /* that was made durable */
    struct buffer versions;  /* see points.c */
    struct buffer cuts;      /* pointers to disks that wait for their check */
    uint32_t step;
    const char *doing;
};

/* run.c */
/* Returns whether the planned fault struck. Exits if the library misbehaves. */
bool sim_run(const struct plan *plan, struct tally *tally);
_Noreturn void sim_fail(const struct sim *sim, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
int mounted_open(struct mounted *mounted, struct disk *disk, const struct env *env,
                 enum log_mode mode);
void mounted_abandon(struct mounted *mounted);
/* Whether the planned fault has struck, and accounts for `error`. */
bool sim_excuses(const struct sim *sim, int error);
/* Whether the disk has lied about a write. */
bool sim_is_damaged(const struct sim *sim);

/* shape.c */
/* Sets the parameters of the flash, but for encryption, which is set once for a run. */
void shape_choose(struct sim *sim);
void shape_choose_encryption(struct sim *sim);
uint64_t shape_row_bytes(const struct flash_params *params);

/* wear.c */
/* Harms the closed image in one of the ways that it must survive. */
void wear_harm(struct sim *sim);
/* Returns 0 if all is durable. */
int wear_scrub(struct sim *sim);
/* Whether all data has its full protection. */
bool wear_is_healed(const struct sim *sim);
bool wear_is_out(const struct sim *sim);
/* Ends a run whose store has turned read-only for that. */
void wear_check_end(struct sim *sim);
void wear_count(struct sim *sim);

/* mirror.c. These do nothing in a run without a mirror. */
void pair_start(struct sim *sim);
/* For after the store has been opened, and before it is closed or abandoned. */
void pair_attach(struct sim *sim);
void pair_detach(struct sim *sim, bool cleanly);
/* Has the link and the mirror do a little, or fail. */
void pair_step(struct sim *sim);
void pair_record_moment(struct sim *sim, const struct moment *moment);
void pair_end(struct sim *sim);
/* Ends the run unless that is one of the last so many moments, and none from before what the mirror
 * has acknowledged. */
void pair_recognize(const struct sim *sim, const struct portrait *seen, size_t depth);

/* refill.c */
/* Destroys a part of a copy of the store, and refills that from `twin`, a copy of the mirror, which
 * `is_level` if it has all. Returns the store's disk if the run can go on from it, or else NULL. */
struct disk *refill_check(struct sim *sim, struct disk *twin, bool is_in_sync);

/* history.c */
const struct model *history_now(const struct sim *sim);
uint64_t history_mark(const struct sim *sim);
void history_add(struct sim *sim, const struct model *model);
/* No crash may now lead to a moment before the mark. */
void history_make_durable(struct sim *sim, uint64_t mark);
void history_restart(struct sim *sim, const struct model *model);
void history_free(struct sim *sim);

/* crash.c */
struct watch {
    struct random *random;
    struct buffer *cuts; /* pointers to disks */
    uint32_t odds;
};
/* For a disk's on_change, with a watch: now and then adds a crash state. */
void watch_change(void *context, struct disk *disk);
/* The latest of the last `depth` moments that the store shows. */
const struct moment *identify(const struct sim *sim, struct fs *fs, size_t depth,
                              bool may_be_damaged);
void check_structure(const struct sim *sim, struct store *store, bool allows_lost_data);
void check_log(const struct sim *sim, struct store *store);
void must_open(const struct sim *sim, struct mounted *mounted, struct disk *disk,
               const struct env *env, enum log_mode mode);
void crash_watch(struct sim *sim);
/* Checks the crash states that have come up. */
void crash_check_cuts(struct sim *sim);
/* Checks the running store against the model. */
void crash_check_present(struct sim *sim);
/* Abandons the running store, and goes on from the disk, which it takes over. */
void crash_resume(struct sim *sim, struct disk *disk);

/* points.c */
/* Notes what the live tree is in the current version, which may become a restore point. */
void points_note(struct sim *sim);
/* Checks the newest point and one other against those notes. */
void points_check(struct sim *sim, struct fs *fs);

/* damage.c */
/* Ends a run whose disk has lied, or that is to end in noise. */
void damage_check(struct sim *sim);

/* ballast.c */
void ballast_add(struct sim *sim);
void ballast_check(const struct sim *sim, struct store *store, bool may_be_damaged);

/* leaks.c */
/* Deletes all views and files, and checks that their space comes back. */
void leaks_check(struct sim *sim, uint64_t used_when_empty);

/* operations.c */
/* Makes one random change to files or views. */
void operate(struct sim *sim);

/* format.c: cuts the power at every change that mkfs makes. */
void sim_format(uint64_t seed, struct tally *tally);

#endif
