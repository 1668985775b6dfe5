#include "src/cli/options.h"

#include <string.h>

const struct option_form option_forms[OPTIONS] = {
    [OPTION_ALLOW] = {"--allow", "PATH", .kind = WORD_FILE},
    [OPTION_ASK] = {.name = "--ask"},
    [OPTION_AT] = {"--at", "POINT", .kind = WORD_SNAPSHOT},
    [OPTION_BAD_BLOCKS] = {"--bad-blocks", .value = "PPM"},
    [OPTION_BITS] = {"--bits", .value = "N"},
    [OPTION_BLOCK] = {"--block", .value = "ROW:DIE"},
    [OPTION_COMPRESS] = {"--compress", "lz4|none", .kind = WORD_CHOICE},
    [OPTION_CONTAINER] = {"--container", .value = "NAME"},
    [OPTION_CYCLES] = {"--cycles", .value = "N"},
    [OPTION_DIE] = {"--die", .value = "N"},
    [OPTION_DIRECTORY] = {"--directory", "PATH", WORD_DIRECTORY, 'C'},
    [OPTION_DRY_RUN] = {.name = "--dry-run"},
    [OPTION_ENCRYPT] = {.name = "--encrypt"},
    [OPTION_ENDURANCE] = {"--endurance", .value = "N"},
    [OPTION_FAILURES] = {"--failures", .value = "PPM"},
    [OPTION_FORCE] = {.name = "--force"},
    [OPTION_FOREGROUND] = {"--foreground", .letter = 'f'},
    [OPTION_FOREVER] = {.name = "--forever"},
    [OPTION_FROM] = {"--from", "DIR", .kind = WORD_DIRECTORY},
    [OPTION_HELP] = {"--help", .letter = 'h'},
    [OPTION_HISTORY] = {.name = "--history"},
    [OPTION_IN] = {"--in", "NAME", .kind = WORD_TRANSACTION},
    [OPTION_INTERRUPTED] = {.name = "--interrupted"},
    [OPTION_ISOLATION] = {"--isolation", "snapshot|serializable", .kind = WORD_CHOICE},
    [OPTION_JSON] = {.name = "--json"},
    [OPTION_KEEP] = {.name = "--keep"},
    [OPTION_KEEP_TIMES] = {.name = "--keep-times"},
    [OPTION_KEY] = {"--key", "KEYFILE", .kind = WORD_FILE},
    [OPTION_LISTEN] = {"--listen", .value = "HOST:PORT"},
    [OPTION_NAME] = {"--name", .value = "NAME"},
    [OPTION_NEW_PASSFILE] = {"--new-passfile", "FILE", .kind = WORD_FILE},
    [OPTION_NO_NETWORK] = {.name = "--no-network"},
    [OPTION_NUL] = {"--null", .letter = 'z'},
    [OPTION_OFFSET] = {"--offset", .value = "OFFSET"},
    [OPTION_OPTIONS] = {"--options", "OPTION,...", WORD_MOUNT_OPTIONS, 'o'},
    [OPTION_PARITY] = {"--parity", "on|off", .kind = WORD_CHOICE},
    [OPTION_PASSFILE] = {"--passfile", "FILE", .kind = WORD_FILE},
    [OPTION_PATCH] = {.name = "--patch"},
    [OPTION_PREFER] = {"--prefer", "txn|live", .kind = WORD_CHOICE},
    [OPTION_READS] = {"--reads", .value = "N"},
    [OPTION_REPAIR] = {.name = "--repair"},
    [OPTION_REPORT] = {"--report", "FILE", .kind = WORD_FILE},
    [OPTION_RUN] = {"--run", .value = "SIZE"},
    [OPTION_SEED] = {"--seed", .value = "N"},
    [OPTION_SHELVED] = {.name = "--shelved"},
    [OPTION_SIZE] = {"--size", .value = "SIZE"},
    [OPTION_SVG] = {"--svg", "FILE", .kind = WORD_FILE},
    [OPTION_TIME] = {"--time", .value = "DURATION"},
    [OPTION_VERSION] = {"--version", .letter = 'V'},
    [OPTION_ZEROS] = {.name = "--zeros"},
};

enum option_id option_find(const char *argument)
{
    size_t length = strcspn(argument, "=");
    enum option_id id = OPTION_ALLOW;
    while (id < OPTIONS && (strlen(option_forms[id].name) != length ||
                            strncmp(option_forms[id].name, argument, length) != 0))
        id++;
    return id;
}

const struct mount_option mount_options[] = {
    {"ro", "", "write nothing to the image"},
    {"salvage", "", "read-only, even if the store has lost records"},
    {"history=", "on|off", "keep restore points, or not"},
    {"container=", "NAME", "mount another tree of the image"},
    {"passfile=", "FILE", "read the passphrase from FILE"},
    {"mirror=", "HOST:PORT", "keep a copy on that mirror"},
    {"mirror_key=", "KEYFILE", "the key that the mirror has too"},
    {"mirror_mode=", "default|strict", "strict fails a sync that the mirror misses"},
    {"mirror_timeout=", "SECONDS", "how long the mirror may stall (5)"},
    {"forecast=", "linear|exponential|off", "how errors are taken to grow with age"},
    {"retention=", "DURATION", "how long data must last without power (90d)"},
    {"allow_other", "", "let other users in"},
    {"allow_root", "", "let root in"},
    {"dirsync", "", "make each change to a directory durable at once"},
    {"sync", "", "make each write durable at once too"},
    {"dev", "", "let device files work"},
    {"suid", "", "let set-user-ID and set-group-ID bits work"},
    {"noexec", "", "let no program be run from it"},
    {"auto_unmount", "", "unmount if the daemon dies"},
    {"fsname=", "NAME", "the source that the table of mounts shows"},
    {0},
};
