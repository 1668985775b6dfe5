/* The queries that make a draft (fs/draft.h). The lease of the open .vofs/query holds it, and a
 * commit names it with /draft=N. */
#ifndef VOFS_FUSE_COMMANDS_DRAFT_COMMANDS_H
#define VOFS_FUSE_COMMANDS_DRAFT_COMMANDS_H

#include "fuse/call/call.h"

/* "filter WORD..." adds words, as struct path_filter has them, to the filter of the next draft. */
command_function draft_add_filter;
/* "draft-part NAME[/force][/check][/version=N]" drafts a part of a transaction. It answers with the
 * ids of the draft and of its base. A failure that has an obstacle is answered
 * with its negative errno and that path instead. Each of these ends in a NUL.
 *
 * Without /force, an interrupted transaction gives -EOWNERDEAD. A serializable one gives -EDOM. */
command_function draft_part;
/* "draft-undo STEP[/check] NOTE" drafts the inverse of a step, and answers likewise. */
command_function draft_undo;

#endif
