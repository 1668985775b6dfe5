/* Shared by the files that check a tree. */
#ifndef VOFS_FS_CHECK_CHECKER_H
#define VOFS_FS_CHECK_CHECKER_H

#include "fs/check.h"
#include "fs/internal.h"

#include <errno.h>

/* What the checks of the tree's shape need of an inode, so that it is read only once. */
struct outline {
    uint32_t type; /* 0 if the inode could not be read */
    uint32_t links;
    uint64_t parent;
    uint64_t name_hash;
};

/* A family in the view being checked. */
struct family {
    uint64_t ino;
    uint32_t names; /* entries that were found to lead here */
    bool visited;
    bool is_sound; /* its inode can be used */
    bool is_directory;
    bool is_guessed; /* a file of unknown size, which must not pass for the one that it was */
    struct outline outline;
    char *path;
};

struct checker {
    struct op op;
    bool repair; /* asked for, and possible in this view */
    fs_problem_visitor *visit;
    void *context;
    struct buffer families;      /* struct family, by number */
    struct buffer pending;       /* pointers to directories that wait for their visit */
    const struct view *previous; /* a view in which nothing was wrong, or NULL */
    struct buffer previous_families;
    uint64_t problems;
    uint64_t data_problems;   /* those of them that leave the shape of the tree sound */
    struct buffer unreadable; /* the uint64_t number of each file that has such a problem */
    uint8_t *chunk;           /* scratch */
};

/* The host may read well next time, so its error is no ground for a repair. */
static inline bool is_damage(const struct checker *checker, int result)
{
    return result == -EBADMSG || (result == -EIO && !checker->repair);
}

/* Reports a problem, and applies the fix that the batch holds if there is one and it may. */
int checker_report(struct checker *checker, const char *path, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

int checker_note_unreadable(struct checker *checker, uint64_t ino);

/* Checks all of the checker's view. */
int check_tree(struct checker *checker);
/* Whether the shape of the checker's view is surely sound, given that the other view's is. It notes
 * the files whose differing data cannot be read, and reports nothing. */
bool check_changes(struct checker *checker, const struct view *sound);

/* Loads an inode, or if it is lost infers one from its members and from `type`, which is 0 if
 * unknown. Sets the family's `is_sound` and outline. */
int check_inode(struct checker *checker, struct family *family, uint32_t type, struct inode *inode);
/* Reads chunks and xattrs. */
int check_members(struct checker *checker, struct family *family, struct inode *inode);

#endif
