/* What conflicts.
 *
 * The units of conflict are the file and the name. Both sides may change the links of a file that
 * keeps a name, but if one has edited it, the other must have left it alone. Both may make a
 * directory of one name, but any other change by both to one name is a conflict.
 *
 * A directory is no such unit. It conflicts only if one side has removed it and the other has
 * removed, moved or added to it or changed its attributes, if both have moved it, or if both have
 * changed the same attribute. */
#ifndef VOFS_FS_MERGE_CONFLICTS_H
#define VOFS_FS_MERGE_CONFLICTS_H

#include "fs/merge/model.h"

/* Finds the conflicts among what is loaded and not yet settled. It settles those that have a
 * preferred side, and reports the others. */
void conflicts_settle(struct merge *merge);

/* Reports a conflict: adds it to the merge's list, or without one fails the merge with -EBUSY. */
void conflict_report(struct merge *merge, const struct fs_conflict *conflict);
/* Reports a conflict at the paths that the three views have for these slots. Each may be NULL, and
 * if all are, the conflict is at the root. */
void conflict_report_at(struct merge *merge, enum fs_conflict_kind kind,
                        struct slot *const slots[TREES]);

#endif
