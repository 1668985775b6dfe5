#include "src/commands.h"

#include "base/arith.h"

#include <string.h>

#define TAKES(option) (UINT32_C(1) << OPTION_##option)

static const struct command commands[] = {
    {"mkfs", "IMAGE [--size 16G] [--compress lz4|none] [--force]",
     "Make an empty store. The file is sparse, so it takes only the space that is used.", run_mkfs,
     TAKES(SIZE) | TAKES(COMPRESS) | TAKES(FORCE), 1, 1, false},
    {"mount", "IMAGE DIR [-f] [-o OPTION,...]",
     "Mount it; with -f, stay in the foreground. Options include ro and allow_other.", run_mount,
     TAKES(FOREGROUND) | TAKES(OPTIONS), 2, 2, false},
    {"unmount", "DIR", "Unmount, and wait until the image is closed.", run_unmount, 0, 1, 1, false},
    {"fsck", "IMAGE [--repair] [--json]", "Check every layer and every view.", run_fsck,
     TAKES(REPAIR) | TAKES(JSON), 1, 1, false},
    {"export", "IMAGE DIR [--at POINT]", "Copy out all that can be read, without mounting.",
     run_export, TAKES(AT), 2, 2, false},
    {"grow", "IMAGE --size SIZE", "Enlarge a store that is not mounted.", run_grow, TAKES(SIZE), 1,
     1, false},
    {"snapshot create", "[NAME]", "Keep the tree as it is now, in .vofs/snapshots/NAME.",
     run_snapshot_create, 0, 0, 1, true},
    {"snapshot list", "", "List the snapshots: version, time and name.", run_snapshot_list, 0, 0, 0,
     true},
    {"snapshot delete", "NAME", "Delete a snapshot.", run_snapshot_delete, 0, 1, 1, true},
    {"txn begin", "[NAME]", "Begin a transaction, and print the directory to work in.",
     run_txn_begin, 0, 0, 1, true},
    {"txn commit", "NAME [--force]",
     "Bring all of it into the live tree; with --force, even if it was interrupted.",
     run_txn_commit, TAKES(FORCE), 1, 1, true},
    {"txn abort", "NAME | --interrupted", "Throw it away, or all that a crash interrupted.",
     run_txn_abort, TAKES(INTERRUPTED), 0, 1, true},
    {"txn list", "", "List the transactions: state, time and name.", run_txn_list, 0, 0, 0, true},
    {"rollback", "POINT", "Make the live tree equal to a snapshot, given by name or version.",
     run_rollback, 0, 1, 1, true},
    {"status", "", "Show space, versions and wear.", run_status, 0, 0, 0, true},
    {"gc", "", "Free dead versions and the undo of a rollback, and give the space to the host.",
     run_gc, 0, 0, 0, true},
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
    fprintf(out, "  vofs %s%s%s%s\n      %s\n", command->on_mount ? "[-C PATH] " : "",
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
