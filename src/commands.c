#include "src/commands.h"

#include "base/arith.h"

#include <string.h>

static const struct command commands[] = {
    {"mkfs",
     "IMAGE [--size 16G] [--from DIR] [--compress lz4|none] [--parity on|off] [--encrypt] "
     "[--force]",
     "Make a store, empty or as a copy of DIR. The file takes only the space that is used.",
     run_mkfs,
     TAKES(SIZE) | TAKES(FROM) | TAKES(COMPRESS) | TAKES(PARITY) | TAKES(ENCRYPT) |
         TAKES(PASSFILE) | TAKES(FORCE),
     1, 1, ON_IMAGE},
    {"mount", "IMAGE DIR [-f] [-o OPTION,...]",
     "Mount it; with -f, stay in the foreground. Options include ro and history=off.", run_mount,
     TAKES(FOREGROUND) | TAKES(OPTIONS) | TAKES(PASSFILE), 2, 2, ON_IMAGE},
    {"unmount", "DIR", "Unmount, and wait until the image is closed.", run_unmount, 0, 1, 1,
     ON_IMAGE},
    {"fsck", "IMAGE [--repair] [--json]", "Check every layer and every view.", run_fsck,
     TAKES(REPAIR) | TAKES(JSON) | TAKES(PASSFILE), 1, 1, ON_IMAGE},
    {"export", "IMAGE DIR [--at POINT] [--container NAME]",
     "Copy out all that can be read, without mounting.", run_export,
     TAKES(AT) | TAKES(CONTAINER) | TAKES(PASSFILE), 2, 2, ON_IMAGE},
    {"grow", "IMAGE --size SIZE", "Enlarge a store that is not mounted.", run_grow,
     TAKES(SIZE) | TAKES(PASSFILE), 1, 1, ON_IMAGE},
    {"passwd", "IMAGE [--passfile OLD] [--new-passfile NEW]",
     "Change the passphrase of an encrypted store that is not mounted.", run_passwd,
     TAKES(PASSFILE) | TAKES(NEW_PASSFILE), 1, 1, ON_IMAGE},
    {"mirror keygen", "KEYFILE", "Make the key that both sides of a mirror need.",
     run_mirror_keygen, 0, 1, 1, ON_IMAGE},
    {"mirror serve", "IMAGE --listen HOST:PORT --key KEYFILE [--force]",
     "Keep a copy of the store that is mounted with -o mirror=HOST:PORT,mirror_key=KEYFILE.",
     run_mirror_serve, TAKES(LISTEN) | TAKES(KEY) | TAKES(FORCE) | TAKES(PASSFILE), 1, 1, ON_IMAGE},
    {"mirror promote", "IMAGE", "Have a mirror take over, so that it can be mounted for writing.",
     run_mirror_promote, TAKES(PASSFILE), 1, 1, ON_IMAGE},
    {"flash info", "IMAGE [--json]", "Show the emulated flash: its shape, and how it ages.",
     run_flash_info, TAKES(JSON) | TAKES(PASSFILE), 1, 1, ON_IMAGE},
    {"flash age",
     "IMAGE [--time 90d] [--cycles N] [--reads N] [--endurance N] [--seed N]\n"
     "          [--bad-blocks PPM] [--failures PPM] [--force]",
     "Have the flash wear out from now on, and add time, erase cycles or reads. Can destroy data.",
     run_flash_age,
     TAKES(TIME) | TAKES(CYCLES) | TAKES(READS) | TAKES(ENDURANCE) | TAKES(SEED) |
         TAKES(BAD_BLOCKS) | TAKES(FAILURES) | TAKES(FORCE) | TAKES(PASSFILE),
     1, 1, ON_IMAGE},
    {"flash damage",
     "IMAGE --bits N | --run SIZE --at OFFSET | --block ROW:DIE | --die N [--forever]\n"
     "          [--zeros] [--seed N] [--force]",
     "Flip bits in every written page, or overwrite a part with noise. Can destroy data.",
     run_flash_damage,
     TAKES(BITS) | TAKES(RUN) | TAKES(AT) | TAKES(BLOCK) | TAKES(DIE) | TAKES(FOREVER) |
         TAKES(ZEROS) | TAKES(SEED) | TAKES(FORCE) | TAKES(PASSFILE),
     1, 1, ON_IMAGE},
    {"snapshot create", "[NAME]", "Keep the tree as it is now, in .vofs/snapshots/NAME.",
     run_snapshot_create, 0, 0, 1, ON_MOUNT},
    {"snapshot list", "", "List the snapshots: version, time, space held and name.",
     run_snapshot_list, 0, 0, 0, ON_MOUNT},
    {"snapshot delete", "NAME", "Delete a snapshot.", run_snapshot_delete, 0, 1, 1, ON_MOUNT},
    {"txn begin", "[NAME] [--isolation snapshot|serializable]",
     "Begin a transaction, and print the directory to work in.", run_txn_begin, TAKES(ISOLATION), 0,
     1, ON_MOUNT},
    {"txn commit", "NAME [--prefer txn|live] [--force]",
     "Bring all of it into the live tree; with --force, even if it was interrupted.",
     run_txn_commit, TAKES(PREFER) | TAKES(FORCE), 1, 1, ON_MOUNT},
    {"txn abort", "NAME | --interrupted", "Throw it away, or all that were interrupted.",
     run_txn_abort, TAKES(INTERRUPTED), 0, 1, ON_MOUNT},
    {"txn list", "", "List the transactions: state, time, space held and name.", run_txn_list, 0, 0,
     0, ON_MOUNT},
    {"run", "[--name NAME] [--keep | --dry-run | --ask] [--patch] -- COMMAND...",
     "Run it in a transaction, which is committed if it exits with 0. This is no sandbox.", run_run,
     TAKES(NAME) | TAKES(KEEP) | TAKES(DRY_RUN) | TAKES(ASK) | TAKES(PATCH) | TAKES(NUL) |
         TAKES(ISOLATION),
     1, ANY_NUMBER, ON_MOUNT},
    {"diff", "A [B] [--patch] [-z]",
     "Show what a transaction changed, or what has changed since a point or between two.", run_diff,
     TAKES(PATCH) | TAKES(NUL), 1, 2, ON_MOUNT},
    {"log", "", "List the restore points and snapshots: version, time and cause.", run_log, 0, 0, 0,
     ON_MOUNT},
    {"rollback", "POINT",
     "Make the live tree as it was at a snapshot, a version, or a time such as '10m ago'.",
     run_rollback, 0, 1, 1, ON_MOUNT},
    {"history", "PATH", "List the versions of a file, also of a deleted one.", run_history, 0, 1, 1,
     ON_PATH},
    {"restore", "PATH --at POINT", "Make a file or a directory as it was then.", run_restore,
     TAKES(AT), 1, 1, ON_PATH},
    {"write", "FILE OFFSET SOURCE [FILE OFFSET SOURCE]...",
     "Write all these extents or none. A source is a file, - or trim:LENGTH.", run_write, 0, 3,
     ANY_NUMBER, ON_PATH},
    {"status", "", "Show what holds the space, and versions and wear.", run_status, 0, 0, 0,
     ON_MOUNT},
    {"gc", "[--history]",
     "Give the space of dead versions to the host; with --history, of restore points too.", run_gc,
     TAKES(HISTORY), 0, 0, ON_MOUNT},
    {"scrub", "", "Check every page, heal what can be healed, and name the files that cannot.",
     run_scrub, 0, 0, 0, ON_MOUNT},
    {"health", "[--svg FILE]", "Show wear, error rates, forecasts and a map of the erase blocks.",
     run_health, TAKES(SVG), 0, 0, ON_MOUNT},
};

/* What follows the first word of the name, or NULL if that word is not `first`. */
static const char *after_word(const char *name, const char *first)
{
    size_t length = strcspn(name, " ");
    return strlen(first) == length && strncmp(name, first, length) == 0 ? name + length : NULL;
}

const struct command *command_find(const char *first, const char *second)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const char *rest = after_word(commands[i].name, first);
        if (rest && (rest[0] == '\0' || (second && strcmp(rest + 1, second) == 0)))
            return &commands[i];
    }
    return NULL;
}

void command_describe(FILE *out, const struct command *command)
{
    fprintf(out, "  vofs %s%s%s%s\n      %s\n", command->place == ON_MOUNT ? "[-C PATH] " : "",
            command->name, command->synopsis[0] ? " " : "", command->synopsis, command->summary);
}

size_t commands_list(FILE *out, const char *first)
{
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (first && !after_word(commands[i].name, first))
            continue;
        if (count++ == 0)
            fputs("usage:\n", out);
        command_describe(out, &commands[i]);
    }
    return count;
}
