/* What 'vofs checkpoint' and its form --hook share. */
#ifndef VOFS_SRC_HISTORY_CHECKPOINT_H
#define VOFS_SRC_HISTORY_CHECKPOINT_H

#include "api/vofs.h"
#include "fs/history.h"

/* The label of a checkpoint that was given none. */
#define DEFAULT_LABEL "checkpoint"

/* Whether this process was started under 'vofs run', whose commit will be the step. */
bool is_under_run(void);
/* Has the daemon call fs_checkpoint(). Returns 0 or a negative errno, and prints nothing. */
int checkpoint_make(const struct vofs_mount *mount, enum checkpoint_kind kind, const char *label,
                    struct checkpoint *checkpoint);
/* Prints why checkpoint_make() has failed. */
void checkpoint_explain(const struct vofs_mount *mount, int code);

#endif
