/* How every option is spelled. The table of commands says which commands accept an option, and what
 * it means for each. */
#ifndef VOFS_SRC_CLI_OPTIONS_H
#define VOFS_SRC_CLI_OPTIONS_H

/* To add an option, give it an id here and a row in option_forms. */
enum option_id {
    OPTION_ALLOW,
    OPTION_ASK,
    OPTION_AT,
    OPTION_BAD_BLOCKS,
    OPTION_BITS,
    OPTION_BLOCK,
    OPTION_COMPRESS,
    OPTION_CONTAINER,
    OPTION_CYCLES,
    OPTION_DELETED,
    OPTION_DIE,
    OPTION_DIRECTORY,
    OPTION_DRY_RUN,
    OPTION_ENCRYPT,
    OPTION_ENDURANCE,
    OPTION_EXCLUDE,
    OPTION_FAILURES,
    OPTION_FORCE,
    OPTION_FOREGROUND,
    OPTION_FOREVER,
    OPTION_FROM,
    OPTION_HELP,
    OPTION_HISTORY,
    OPTION_HOOK,
    OPTION_IN,
    OPTION_INTERRUPTED,
    OPTION_ISOLATION,
    OPTION_JSON,
    OPTION_KEEP,
    OPTION_KEEP_TIMES,
    OPTION_KEY,
    OPTION_LIST,
    OPTION_LISTEN,
    OPTION_MERGE,
    OPTION_MESSAGE,
    OPTION_NAME,
    OPTION_NEW_PASSFILE,
    OPTION_NO_NETWORK,
    OPTION_NUL,
    OPTION_OFFSET,
    OPTION_OPTIONS,
    OPTION_PARITY,
    OPTION_PASSFILE,
    OPTION_PATCH,
    OPTION_PREFER,
    OPTION_READS,
    OPTION_REPAIR,
    OPTION_REPORT,
    OPTION_RUN,
    OPTION_SEED,
    OPTION_SHELVED,
    OPTION_SINCE,
    OPTION_SIZE,
    OPTION_STAT,
    OPTION_STORE,
    OPTION_SVG,
    OPTION_TIME,
    OPTION_VERSION,
    OPTION_WIPE,
    OPTION_ZEROS,
    OPTIONS, /* the number of options; also stands for "no option" */
};

/* The kind of an operand or of an option's value, which decides what completion offers for it. */
enum word_kind {
    WORD_OTHER, /* nothing is offered */
    WORD_FILE,
    WORD_DIRECTORY,
    WORD_PROGRAM,
    WORD_CHOICE, /* one of the alternatives in option_form.value, such as "on|off" */
    WORD_MOUNT_OPTIONS,
    WORD_SNAPSHOT,
    WORD_TRANSACTION,
    WORD_SHELVED,
    WORD_VIEW, /* a snapshot, or an open or shelved transaction */
};

struct option_form {
    const char *name;  /* the long name, with its dashes */
    const char *value; /* what the help calls the value, or NULL if the option takes none */
    enum word_kind kind;
    char letter; /* the short name, or 0 */
};

extern const struct option_form option_forms[OPTIONS];

/* Returns the option that an argument such as --size or --size=1G names, or OPTIONS if there is
 * none. An abbreviated name does not match. */
enum option_id option_find(const char *argument);

#endif
