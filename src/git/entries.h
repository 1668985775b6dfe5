/* The files that differ among three trees or three indexes, and their merge. It follows the rules
 * by which the work tree is merged, so that the results agree. */
#ifndef VOFS_SRC_GIT_ENTRIES_H
#define VOFS_SRC_GIT_ENTRIES_H

#include "src/git/state.h"
#include "src/libgit2/calls.h"

/* A file as one side has it. */
struct entry_version {
    uint32_t mode; /* 0 if there is no file, and then all else is 0 too */
    git_oid id;
    const char *path;             /* where that side has it */
    const git_index_entry *entry; /* if it is from an index, and has not been merged */
};

struct entry {
    const char *path;
    struct entry_version
        versions[VERSIONS];    /* after renames are followed, those that belong here */
    struct entry_version live; /* what the live tree has at this very path */
    struct entry_version result;
    bool has_arrived;  /* a version has come from another path */
    bool is_disputed;  /* the sides disagree about where the file belongs */
    bool is_preferred; /* a preference has chosen the result */
    bool clashes;      /* there is no result, as the user has no preference */
};

/* Where the files of a merge belong. */
struct merge_site {
    const char *name;           /* of the ref or the index */
    const char *work[VERSIONS]; /* each side's work tree, or all NULL if there is none */
};

/* Whether two versions are the same, apart from their paths and their stat data. */
bool same_version(const struct entry_version *a, const struct entry_version *b);
/* Returns the path from the top of one view for a path in the work tree, which must exist. */
const char *site_path(struct repo *repo, const struct merge_site *site, enum fs_side side,
                      const char *path);

/* Adds to a list of struct entry, unless the versions are all the same. */
void entries_add(struct repo *repo, struct buffer *entries, const char *path,
                 const struct entry_version versions[VERSIONS]);
/* Sorts the entries by path, and makes one of those that have the same. */
void entries_sort(struct buffer *entries);
/* Returns the index of the first of the sorted entries that is not before `path`. */
size_t entries_search(const struct buffer *entries, const char *path);
/* Returns the sorted entry that has the path, or NULL. */
struct entry *entries_find(const struct buffer *entries, const char *path);

/* Sets the result of each sorted entry, or marks it as a clash. */
void entries_resolve(struct repo *repo, const struct merge_site *site, struct buffer *entries);
/* Refuses the merge for each clash. `what` is "committed" or "staged". Returns whether there is
 * none. */
bool entries_report(struct repo *repo, const struct merge_site *site, const struct buffer *entries,
                    const char *what);

#endif
