/* The rules of --merge for files: two sides that ended alike agree, edits to different lines are
 * merged, and an edit follows a rename. */
#ifndef VOFS_SRC_MERGE_FILES_H
#define VOFS_SRC_MERGE_FILES_H

#include "src/merge/session.h"

/* Adds steps for each conflict over a file that those rules settle. For each of the others, it adds
 * a finding with the reason or the clashing lines to `failures`. */
void files_merge(struct session *session, const struct buffer *conflicts, struct buffer *failures);

#endif
