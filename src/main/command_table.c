/* The table of commands.
 *
 * To add a command:
 *
 * 1. Write a command_function named run_NAME in the folder for its subject, listed below. Declare
 *    it in that folder's commands.h, and list any new file in src/local.am.
 * 2. Add a row to `commands` in this file. Argument checking, help and completion follow from it.
 * 3. If it needs a new option, add that to src/cli/options.h and options.c.
 * 4. Describe it in man/vofs.1. The tests compare that page with this table, and run each row's
 *    example. With --json, also describe it in man/vofs-json.7, and run it in tests/cases/man.sh.
 * 5. If its name is among the synonyms in did_you_mean.c, remove it there.
 * 6. To reach the daemon, add a call to lib/api/query.h. The other side is in
 *    fuse/control/commands.c.
 *
 * The folders of src/, from top to bottom. Each calls only folders that are listed after it.
 *
 *     main/       parsing the arguments, this table, help and completion
 *     run/        the command run
 *     confine/    starting the command of a run, confining it, and waiting for all of its processes
 *     mount/      commands on a mount as a whole, such as mount, status and scrub
 *     init/       starting and ending the tracking of an ordinary directory
 *     backup/     sending and receiving snapshots as streams
 *     image/      commands on an image that is not mounted, such as mkfs and fsck
 *     history/    the past of a tree, and going back to it: log, undo, restore and the like
 *     merge/      committing and updating a transaction, and explaining conflicts
 *     review/     showing changes: diff, show, summaries and patches
 *     git/        what a merge does about git repositories
 *     plan/       the plan of a merge, which merge/ and git/ draw up
 *     transfer/   copying a whole tree into or out of a store
 *     tree/       commands on the files and views of a mount, and what those above share
 *     libgit2/    loading libgit2 when it is needed
 *     cli/        what all commands share: struct call, the options, input and output */
#include "src/main/command_table.h"

#include "src/backup/commands.h"
#include "src/cli/options.h"
#include "src/history/commands.h"
#include "src/image/commands.h"
#include "src/init/commands.h"
#include "src/merge/commands.h"
#include "src/mount/commands.h"
#include "src/review/commands.h"
#include "src/run/commands.h"
#include "src/transfer/commands.h"
#include "src/tree/commands.h"

#include <stdbool.h>
#include <stdio.h>
#include <string.h>

/* clang-format off */
#define HELP {OPTION_HELP, "show this help"}
#define JSON {OPTION_JSON, "print JSON"}
#define PASSFILE {OPTION_PASSFILE, "read the passphrase from FILE, and do not ask"}
#define DIRECTORY {OPTION_DIRECTORY, "act on the mount that holds PATH"}
#define FROM_POINT {OPTION_FROM, "begin on this snapshot, version or time"}
#define ISOLATION {OPTION_ISOLATION, "serializable also conflicts on what was read"}
#define MERGE {OPTION_MERGE, "merge lines of text, renames and git commits"}
#define EXCLUDE {OPTION_EXCLUDE, "leave out PATH, which may be a glob"}
#define PREFER {OPTION_PREFER, "settle conflicts for a side; with :PATH, those there"}
#define NO_ASK {OPTION_FORCE, "do not ask first"}
#define EVEN_IN_USE {OPTION_FORCE, "change even files that are in use"}
#define DIFF_FORMATS \
    {OPTION_STAT, "count the lines that were added and removed"}, \
    {OPTION_PATCH, "print a patch for 'git apply'"}, \
    {OPTION_NUL, "do not quote paths, and end each field with a NUL"}
#define ON_IMAGE PASSFILE, HELP
#define ON_MOUNT DIRECTORY, JSON, HELP
#define ON_PATH \
    {OPTION_DIRECTORY, "start from here if a relative path is in no mount"}, JSON, HELP

const struct command no_command = {.options = {ON_MOUNT, {OPTION_VERSION, "show the version"}}};

const struct command commands[] = {
    {.word = "init", .run = run_init, .operands = {0, 1, WORD_DIRECTORY, WORD_OTHER},
     .synopsis = "[DIR] [--store PATH] [--exclude PATH]... | --list",
     .summary = "Track an ordinary directory. Its files stay where they are.",
     .example = "vofs init project --exclude project/build",
     .options = {{OPTION_STORE, "keep the store there, or use the one that is there"}, EXCLUDE,
                 {OPTION_LIST, "list each tracked directory, its store and its size"}, JSON, HELP}},
    {.word = "deinit", .run = run_deinit, .operands = {0, 1, WORD_DIRECTORY, WORD_OTHER},
     .synopsis = "[DIR] [--force]",
     .summary = "Delete a tracked directory's store and history. Its files stay.",
     .example = "vofs deinit project",
     .options = {NO_ASK, HELP}},

    {.word = "mkfs", .run = run_mkfs, .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE [--size SIZE] [--from DIR] [--compress lz4|none] [--parity on|off] "
                 "[--encrypt] [--force]",
     .summary = "Make a store. Its file takes only the space that is used.",
     .example = "vofs mkfs new.img --size 2G --from project",
     .options = {{OPTION_SIZE, "such as 512M or 1.5G (16G, or all of a device)"},
                 {OPTION_FROM, "fill it with a copy of DIR"},
                 {OPTION_COMPRESS, "how to compress data (lz4)"},
                 {OPTION_PARITY, "keep parity, to rebuild damaged pages (on)"},
                 {OPTION_ENCRYPT, "encrypt it with a passphrase"},
                 {OPTION_FORCE, "overwrite what IMAGE holds"}, ON_IMAGE}},
    {.word = "mount", .run = run_mount, .operands = {2, 2, WORD_FILE, WORD_DIRECTORY},
     .synopsis = "IMAGE DIR [-f] [-o OPTION,...]",
     .summary = "Mount a store, and return once it is usable.",
     .example = "vofs mount work.img work -o history=off",
     .options = {{OPTION_FOREGROUND, "stay in the foreground, and log to standard error"},
                 {OPTION_OPTIONS, "set mount options"}, ON_IMAGE}},
    {.word = "unmount", .run = run_unmount, .operands = {1, 1, WORD_DIRECTORY, WORD_OTHER},
     .synopsis = "DIR",
     .summary = "Unmount, or stop a tracked directory's daemon, and wait for it.",
     .example = "vofs unmount mnt",
     .options = {{OPTION_FORCE, "even if the image was deleted, which loses its files"}, HELP}},
    {.word = "fsck", .run = run_fsck, .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE [--repair]",
     .summary = "Check every layer and every view of a store that is not mounted.",
     .example = "vofs fsck work.img --repair",
     .options = {{OPTION_REPAIR, "mend what can be mended"}, JSON, ON_IMAGE}},
    {.word = "export", .run = run_export, .operands = {2, 2, WORD_FILE, WORD_DIRECTORY},
     .synopsis = "IMAGE|TREE DIR [--at POINT] [--container NAME]",
     .summary = "Copy out all that can be read, mounted or not.",
     .example = "vofs export work.img copy --at monday",
     .options = {{OPTION_AT, "copy this snapshot, version, time or transaction"},
                 {OPTION_CONTAINER, "copy from this container (main)"}, ON_IMAGE}},
    {.word = "grow", .run = run_grow, .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE|DIR --size SIZE",
     .summary = "Enlarge a store, even while it is mounted.",
     .example = "vofs grow work.img --size 32G",
     .options = {{OPTION_SIZE, "the new size, such as 512M or 1.5G"}, ON_IMAGE}},
    {.word = "passwd", .run = run_passwd, .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE [--passfile FILE] [--new-passfile FILE]",
     .summary = "Change the passphrase of an encrypted store that is not mounted.",
     .example = "vofs passwd secret.img --passfile old.txt --new-passfile new.txt",
     .options = {{OPTION_NEW_PASSFILE, "read the new passphrase from FILE"}, ON_IMAGE}},

    {.word = "mirror", .subword = "keygen", .run = run_mirror_keygen,
     .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "KEYFILE",
     .summary = "Make the key that both sides of a mirror need.",
     .example = "vofs mirror keygen mirror.key",
     .options = {HELP}},
    {.word = "mirror", .subword = "serve", .run = run_mirror_serve,
     .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE --listen HOST:PORT --key KEYFILE [--force]",
     .summary = "Keep IMAGE as the copy of a store that is mounted with -o mirror=.",
     .example = "vofs mirror serve copy.img --listen 192.0.2.1:7070 --key mirror.key",
     .options = {{OPTION_LISTEN, "the address to wait on"},
                 {OPTION_KEY, "the key from 'vofs mirror keygen'"},
                 {OPTION_FORCE, "discard what IMAGE holds, if catching up needs that"}, ON_IMAGE}},
    {.word = "mirror", .subword = "promote", .run = run_mirror_promote,
     .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE",
     .summary = "Have a mirror take over, so that it can be mounted for writing.",
     .example = "vofs mirror promote copy.img",
     .options = {JSON, ON_IMAGE}},

    {.word = "flash", .subword = "info", .run = run_flash_info,
     .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE",
     .summary = "Show the emulated flash: its shape, and how it ages.",
     .example = "vofs flash info work.img",
     .options = {JSON, ON_IMAGE}},
    {.word = "flash", .subword = "age", .run = run_flash_age,
     .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE [--time DURATION] [--cycles N] [--reads N] [--endurance N] "
                 "[--bad-blocks PPM] [--failures PPM] [--seed N] [--force]",
     .summary = "Have the flash wear out from now on. Can destroy data.",
     .example = "vofs flash age test.img --time 90d --cycles 500",
     .options = {{OPTION_TIME, "add to its clock, such as 36h or 90d"},
                 {OPTION_CYCLES, "add to every block's erase cycles"},
                 {OPTION_READS, "add to every block's reads"},
                 {OPTION_ENDURANCE, "the rated erase cycles (3000); 0 ends ageing"},
                 {OPTION_BAD_BLOCKS, "blocks that are bad from the factory (5000)"},
                 {OPTION_FAILURES, "erases and programs that fail at that rating (10)"},
                 {OPTION_SEED, "what all its faults follow from"}, NO_ASK, ON_IMAGE}},
    {.word = "flash", .subword = "damage", .run = run_flash_damage,
     .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE --bits N | --run SIZE --offset OFFSET | --block ROW:DIE | --die N "
                 "[--forever] [--zeros] [--seed N] [--force]",
     .summary = "Flip bits, or overwrite a part with noise. Can destroy data.",
     .example = "vofs flash damage test.img --run 128K --offset 4M",
     .options = {{OPTION_BITS, "flip so many bits in every written page"},
                 {OPTION_RUN, "overwrite so many bytes of the image"},
                 {OPTION_OFFSET, "where that run starts"},
                 {OPTION_BLOCK, "overwrite an erase block"},
                 {OPTION_DIE, "overwrite a die"},
                 {OPTION_FOREVER, "that die also never works again"},
                 {OPTION_ZEROS, "write zeros, not noise"},
                 {OPTION_SEED, "what the noise or the bits follow from"}, NO_ASK, JSON, ON_IMAGE}},

    {.word = "snapshot", .subword = "create", .run = run_snapshot_create, .is_on_mount = true,
     .operands = {0, 1, WORD_OTHER, WORD_OTHER},
     .synopsis = "[NAME]",
     .summary = "Keep the tree as it is now, in .vofs/snapshots/NAME.",
     .example = "vofs snapshot create 'before the upgrade'",
     .options = {ON_MOUNT}},
    {.word = "snapshot", .subword = "list", .run = run_snapshot_list, .is_on_mount = true,
     .needs_no_scan = true,
     .synopsis = "",
     .summary = "List the snapshots: version, time, space held and name.",
     .example = "vofs -C mnt snapshot list",
     .options = {ON_MOUNT}},
    {.word = "snapshot", .subword = "delete", .run = run_snapshot_delete, .is_on_mount = true,
     .needs_no_scan = true,
     .operands = {1, 1, WORD_SNAPSHOT, WORD_OTHER},
     .synopsis = "NAME",
     .summary = "Delete a snapshot.",
     .example = "vofs snapshot delete monday",
     .options = {ON_MOUNT}},

    {.word = "send", .run = run_send, .operands = {1, 1, WORD_SNAPSHOT, WORD_OTHER},
     .synopsis = "SNAPSHOT [--since SNAPSHOT] [-C PATH]",
     .summary = "Write a snapshot, or its changes since another, to a pipe or a file.",
     .example = "vofs send monday >monday.stream",
     .options = {{OPTION_SINCE, "send only what differs from this snapshot"},
                 {OPTION_DIRECTORY, "the mount that holds PATH, or an image"}, ON_IMAGE}},
    {.word = "receive", .run = run_receive, .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "IMAGE",
     .summary = "Add the snapshot of a stream to IMAGE, which is made if it is missing.",
     .example = "vofs -C mnt send monday | vofs receive backup.img",
     .options = {ON_IMAGE}},

    {.word = "txn", .subword = "begin", .run = run_txn_begin, .is_on_mount = true,
     .operands = {0, 1, WORD_OTHER, WORD_OTHER},
     .synopsis = "[NAME] [--from POINT] [--isolation snapshot|serializable]",
     .summary = "Begin a transaction, and print the directory to work in.",
     .example = "cd \"$(vofs txn begin experiment)\"",
     .options = {FROM_POINT, ISOLATION, ON_MOUNT}},
    {.word = "txn", .subword = "commit", .run = run_txn_commit, .is_on_mount = true,
     .operands = {1, 1, WORD_TRANSACTION, WORD_OTHER},
     .takes_paths = true,
     .synopsis = "NAME [--merge] [--prefer txn|live[:PATH]]... [--dry-run] [--force] "
                 "[--exclude PATH]... [-- PATH...]",
     .summary = "Bring a transaction, or some of its paths, into the live tree at once.",
     .example = "vofs txn commit upgrade --merge --prefer txn:notes.txt",
     .options = {MERGE, PREFER, EXCLUDE,
                 {OPTION_DRY_RUN, "tell what would conflict, and change nothing"},
                 {OPTION_FORCE, "even if interrupted, or over files that are in use"}, ON_MOUNT}},
    {.word = "txn", .subword = "update", .run = run_txn_update, .is_on_mount = true,
     .operands = {1, 1, WORD_TRANSACTION, WORD_OTHER},
     .synopsis = "NAME [--prefer txn|live[:PATH]]... [--dry-run] [--force]",
     .summary = "Merge what the live tree has changed into a transaction.",
     .example = "vofs txn update upgrade",
     .options = {PREFER, {OPTION_DRY_RUN, "tell what would conflict, and change nothing"},
                 EVEN_IN_USE, ON_MOUNT}},
    {.word = "txn", .subword = "abort", .run = run_txn_abort, .is_on_mount = true,
     .needs_no_scan = true,
     .operands = {0, 1, WORD_TRANSACTION, WORD_OTHER},
     .synopsis = "NAME | --interrupted",
     .summary = "Throw a transaction away.",
     .example = "vofs txn abort upgrade",
     .options = {{OPTION_INTERRUPTED, "abort all that were interrupted"}, ON_MOUNT}},
    {.word = "txn", .subword = "reopen", .run = run_txn_reopen, .is_on_mount = true,
     .needs_no_scan = true,
     .operands = {1, 1, WORD_SHELVED, WORD_OTHER},
     .synopsis = "NAME",
     .summary = "Bring back the shelved work of a run, and print its directory.",
     .example = "vofs txn reopen attempt",
     .options = {ON_MOUNT}},
    {.word = "txn", .subword = "list", .run = run_txn_list, .is_on_mount = true,
     .needs_no_scan = true,
     .synopsis = "[--shelved]",
     .summary = "List the transactions: state, time, space held and name.",
     .example = "vofs txn list --json",
     .options = {{OPTION_SHELVED, "list the shelved ones, with their versions"}, ON_MOUNT}},

    {.word = "run", .run = run_run, .is_on_mount = true,
     .operands = {1, ANY_NUMBER, WORD_PROGRAM, WORD_FILE},
     .synopsis = "[--name NAME] [--in NAME | --from POINT] [--keep | --dry-run | --ask] "
                 "[--stat | --patch] [--exclude PATH]... [--merge] [--allow PATH]... "
                 "[--no-network] [--report FILE] -- COMMAND...",
     .summary = "Run a command in a transaction, and commit if it succeeds. No sandbox.",
     .example = "vofs run --dry-run --patch -- sed -i s/colour/color/ notes.txt",
     .options = {{OPTION_NAME, "the transaction's name"},
                 {OPTION_IN, "work in this open transaction, and leave it open"},
                 FROM_POINT,
                 {OPTION_KEEP, "leave the transaction open"},
                 {OPTION_DRY_RUN, "show the changes to the tree, and throw them away"},
                 {OPTION_ASK, "show the changes, and ask what to do with them"},
                 {OPTION_EXCLUDE, "neither show nor commit PATH, but shelve it"},
                 MERGE,
                 {OPTION_STAT, "show the changes with counts of lines"},
                 {OPTION_PATCH, "show them as a patch"},
                 {OPTION_NUL, "show them unquoted, with a NUL after each field"},
                 {OPTION_ALLOW, "let it write to PATH, outside the tree, for real"},
                 {OPTION_NO_NETWORK, "cut the command off from the network"},
                 {OPTION_REPORT, "write the outcome to FILE, as JSON"},
                 {OPTION_DIRECTORY, "the mount to cover; the command still starts here"},
                 ISOLATION, {OPTION_JSON, "show the changes as JSON"}, HELP}},
    {.word = "diff", .run = run_diff, .is_on_mount = true, .takes_paths = true,
     .needs_no_scan = true,
     .operands = {1, 2, WORD_VIEW, WORD_VIEW},
     .synopsis = "A [B] [--stat | --patch] [-z] [--exclude PATH]... [-- PATH...]",
     .summary = "Show the changes in a transaction, since a point, or between two.",
     .example = "vofs diff monday --patch -- '*.txt'",
     .options = {DIFF_FORMATS, EXCLUDE, ON_MOUNT}},
    {.word = "show", .run = run_show, .is_on_mount = true, .takes_paths = true,
     .needs_no_scan = true,
     .operands = {0, 1, WORD_OTHER, WORD_OTHER},
     .synopsis = "[STEP] [--stat | --patch] [-z] [--exclude PATH]... [-- PATH...]",
     .summary = "Show what a step of the log has changed, by default the latest.",
     .example = "vofs show --stat",
     .options = {DIFF_FORMATS, EXCLUDE, ON_MOUNT}},
    {.word = "log", .run = run_log, .is_on_mount = true, .needs_no_scan = true,
     .operands = {0, ANY_NUMBER, WORD_FILE, WORD_FILE}, .takes_paths = true,
     .synopsis = "[--deleted | --stat] [--since TIME] [--exclude PATH]... [-- PATH...]",
     .summary = "List the steps: when, what was run, and what it changed.",
     .example = "vofs -C mnt log --since monday -- notes.txt",
     .options = {{OPTION_DELETED, "list the deleted files that can be brought back"},
                 {OPTION_STAT, "list steps and their changes even into a pipe"},
                 {OPTION_SINCE, "start at this time, snapshot or version"}, EXCLUDE, ON_MOUNT}},
    {.word = "undo", .run = run_undo, .is_on_mount = true, .takes_paths = true,
     .operands = {0, 1, WORD_OTHER, WORD_OTHER},
     .synopsis = "[STEP] [--dry-run [--stat | --patch]] [--prefer txn|live[:PATH]]... [--force] "
                 "[--exclude PATH]... [-- PATH...]",
     .summary = "Take back the latest step, or any other, and keep later work.",
     .example = "vofs undo -- new.txt",
     .options = {{OPTION_DRY_RUN, "show the changes and any conflict, and change nothing"},
                 {OPTION_STAT, "show them as counts of lines"},
                 {OPTION_PATCH, "show them as a patch"},
                 {OPTION_PREFER, "settle conflicts for the undo (txn) or the tree (live)"},
                 EXCLUDE, EVEN_IN_USE, ON_MOUNT}},
    {.word = "checkpoint", .run = run_checkpoint,
     .synopsis = "[-m TEXT | --hook]",
     .summary = "Make one labelled step of the edits since the last checkpoint.",
     .example = "vofs -C mnt checkpoint -m 'parser works'",
     .options = {{OPTION_MESSAGE, "the step's label"},
                 {OPTION_HOOK, "serve as a coding agent's hook, which reads JSON"}, ON_MOUNT}},
    {.word = "rollback", .run = run_rollback, .is_on_mount = true,
     .operands = {1, 1, WORD_SNAPSHOT, WORD_OTHER},
     .synopsis = "POINT [--force]",
     .summary = "Go back to a snapshot, a version, or a time such as '10m ago'.",
     .example = "vofs rollback monday",
     .options = {EVEN_IN_USE, ON_MOUNT}},
    {.word = "history", .run = run_history, .operands = {1, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "PATH",
     .summary = "List the versions of a file, also of a deleted one.",
     .example = "vofs history notes.txt",
     .options = {ON_PATH}},
    {.word = "restore", .run = run_restore, .operands = {1, ANY_NUMBER, WORD_FILE, WORD_FILE},
     .synopsis = "PATH... [--at POINT | --at TXN] [--keep-times] [--force]",
     .summary = "Bring back what was deleted, or make a path as it is at a point.",
     .example = "vofs restore notes.txt --at monday",
     .options = {{OPTION_AT, "a snapshot, version, time or transaction to copy from"},
                 {OPTION_KEEP_TIMES, "bring back the old times of modification too"},
                 EVEN_IN_USE, ON_PATH}},
    {.word = "write", .run = run_write, .operands = {3, ANY_NUMBER, WORD_FILE, WORD_FILE},
     .synopsis = "FILE OFFSET SOURCE [FILE OFFSET SOURCE]...",
     .summary = "Write all these extents or none. A source is a file, - or trim:SIZE.",
     .example = "vofs write data.db 8K page.bin data.log 0 trim:4K",
     .options = {{OPTION_DIRECTORY, "has no effect, as the files tell the mount"}, JSON, HELP}},
    {.word = "status", .run = run_status, .is_on_mount = true, .needs_no_scan = true,
     .synopsis = "",
     .summary = "Show the open transactions, the last steps and the space.",
     .example = "vofs -C mnt status",
     .options = {ON_MOUNT}},
    {.word = "du", .run = run_du, .operands = {0, 1, WORD_FILE, WORD_OTHER},
     .synopsis = "[PATH]",
     .summary = "Name the paths that hold the space, and what would free it.",
     .example = "vofs -C mnt du",
     .options = {ON_MOUNT}},
    {.word = "gc", .run = run_gc, .is_on_mount = true, .needs_no_scan = true,
     .synopsis = "[--wipe] [--history]",
     .summary = "Give the space of dead versions back to the host.",
     .example = "vofs -C mnt gc",
     .options = {{OPTION_WIPE, "also overwrite all that is dead in the image"},
                 {OPTION_HISTORY, "drop all restore points and shelved work, and wipe"},
                 ON_MOUNT}},
    {.word = "purge", .run = run_purge, .operands = {1, ANY_NUMBER, WORD_FILE, WORD_FILE},
     .synopsis = "PATH... [--dry-run] [--force]",
     .summary = "Erase every version of a deleted path, from snapshots too.",
     .example = "vofs purge key.env --dry-run",
     .options = {{OPTION_DRY_RUN, "only list what would be erased"},
                 {OPTION_FORCE, "do not ask"},
                 ON_MOUNT}},
    {.word = "scrub", .run = run_scrub, .is_on_mount = true, .needs_no_scan = true,
     .synopsis = "",
     .summary = "Check every page, heal what can be, and name the files that cannot.",
     .example = "vofs -C mnt scrub",
     .options = {ON_MOUNT}},
    {.word = "health", .run = run_health, .is_on_mount = true, .needs_no_scan = true,
     .synopsis = "[--svg FILE]",
     .summary = "Show wear, error rates, forecasts and a map of the erase blocks.",
     .example = "vofs -C mnt health --svg map.svg",
     .options = {{OPTION_SVG, "also draw the map in FILE"}, ON_MOUNT}},
    {0},
};
/* clang-format on */

const struct command *command_find_group(const char *first)
{
    for (const struct command *command = commands; first && command->word; command++)
        if (strcmp(command->word, first) == 0)
            return command;
    return NULL;
}

const struct command *command_find(const char *first, const char *second)
{
    for (const struct command *command = commands; first && command->word; command++)
        if (strcmp(command->word, first) == 0 &&
            (!command->subword || (second && strcmp(command->subword, second) == 0)))
            return command;
    return NULL;
}

const struct option_form *command_option_form(const struct command *command, enum option_id id)
{
    static const struct option_form from_point = {"--from", "POINT", .kind = WORD_SNAPSHOT};
    static const struct option_form since_snapshot = {"--since", "SNAPSHOT", .kind = WORD_SNAPSHOT};
    if (id == OPTION_SINCE && command && command->run == run_send)
        return &since_snapshot;
    return id == OPTION_FROM && command && command->is_on_mount ? &from_point : &option_forms[id];
}

bool command_takes(const struct command *command, enum option_id id)
{
    for (const struct option_use *use = command->options; use->meaning; use++)
        if (use->id == id)
            return true;
    return false;
}

struct command_name command_name(const struct command *command)
{
    struct command_name name;
    snprintf(name.text, sizeof name.text, "%s%s%s", command->word, command->subword ? " " : "",
             command->subword ? command->subword : "");
    return name;
}
