#include "src/cli/options.h"

#include <string.h>

const struct option_form option_forms[OPTIONS] = {
    [OPTION_ALLOW] = {"--allow", "PATH", .kind = WORD_FILE},
    [OPTION_ASK] = {.name = "--ask"},
    [OPTION_AT] = {"--at", "POINT", .kind = WORD_VIEW},
    [OPTION_BAD_BLOCKS] = {"--bad-blocks", .value = "PPM"},
    [OPTION_BITS] = {"--bits", .value = "N"},
    [OPTION_BLOCK] = {"--block", .value = "ROW:DIE"},
    [OPTION_COMPRESS] = {"--compress", "lz4|none", .kind = WORD_CHOICE},
    [OPTION_CONTAINER] = {"--container", .value = "NAME"},
    [OPTION_CYCLES] = {"--cycles", .value = "N"},
    [OPTION_DELETED] = {.name = "--deleted"},
    [OPTION_DIE] = {"--die", .value = "N"},
    [OPTION_DIRECTORY] = {"--directory", "PATH", WORD_DIRECTORY, 'C'},
    [OPTION_DRY_RUN] = {.name = "--dry-run"},
    [OPTION_ENCRYPT] = {.name = "--encrypt"},
    [OPTION_ENDURANCE] = {"--endurance", .value = "N"},
    [OPTION_EXCLUDE] = {"--exclude", "PATH", .kind = WORD_FILE},
    [OPTION_FAILURES] = {"--failures", .value = "PPM"},
    [OPTION_FORCE] = {.name = "--force"},
    [OPTION_FOREGROUND] = {"--foreground", .letter = 'f'},
    [OPTION_FOREVER] = {.name = "--forever"},
    [OPTION_FROM] = {"--from", "DIR", .kind = WORD_DIRECTORY},
    [OPTION_HELP] = {"--help", .letter = 'h'},
    [OPTION_HISTORY] = {.name = "--history"},
    [OPTION_HOOK] = {.name = "--hook"},
    [OPTION_IN] = {"--in", "NAME", .kind = WORD_TRANSACTION},
    [OPTION_INTERRUPTED] = {.name = "--interrupted"},
    [OPTION_ISOLATION] = {"--isolation", "snapshot|serializable", .kind = WORD_CHOICE},
    [OPTION_JSON] = {.name = "--json"},
    [OPTION_KEEP] = {.name = "--keep"},
    [OPTION_KEEP_TIMES] = {.name = "--keep-times"},
    [OPTION_KEY] = {"--key", "KEYFILE", .kind = WORD_FILE},
    [OPTION_LIST] = {.name = "--list"},
    [OPTION_LISTEN] = {"--listen", .value = "HOST:PORT"},
    [OPTION_MERGE] = {.name = "--merge"},
    [OPTION_MESSAGE] = {"--message", "TEXT", .letter = 'm'},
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
    [OPTION_SINCE] = {"--since", "TIME", .kind = WORD_SNAPSHOT},
    [OPTION_SIZE] = {"--size", .value = "SIZE"},
    [OPTION_STAT] = {.name = "--stat"},
    [OPTION_STORE] = {"--store", "PATH", .kind = WORD_DIRECTORY},
    [OPTION_SVG] = {"--svg", "FILE", .kind = WORD_FILE},
    [OPTION_TIME] = {"--time", .value = "DURATION"},
    [OPTION_VERSION] = {"--version", .letter = 'V'},
    [OPTION_WIPE] = {.name = "--wipe"},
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
