/* The dialogue in which the user of --ask chooses the paths to commit. */
#ifndef VOFS_SRC_RUN_CHOOSE_H
#define VOFS_SRC_RUN_CHOOSE_H

#include "src/run/state.h"
#include "src/run/verdict.h"

/* Asks for paths, shows the part that they choose, and on a yes commits it and shelves the rest.
 * After a wrong path, a no or a refused commit it returns VERDICT_UNDECIDED, with nothing changed.
 * The end of the input and a signal decline the whole run. */
enum verdict choose_paths(struct run *run);

#endif
