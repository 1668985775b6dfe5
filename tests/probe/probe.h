/* The program 'probe' does the parts of the mount tests that a shell cannot do. The table in main.c
 * lists its subcommands, and the comment on each probe_ function has its arguments. */
#ifndef VOFS_TESTS_PROBE_H
#define VOFS_TESTS_PROBE_H

#include "base/arith.h"
#include "tests/support/random.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    BLOCK_BYTES = 4096
};

/* A subcommand. It gets the words after its own name, and exits if anything is wrong. */
typedef void probe_function(char **words);
probe_function probe_noise, probe_fill, probe_compare, probe_overwrite, probe_verify, probe_map;
probe_function probe_tree, probe_load, probe_audit, probe_race, probe_meddle, probe_rename,
    probe_append;
probe_function probe_instant, probe_remap, probe_share, probe_close_slowly, probe_linux,
    probe_crowd, probe_grow, probe_calls, probe_signals, probe_bank, probe_scribble, probe_reread,
    probe_resize, probe_misplace, probe_refill, probe_seek, probe_pad, probe_overshoot,
    probe_undershoot, probe_revive;
probe_function probe_straggle, probe_late_file, probe_lengthen, probe_bystand, probe_stall,
    probe_enter, probe_overtake, probe_outrun, probe_cut, probe_put_keys, probe_list_keys,
    probe_handle, probe_get_handle, probe_open_handle, probe_unnamed, probe_pieces, probe_forbid,
    probe_old_mirror, probe_count_mapped, probe_beside_mapping, probe_write_at, probe_churn,
    probe_lock, probe_lock_race, probe_lease, probe_like_nfs, probe_reserve, probe_lag,
    probe_exchange, probe_beside_updates, probe_map_over_update, probe_plan, probe_snapshots;

/* Prints the message, and exits with a failure. */
_Noreturn void quit(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define expect(holds, ...) ((holds) ? (void)0 : quit(__VA_ARGS__))

/* Exits with `what` and errno's message, unless `succeeded`. */
static inline void must(bool succeeded, const char *what)
{
    expect(succeeded, "%s: %s", what, strerror(errno));
}

/* Returns whether errno means that this mount's daemon has died. */
bool is_from_dead_daemon(const char *mount);

uint64_t number(const char *word);

struct path {
    char text[PATH_MAX];
};
/* Formats a path, as printf does. */
struct path path_of(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Sets the xattr user.vofs.VERB on the mount's .vofs. Returns false, with errno set, if that
 * fails. */
bool send_command(const char *mount, const char *verb, const char *name);

#endif
