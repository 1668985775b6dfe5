/* Choosing the differences that a draft gets, so that they make a sound tree by themselves. This
 * needs only their list, and no lock. */
#ifndef VOFS_FS_DRAFT_SELECTION_H
#define VOFS_FS_DRAFT_SELECTION_H

#include "base/set.h"
#include "fs/diff.h"

/* What becomes of one difference. */
struct choice {
    const struct fs_difference *difference;
    bool is_chosen;
    bool is_held; /* it is excluded, or deletes a directory in which something excluded stays */
    bool keeps_source;   /* it is a move from a path that is excluded */
    const char *held_by; /* the excluded path behind either of those two */
    char *vacated; /* for a deletion or a move, the name that it frees, as a path of the new view */
};

struct selection {
    struct buffer choices; /* struct choice, in the order of the differences */
    size_t chosen_count;
    /* The inodes of the old view that keep a name which they lack, or content which has changed, in
     * the new view. */
    struct set left_behind;
    const char *obstacle; /* see selection_make() */
};

/* Chooses from an array of struct fs_difference with details, which must outlast the selection.
 * Returns 0, -ENOMEM, or -EXDEV if what is chosen needs the excluded path `obstacle` to change. The
 * caller frees the selection in any case. */
int selection_make(const struct buffer *differences, const struct path_filter *filter,
                   struct selection *selection);
/* Frees what the selection holds. */
void selection_free(struct selection *selection);

/* The path that an addition, a change or a move has in the new view. */
static inline const char *destination_of(const struct fs_difference *difference)
{
    return difference->new_path ? difference->new_path : difference->path;
}
/* Whether the difference takes a name away from its path in the old view. */
static inline bool vacates_a_name(const struct fs_difference *difference)
{
    return difference->letter == 'D' || difference->letter == 'R';
}

#endif
