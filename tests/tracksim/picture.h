/* Pictures: what the tracked directory or a view of the store holds, in one form that can be
 * compared. Nothing here uses the tracking layer. */
#ifndef VOFS_TESTS_TRACKSIM_PICTURE_H
#define VOFS_TESTS_TRACKSIM_PICTURE_H

#include "fs/fs.h"
#include "tests/tracksim/machine.h"

/* The tracker is told to exclude these. */
#define EXCLUDED_SUFFIX ".o"
#define EXCLUDED_PATH "a/c"

/* Each edit leaves a *mark*: a number that no other edit has. It is spelled out in the bytes, or is
 * the nanoseconds of an mtime in MARKED_SECOND. The lowest marks stand for a mode's last bits. */
#define MARK_FORMAT "{%04u}"
enum {
    MARK_BYTES = 6,
    MODE_MARKS = 0100,
    MARKS = 1024,
    MARKED_SECOND = 7,
};
struct marks {
    bool has[MARKS];
};

struct entry {
    char path[PATH_BYTES];
    uint64_t identity; /* the host's serial, or the store's inode number */
    bool is_outside;   /* it is a placeholder, or ought to be one */
    uint32_t mode, uid, gid;
    uint64_t size, data_blocks, content_hash, xattr_hash;
    int64_t modified_ns;
};

struct picture {
    uint32_t count;
    struct entry entries[LINKS_MAX / 2]; /* sorted by path; the top is "" */
};

/* Whether the path is excluded itself, whatever the directories above it are. */
bool path_is_excluded(const char *path);
/* Whether a path is this directory, or below it. */
bool path_is_within(const char *path, const char *directory);
/* Fills `path`, which has PATH_BYTES, with the path of a name in a directory. */
void join_path(char *path, const char *directory, const char *name);

/* Pictures the tracked directory as a scan ought to see it. */
void picture_of_machine(struct picture *picture, const struct machine *machine);
/* Pictures a view, and adds its marks to `marks`. Aborts if the view cannot be read. */
void picture_of_view(struct picture *picture, struct fs *fs, struct view_id view,
                     struct marks *marks);
/* Makes placeholders of what would be outside the tree, if a view's picture were a directory. */
void picture_hide(struct picture *picture, uint32_t uid);
/* Returns the entry with a path, or NULL. */
const struct entry *picture_find(const struct picture *picture, const char *path);
/* Returns the first entry with an identity, or NULL. */
const struct entry *picture_find_identity(const struct picture *picture, uint64_t identity);
/* Returns NULL if the pictures are alike, and else the first difference, in static memory. */
const char *picture_difference(const struct picture *a, const struct picture *b,
                               bool with_directory_times);

/* Whether an inode has a name that users can find, which is one outside the staging directory. */
bool is_visible(const struct tree *tree, uint32_t node);
/* Adds the marks of one inode. */
void add_marks(struct marks *marks, const struct node *node);
/* Returns the marks that users can find, and with `with_staging` those in that directory too. */
struct marks marks_of_tree(const struct tree *tree, bool with_staging);

#endif
