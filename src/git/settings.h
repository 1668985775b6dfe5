/* The files of a git directory that hold settings, such as its configuration. */
#ifndef VOFS_SRC_GIT_SETTINGS_H
#define VOFS_SRC_GIT_SETTINGS_H

#include "src/git/state.h"

/* Settles each such file that both sides have written, if no setting is lost by it: if a side has
 * left the bytes as they were, if both have the same, or if both have added different sections to
 * the configuration. Any other is left to the rules for ordinary files. */
void settings_settle(struct repo *repo);

#endif
