/* Merging reflogs. */
#ifndef VOFS_SRC_GIT_REFLOG_H
#define VOFS_SRC_GIT_REFLOG_H

#include "src/git/state.h"

/* Gives each reflog the lines of both sides in the order of time, and a last line for the ref's
 * result if it lacks one. The refs must be settled. */
void reflogs_settle(struct repo *repo);

#endif
