/* The review of a run: showing its changes, and asking what to do with them. The transaction must
 * be sealed, and `run->changes` fetched. */
#ifndef VOFS_SRC_RUN_ASK_H
#define VOFS_SRC_RUN_ASK_H

#include "src/run/state.h"
#include "src/run/verdict.h"

#include <stdbool.h>

/* Shows the changes that --exclude leaves, as --dry-run and --ask do. On failure it prints why, and
 * returns false. A write error on standard output is left for main() to report. */
bool show_changes(const struct run *run);
/* Shows the changes, and asks until the user has decided. Without a controlling terminal, the only
 * answers are yes and no, and they come from standard input. */
enum verdict ask_user(struct run *run);

#endif
