/* Changes sorted into the sections that a terminal shows. */
#ifndef VOFS_SRC_REVIEW_OVERVIEW_H
#define VOFS_SRC_REVIEW_OVERVIEW_H

#include "base/path_filter.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/review/change_tree.h"
#include "src/review/git_summary.h"
#include "src/tree/differences.h"

/* In the order in which they are shown, which is also that of their claim to the screen. Only the
 * last has changes of several kinds under one fold. */
enum section {
    SECTION_DELETED,
    SECTION_IN_GIT, /* what is no routine in .git, such as a hook */
    SECTION_EDITED,
    SECTION_MOVED,
    SECTION_ADDED,
    SECTION_METADATA,
    SECTION_IGNORED,
    SECTIONS,
};

struct overview {
    struct change_tree trees[SECTIONS];
    struct git_summary git; /* stands for the changes that are in no section */
    struct buffer changes[SECTIONS];
};

/* Sorts the differences into sections, and with --stat counts their lines. Ignored trees are looked
 * for only if there are more than `rows` changes. What `named` names in such a tree or in .git goes
 * to the ordinary sections. Call overview_free() whatever it returns. */
enum exit_status overview_make(const struct call *call, const struct differences *differences,
                               const struct path_filter *named, size_t rows,
                               struct overview *overview);
/* Frees all that the overview holds. */
void overview_free(struct overview *overview);

#endif
