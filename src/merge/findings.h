/* What stands in the way of a merge, in the form in which the user is told. */
#ifndef VOFS_SRC_MERGE_FINDINGS_H
#define VOFS_SRC_MERGE_FINDINGS_H

#include "base/buffer.h"
#include "fs/plan.h"

/* In the order in which they are shown. */
enum finding_kind {
    FINDING_CHANGED,
    FINDING_MADE,
    FINDING_DELETED_IN_TRANSACTION,
    FINDING_DELETED_IN_LIVE,
    FINDING_DELETED_IN_BOTH,
    FINDING_MOVED,
    FINDING_ATTRIBUTES,
    FINDING_READ,
    FINDING_GIT,
    FINDING_MERGEABLE, /* a conflict that --merge would settle */
    FINDING_KINDS,
};

/* It owns all that it points to. */
struct finding {
    enum finding_kind kind;
    char *path;
    char *reason;          /* or NULL */
    char *moved_to[2];     /* by the transaction and by the live tree, or NULL */
    struct buffer clashes; /* read with text_clash_next() */
};

/* Adds a conflict to a list of struct finding. Returns 0 or -ENOMEM. */
int findings_add_conflict(struct buffer *findings, const struct fs_conflict *conflict);
/* Adds a finding with only a path and a reason. Returns as findings_add_conflict() does. */
int findings_add(struct buffer *findings, enum finding_kind kind, const char *path,
                 const char *reason);
/* Returns the finding that was added last. */
struct finding *findings_last(const struct buffer *findings);
/* Sorts the list by path, and makes one finding of those that have the same. That keeps the kind of
 * the one that comes first in enum finding_kind, and any reason and clashes. */
void findings_sort(struct buffer *findings);
/* Returns the finding for this path in a sorted list, or NULL. */
struct finding *findings_find(const struct buffer *findings, const char *path);
/* Moves the reason and the clashes of `from` to `to`, unless that has its own. */
void finding_take_details(struct finding *to, struct finding *from);
/* Frees the findings and the list. */
void findings_free(struct buffer *findings);

#endif
