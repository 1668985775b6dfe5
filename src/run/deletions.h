/* The line with which a plain run tells that it has deleted files. */
#ifndef VOFS_SRC_RUN_DELETIONS_H
#define VOFS_SRC_RUN_DELETIONS_H

#include "src/history/deletions.h"
#include "src/run/state.h"

/* Prints the line, if there are any, once the run is committed. */
void deletions_tell(const struct run *run, struct deletions deletions);

#endif
