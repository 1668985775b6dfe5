/* The commands that start and end the tracking of an ordinary directory. lib/registry knows where
 * the stores are, and api/on_demand.h runs their daemons. */
#ifndef VOFS_SRC_INIT_COMMANDS_H
#define VOFS_SRC_INIT_COMMANDS_H

#include "src/cli/call.h"

/* Gives a directory a store with a copy of its files, or one that exists already. With --list, it
 * runs list_tracked() instead. */
command_function run_init;
/* Prints each tracked directory, its store, the store's size and its state. */
command_function list_tracked;
/* Asks, stops the daemon, and deletes the store. */
command_function run_deinit;

#endif
