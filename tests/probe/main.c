#include "tests/probe/probe.h"

#include <stdarg.h>
#include <sys/vfs.h>
#include <sys/xattr.h>

void quit(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("probe: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    _Exit(EXIT_FAILURE);
}

bool is_from_dead_daemon(const char *mount)
{
    /* The kernel gives EIO if the daemon died in the middle of a reply. */
    if (errno == EIO && statfs(mount, &(struct statfs){0}) == 0)
        errno = EIO;
    return errno == ENOTCONN || errno == ECONNABORTED;
}

uint64_t number(const char *word)
{
    return strtoull(word, NULL, 10);
}

struct path path_of(const char *format, ...)
{
    struct path path;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(path.text, sizeof path.text, format, arguments);
    va_end(arguments);
    return path;
}

bool send_command(const char *mount, const char *verb, const char *name)
{
    return setxattr(path_of("%s/.vofs", mount).text, path_of("user.vofs.%s", verb).text, name,
                    strlen(name), 0) == 0;
}

static const struct {
    const char *name;
    int words;
    probe_function *run;
} probes[] = {
    {"noise", 2, probe_noise},
    {"fill", 1, probe_fill},
    {"compare", 2, probe_compare},
    {"overwrite", 3, probe_overwrite},
    {"verify", 3, probe_verify},
    {"map", 3, probe_map},
    {"tree", 2, probe_tree},
    {"load", 2, probe_load},
    {"audit", 2, probe_audit},
    {"race", 2, probe_race},
    {"meddle", 2, probe_meddle},
    {"rename", 4, probe_rename},
    {"append", 2, probe_append},
    {"instant", 3, probe_instant},
    {"remap", 4, probe_remap},
    {"bank", 3, probe_bank},
    {"share", 2, probe_share},
    {"close-slowly", 1, probe_close_slowly},
    {"linux", 1, probe_linux},
    {"crowd", 2, probe_crowd},
    {"grow", 2, probe_grow},
    {"calls", 3, probe_calls},
    {"signals", 1, probe_signals},
    {"scribble", 2, probe_scribble},
    {"reread", 3, probe_reread},
    {"resize", 2, probe_resize},
    {"misplace", 2, probe_misplace},
    {"refill", 2, probe_refill},
    {"seek", 2, probe_seek},
    {"pad", 3, probe_pad},
    {"overshoot", 2, probe_overshoot},
    {"undershoot", 1, probe_undershoot},
    {"revive", 2, probe_revive},
    {"straggle", 2, probe_straggle},
    {"late-file", 2, probe_late_file},
    {"lengthen", 4, probe_lengthen},
    {"bystand", 2, probe_bystand},
    {"stall", 3, probe_stall},
    {"outrun", 3, probe_outrun},
    {"overtake", 2, probe_overtake},
    {"enter", 2, probe_enter},
    {"cut", 3, probe_cut},
    {"handle", 1, probe_handle},
    {"get-handle", 1, probe_get_handle},
    {"open-handle", 1, probe_open_handle},
    {"unnamed", 3, probe_unnamed},
    {"put-keys", 1, probe_put_keys},
    {"list-keys", 1, probe_list_keys},
    {"pieces", 1, probe_pieces},
    {"forbid", 2, probe_forbid},
    {"like-nfs", 1, probe_like_nfs},
    {"reserve", 1, probe_reserve},
    {"lease", 1, probe_lease},
    {"old-mirror", 1, probe_old_mirror},
    {"count-mapped", 2, probe_count_mapped},
    {"beside-mapping", 2, probe_beside_mapping},
    {"write-at", 3, probe_write_at},
    {"churn", 3, probe_churn},
    {"lock", 2, probe_lock},
    {"lock-race", 3, probe_lock_race},
    {"exchange", 2, probe_exchange},
    {"beside-updates", 2, probe_beside_updates},
    {"map-over-update", 3, probe_map_over_update},
    {"plan", 1, probe_plan},
    {"snapshots", 1, probe_snapshots},
    {"lag", 1, probe_lag},
};

int main(int argc, char **argv)
{
    for (size_t i = 0; i < COUNT_OF(probes); i++) {
        if (argc >= 2 + probes[i].words && strcmp(argv[1], probes[i].name) == 0) {
            probes[i].run(argv + 2);
            return EXIT_SUCCESS;
        }
    }
    fputs("usage: probe NAME WORD...\n", stderr);
    return 2;
}
