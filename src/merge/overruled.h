/* Keeping the work that a preference for the live tree overrules, so that it can be taken back.
 *
 * What the live tree loses in a merge stays in its history, but a transaction has none. So its side
 * of those conflicts is first copied to a further transaction, which is shelved if the merge is
 * made. */
#ifndef VOFS_SRC_MERGE_OVERRULED_H
#define VOFS_SRC_MERGE_OVERRULED_H

#include "src/merge/session.h"
#include "src/tree/views.h"

/* Start from zeros. */
struct overruled {
    struct buffer paths; /* each with a NUL */
    int lease;           /* on the further transaction, if `is_begun` */
    bool is_begun;
    int error; /* why the copy has failed, or 0 */
    struct chosen_name name;
};

/* Copies what the finished plan drops, if anything. Returns 0, -EBUSY if the plan leaves a
 * conflict, or another error that should stop the merge. A lack of room is none. */
int overruled_copy(struct session *session, struct overruled *overruled);
/* Shelves the copy, with a note in the plan, if the merge `is_made`, and discards it otherwise.
 * Then frees the list. */
void overruled_finish(struct session *session, struct overruled *overruled, bool is_made);

#endif
