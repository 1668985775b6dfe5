/* The table of options. What one does is told by each command that takes it. */
#ifndef VOFS_SRC_CLI_OPTIONS_H
#define VOFS_SRC_CLI_OPTIONS_H

#include "src/cli/cli.h"

/* What an operand or an option's value is, as far as completion cares. */
enum word_kind {
    WORD_OTHER,
    WORD_FILE,
    WORD_DIRECTORY,
    WORD_PROGRAM,
    WORD_CHOICE, /* one of those that the option's value lists, with | between */
    WORD_MOUNT_OPTIONS,
    WORD_SNAPSHOT,
    WORD_TRANSACTION,
    WORD_SHELVED,
    WORD_VIEW, /* any of the last three */
};

struct option_form {
    const char *name;  /* with its dashes */
    const char *value; /* as the help calls it, or NULL if it takes none */
    enum word_kind kind;
    char letter; /* or 0 */
};

extern const struct option_form option_forms[OPTIONS];

struct mount_option {
    const char *name; /* ends in = if a value follows */
    const char *value;
    const char *meaning;
};

/* Those worth offering, up to one without a name. It is the daemon that reads them. */
extern const struct mount_option mount_options[];

#endif
