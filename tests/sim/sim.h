/* The simulator. One seed drives the library and the model side by side, and the same seed always
 * gives the same run.
 *
 * While an operation runs, the disk hands over *crash states*: copies of itself as a crash could
 * leave it. When the operation has ended and the model knows its outcome, each crash state is
 * recovered as a store of its own. That store must equal the model at some *moment* since the last
 * sync. Now and then the run itself continues from a crash state. */
#ifndef VOFS_TESTS_SIM_H
#define VOFS_TESTS_SIM_H

#include "base/set.h"
#include "tests/sim/portrait.h"
#include "tests/support/disk.h"

enum flash_condition {
    FLASH_SOUND,
    FLASH_ENDS_IN_NOISE,
    FLASH_MIRRORED,
    FLASH_GETS_FAULTS, /* repeated faults, each of which can be healed */
    FLASH_FAILS,       /* erases and programs often fail */
    FLASH_WEARS,       /* wears so fast that forecasts retire its blocks */
};

/* What a run does. Odds of N mean one in N, and odds of 0 mean never. */
struct plan {
    uint64_t seed;
    uint32_t steps;
    uint32_t cut_odds;   /* odds of taking a crash state after a change to the disk */
    uint32_t crash_odds; /* odds of continuing from a crash state after a step */
    enum disk_fault fault;
    int64_t failing_allocation; /* the number of the allocation that fails, or -1 */
    enum flash_condition condition;
    bool favours_names; /* most operations change names, and there is room to spare */
    bool grows;         /* the store grows while it is open, on request or by itself */
    bool purges;
};

/* The counts that the simulator prints at its end, summed over all runs. */
struct tally {
    uint64_t steps;
    uint64_t crash_states;
    uint64_t cuts_in_recovery; /* crash states that were taken while recovering from another */
    uint64_t crashes;          /* crash states that a run continued from */
    uint64_t faults;
    uint64_t damage_found;
    uint64_t losses; /* damaged stores that were refused */
    uint64_t points; /* restore points that were checked */
    uint64_t commits;
    uint64_t conflicts;
    uint64_t updates;
    uint64_t begun_in_past; /* transactions that began on a snapshot or a restore point */
    /* What the merges that succeeded have met. The first four are as in struct model_merge. */
    uint64_t united_directories, merged_links, settled_names, settled_directories;
    uint64_t kept_open;                  /* open files that lost their last name in an update */
    uint64_t refusals;                   /* operations that were refused for lack of space */
    uint64_t growths, growths_by_itself; /* of an open store */
    uint64_t purges, purges_refused;
    uint64_t needles_wiped; /* dead ones that were in an image, and that a purge had to remove */
    uint64_t wipes_checked, mirror_wipes_checked;
    uint64_t erases;
    uint64_t retired; /* blocks */
    uint64_t worn_out;
    uint64_t mirror_states; /* crash states that were the mirror's */
    uint64_t catch_ups, takeovers;
    uint64_t refills, refills_with_tail, refills_declined;
};

/* One state of the model. */
struct moment {
    struct model model;
    struct portrait portrait;
};

struct mounted {
    struct store *store;
    struct fs *fs;
    uint64_t loaded_bytes; /* the bytes held before fs_open() deleted the orphans */
};

struct sim {
    struct plan plan;
    struct tally *tally;
    struct random random;
    struct fake_env env;
    struct flash_params params;
    bool has_injected_faults; /* injected faults are not yet durably healed */
    uint32_t size_limit;      /* roughly the largest size of a file */
    uint32_t ballast_pieces;
    uint64_t ballast_ino;
    bool keeps_history;
    bool has_spares; /* the store had its spares before the host was full */
    struct disk *disk;
    struct mounted mounted;
    struct pair *pair; /* the mirror, or NULL; see mirror.c */

    struct buffer arena;
    struct buffer history;   /* pointers to moments, from the last sync to now */
    uint64_t moments_before; /* the number of moments that have left the history */
    uint64_t last_mark;      /* the latest mark that was made durable */
    struct buffer versions;  /* see points.c */
    struct buffer unpurged;  /* the same before the last purge, until that is durable */
    uint64_t purge_mark;     /* the moment of that purge */
    lsn_t purge_lsn;         /* the next one after the last purge */
    struct buffer needles;   /* see needles.c */
    struct set condemned;    /* likewise */
    struct buffer cuts;      /* pointers to disks that wait for their check */
    uint32_t step;
    const char *doing;
};

/* run.c */
/* Does one run, and returns whether the planned fault struck. Exits if the library misbehaves. */
bool sim_run(const struct plan *plan, struct tally *tally);
/* Prints the seed, the step and the message, and exits. */
_Noreturn void sim_fail(const struct sim *sim, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Opens the store and its tree. Returns 0, or a negative errno with nothing left open. */
int mounted_open(struct mounted *mounted, struct disk *disk, const struct env *env,
                 enum log_mode mode);
/* Frees the store without closing it, as a crash would. */
void mounted_abandon(struct mounted *mounted);
/* Returns whether the planned fault has struck, and explains `error`. */
bool sim_excuses(const struct sim *sim, int error);
/* Returns whether the disk has lied about a write. */
bool sim_is_damaged(const struct sim *sim);

/* shape.c */
/* Chooses the flash's parameters, except for encryption. */
void shape_choose(struct sim *sim);
/* Chooses whether the store is encrypted. A run chooses only once. */
void shape_choose_encryption(struct sim *sim);
uint64_t shape_row_bytes(const struct flash_params *params);

/* growth.c */
/* Enlarges the open store a little, or for some seeds has it manage its space. Returns -EAGAIN,
 * since nothing becomes durable, or an error. */
int growth_step(struct sim *sim);

/* wear.c */
/* Injects a fault into the closed image, of a kind that the store must survive. */
void wear_inject_fault(struct sim *sim);
/* Scrubs and grooms the store. Returns 0 if everything is then durable. */
int wear_scrub(struct sim *sim);
/* Returns whether all data has its full protection. */
bool wear_is_healed(const struct sim *sim);
/* Returns whether the store has reported that it is worn out, in a run that expects it. */
bool wear_is_out(const struct sim *sim);
/* Ends a run whose store has turned read-only because it is worn out. */
void wear_check_end(struct sim *sim);
/* Adds the retired blocks to the tally. Flash that does not age must have none. */
void wear_count(struct sim *sim);

/* mirror.c. In a run without a mirror, all of these but pair_recognize() do nothing. */
void pair_start(struct sim *sim);
/* Connects the store to the mirror. Call it after each open of the store. */
void pair_attach(struct sim *sim);
/* Cuts the link. Call it before the store is closed (`cleanly`) or abandoned. */
void pair_detach(struct sim *sim, bool cleanly);
/* Lets the link and the mirror do a little work, or makes one of them fail. */
void pair_step(struct sim *sim);
/* Adds a moment to those that the mirror may show. */
void pair_record_moment(struct sim *sim, const struct moment *moment);
/* Brings the mirror in sync, checks that it shows the latest moment, and frees it. */
void pair_end(struct sim *sim);
/* Fails the run unless `seen` matches one of the last `depth` moments. Moments before what the
 * mirror has acknowledged do not count. */
void pair_recognize(const struct sim *sim, const struct portrait *seen, size_t depth);

/* refill.c */
/* Destroys a part of a copy of the store, and refills it from `twin`, which is a copy of the
 * mirror. `is_in_sync` says that the mirror has everything. Returns the refilled disk if the run
 * can continue from it, and otherwise NULL. */
struct disk *refill_check(struct sim *sim, struct disk *twin, bool is_in_sync);

/* history.c */
/* Returns the model as it is now. */
const struct model *history_now(const struct sim *sim);
/* Returns the number of the latest moment, for history_make_durable(). */
uint64_t history_mark(const struct sim *sim);
/* Appends a copy of the model as the latest moment. */
void history_add(struct sim *sim, const struct model *model);
/* Forgets the moments before `mark`, since no crash may now lead back to them. */
void history_make_durable(struct sim *sim, uint64_t mark);
/* Makes a copy of the model the only moment. */
void history_restart(struct sim *sim, const struct model *model);
void history_free(struct sim *sim);

/* crash.c */
struct watch {
    struct random *random;
    struct buffer *cuts; /* pointers to disks */
    uint32_t odds;
};
/* A disk's on_change callback, whose context is a struct watch. Now and then it adds a crash state
 * to the watch's list. */
void watch_change(void *context, struct disk *disk);
/* Returns the latest of the last `depth` moments that the store matches. Fails the run if there is
 * none. */
const struct moment *identify(const struct sim *sim, struct fs *fs, size_t depth,
                              bool may_be_damaged);
/* Fails the run if the store's invariants or fsck find a fault. */
void check_structure(const struct sim *sim, struct store *store, bool allows_lost_data);
/* Fails the run if the log has damage that the plan does not explain. */
void check_log(const struct sim *sim, struct store *store);
/* Like mounted_open(), but fails the run on an error. */
void must_open(const struct sim *sim, struct mounted *mounted, struct disk *disk,
               const struct env *env, enum log_mode mode);
/* Makes the run's disk hand over crash states. */
void crash_watch(struct sim *sim);
/* Recovers and checks the crash states that are waiting. */
void crash_check_cuts(struct sim *sim);
/* Checks the running store against the model. */
void crash_check_present(struct sim *sim);
/* Abandons the running store, and continues the run on `disk`, which the run then owns. */
void crash_resume(struct sim *sim, struct disk *disk);

/* points.c */
/* Records the model's live tree for the current version, which may become a restore point. */
void points_record(struct sim *sim);
/* Does that after an operation, before which `before` was the current version. The end point of a
 * commit or a rollback must show the same tree. */
void points_record_outcome(struct sim *sim, version_t before);
/* Checks the newest point and one other against the recorded trees. */
void points_check(struct sim *sim, struct fs *fs);
/* Returns the recorded tree of a point. */
struct model_tree *points_tree(const struct sim *sim, struct view_id point);
/* Has `purge` change each recorded tree. Until the latest moment is durable, a point may also show
 * its tree as it was. */
void points_purge(struct sim *sim, void (*purge)(void *context, struct model_tree *tree),
                  void *context);
/* After a crash, finds out whether the store has the last purge. */
void points_settle_purge(struct sim *sim);

/* purge.c */
/* Purges a random path, and perhaps finishes the wipe. */
void purge_step(struct sim *sim);

/* needles.c. These do nothing unless the plan purges. */
/* Picks needles from random bytes that are about to be written. */
void needles_plant(struct sim *sim, const uint8_t *noise, size_t length);
/* Condemns the needles that are dead now, as a wipe has durably begun. */
void needles_condemn(struct sim *sim);
/* Fails the run if the disk has a condemned needle, unless `store` has that live or still requires
 * a wipe. `store` is open on the disk, or NULL for a mirror that claims to have wiped. */
void needles_check(const struct sim *sim, const struct disk *disk, struct store *store);
/* Checks a copy of a crash state, once it has been opened. */
void needles_check_after_crash(struct sim *sim, struct disk *disk, const struct env *env);

/* damage.c */
/* Ends a run whose disk has lied, or whose plan is FLASH_ENDS_IN_NOISE: checks and repairs the
 * damaged image. */
void damage_check(struct sim *sim);

/* ballast.c */
/* Writes the ballast, which fills all but a little of the store. */
void ballast_add(struct sim *sim);
/* Fails the run if the ballast has changed. With `may_be_damaged`, its reads may give an error. */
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
