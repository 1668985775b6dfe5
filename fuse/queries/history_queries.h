/* The queries about the steps of the live tree, which fs/history.h explains. */
#ifndef VOFS_FUSE_QUERIES_HISTORY_QUERIES_H
#define VOFS_FUSE_QUERIES_HISTORY_QUERIES_H

#include "fuse/call/call.h"

/* "step TEXT" answers with the step that fs_find_step() finds, as a JSON object with the members of
 * struct history_step. */
command_function ask_step;
/* "step-before VERSION" answers with the one that fs_step_before() finds. The live tree is 0. */
command_function ask_step_before;
/* "interval-before VERSION" answers with what fs_interval_before() finds. */
command_function ask_interval_before;
/* "checkpoint KIND LABEL" calls fs_checkpoint(), with the number of an enum checkpoint_kind, and
 * makes durable what that has written. It answers with a JSON object that has the members of struct
 * checkpoint. */
command_function do_checkpoint;
/* "step-changes BEFORE AFTER" answers as "diff" does, for two views that are given by their ids. */
command_function ask_step_changes;

#endif
