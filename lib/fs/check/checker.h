/* The state of a check, and the steps that it is made of.
 *
 * The whole check runs under the store's write lock. check.c goes through the views from the newest
 * to the oldest. It checks a view in full with check_tree(), unless check_changes() can prove it
 * sound from its differences to the view before. A view is sound if it keeps the invariants in
 * fs/layout/inode.h and its directories form a tree. It may still have unreadable data.
 *
 * A step that finds a problem puts the repair in the op's batch, and calls checker_report(). */
#ifndef VOFS_FS_CHECK_CHECKER_H
#define VOFS_FS_CHECK_CHECKER_H

#include "fs/check.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"

#include <errno.h>

/* The fields of an inode that the checks of the tree's structure need, kept so that the inode is
 * read only once. */
struct inode_summary {
    uint32_t type; /* 0 if the inode could not be read */
    uint32_t links;
    uint64_t parent;
    uint64_t name_hash;
};

/* What the check knows of one inode and its members, in the view being checked. */
struct family {
    uint64_t ino;
    uint32_t names; /* the directory entries found so far that lead here */
    bool visited;
    bool is_usable; /* its inode was read, or could be inferred */
    bool is_directory;
    bool size_is_guessed; /* so the file must not keep its name and pass for the original */
    struct inode_summary summary;
    char *path; /* by which it was first reached */
};

struct checker {
    struct op op; /* on the view being checked */
    bool repair;  /* repairs were asked for, and this is the live view */
    fs_problem_visitor *visit;
    void *context;
    struct buffer families;          /* struct family, sorted by inode number */
    struct buffer pending;           /* struct family *: directories still to be listed */
    const struct view *previous;     /* the last view checked in full, if faultless; else NULL */
    struct buffer previous_families; /* `families` of that view */
    uint64_t problems;               /* found in this view */
    uint64_t data_problems;          /* those of `problems` that are only unreadable data */
    struct buffer unreadable;        /* uint64_t: the files that have unreadable data */
    uint8_t *chunk;                  /* scratch space of chunk_bytes */
};

/* Whether a failed read is damage to report, rather than an error that ends the check. An I/O error
 * of the host may pass, so it is never a reason to repair. */
static inline bool is_damage(const struct checker *checker, int result)
{
    return result == -EBADMSG || (result == -EIO && !checker->repair);
}

/* Reports a problem at `path`. If repairs are on, it first applies the op's batch, and otherwise
 * discards it. A repair that does not fit is reported as not made, and is no error. */
int checker_report(struct checker *checker, const char *path, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Remembers that a file has unreadable data, so that it is read again in a view that
 * check_changes() proves sound. Returns 0 or -ENOMEM. */
int checker_add_unreadable(struct checker *checker, uint64_t ino);

/* Loads the family's inode, and fills in `is_usable`, `is_directory` and `summary`. If the inode is
 * lost, it reports that, and tries to infer one from the members and from `type`, which is the
 * directory entry's type or 0. */
int check_inode(struct checker *checker, struct family *family, uint32_t type, struct inode *inode);
/* Reads all chunks and xattrs of a usable inode. Reports unreadable data, members that do not
 * belong, and a wrong block count. */
int check_members(struct checker *checker, struct family *family, struct inode *inode);

/* Checks the whole of the op's view, and reports each problem. Returns 0 if it ran to its end. */
int check_tree(struct checker *checker);
/* Returns true if the op's view is certainly sound, given that the view `sound` is. False means
 * only that it needs check_tree(). It reports nothing, but calls checker_add_unreadable() for each
 * file whose differing data cannot be read. */
bool check_changes(struct checker *checker, const struct view *sound);

#endif
