/* The command run, which runs another program ("the command") inside a transaction.
 *
 * A run has three processes, and each owns its own state:
 *
 *     vofs            holds the lease on the transaction, and decides its outcome (state.h)
 *     the subreaper   its child: builds the policy, and waits for all of the run
 * (confine/subreaper.h) the command     the subreaper's child: confines itself and then executes
 * (confine/launch.h)
 *
 * Invariants:
 *
 * 1. What is committed is what the diff showed. Leftover processes are ended and the transaction is
 *    sealed before vofs fetches the diff, asks or commits. The same goes for the shell of --ask,
 *    and a part is copied from the sealed transaction.
 * 2. Only vofs keeps the lease open. If vofs dies, the daemon marks the transaction as interrupted.
 * 3. The command starts with the signal mask and dispositions that vofs started with, and gets each
 *    signal once, whether it was sent to vofs or to the whole process group.
 *
 * The confinement protects files from a command's mistakes. It is not a security boundary. */
#ifndef VOFS_SRC_RUN_COMMANDS_H
#define VOFS_SRC_RUN_COMMANDS_H

#include "src/cli/call.h"

/* Runs the operands as a command in a transaction on `call->mount`, which it then commits, shelves,
 * discards or keeps open. Returns the command's exit status, STATUS_USAGE for bad options, or
 * STATUS_RUN_FAILED if vofs itself failed. If a signal killed the command, or interrupted vofs
 * afterwards, this process dies of that signal instead of returning. */
command_function run_run;

#endif
