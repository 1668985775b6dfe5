/* Drafts: temporary transactions that are filled with chosen differences between two views. A draft
 * begins on the older of the two, so its commit merges just those differences into the live tree.
 * That is how a part of a transaction is committed, and how a step is undone.
 *
 * The filter chooses as fs_difference_is_chosen() does. The draft also gets what those differences
 * need: the directories above them, moves that make room for them, and the other links of their
 * files. It copies the data that differs. The calls work in steps; fs/fs.h has the other rules. */
#ifndef VOFS_FS_DRAFT_H
#define VOFS_FS_DRAFT_H

#include "base/path_filter.h"
#include "fs/history.h"
#include "fs/types.h"

struct fs_draft {
    /* The caller sets this for a dry run. A copy that would cost a restore point its space then
     * fails with -EDQUOT. The calls set the other members. */
    bool is_trial;
    struct view_id id; /* the caller commits or drops it */
    struct view_id base;
    /* After -EXDEV, the excluded path that the chosen ones cannot do without. After -ERESTART, a
     * file that has changed meanwhile. It ends in a NUL, and the caller frees it. */
    struct buffer obstacle;
};

/* Drafts a part of an open transaction, with its times and inode numbers. The draft's commit leaves
 * just the rest as that transaction's change, and its restore point gets the transaction's name and
 * note. Fails with -ENODATA if the filter chooses nothing, with -ENOSPC if the copy does not fit,
 * with -ERESTART if a program has changed a chosen file while it was copied, and with
 * -EPROTONOSUPPORT if the store's mirror is too old. After a failure there is no draft. */
int fs_draft_part(struct fs *fs, struct view_id transaction, const struct path_filter *filter,
                  struct fs_draft *draft);
/* Makes the second copy of a part's draft, for which fs_merge() asks with -ENOLINK. The draft must
 * not change afterwards. It fails as fs_draft_part() does. */
int fs_draft_copy(struct fs *fs, struct view_id draft, bool is_trial);
/* Drops a draft, and its second copy if it has one. */
int fs_draft_drop(struct fs *fs, struct view_id draft);
/* Drafts the inverse of a step, in which the files that change have the present mtime. Its commit
 * is a step of STEP_UNDO with this note. It fails as fs_draft_part() does, but an empty filter may
 * choose nothing. */
int fs_draft_undo(struct fs *fs, const struct history_step *step, const char *note,
                  const struct path_filter *filter, struct fs_draft *draft);

#endif
