/* Differences as a person reads them: by kind, and with one change for a file that was both moved
 * and edited. */
#ifndef VOFS_SRC_REVIEW_CHANGE_H
#define VOFS_SRC_REVIEW_CHANGE_H

#include "base/buffer.h"
#include "fs/diff.h"
#include "src/tree/differences.h"

#include <stdbool.h>
#include <stdint.h>

enum change_kind {
    CHANGE_DELETED,
    CHANGE_EDITED,
    CHANGE_MOVED,
    CHANGE_ADDED,
    CHANGE_METADATA, /* of the mode, the owner, xattrs or times alone */
    CHANGE_KINDS,
};

struct line_count {
    uint64_t added, removed;
};

struct change {
    const struct fs_difference *item;
    enum change_kind kind;
    unsigned aspects; /* the DIFFERS_IN bits, also for a moved file */
    /* These two are 0 until count_lines() has set them. */
    struct line_count lines;
    bool is_binary;
};

/* Appends a struct change to `changes` for each difference, in the same order. They point into the
 * differences. Returns 0 or -ENOMEM. */
int changes_collect(const struct differences *differences, struct buffer *changes);
/* Returns the file as the new view has it, or if it was deleted as the old one did. */
const struct fs_file_state *change_state(const struct change *change);
/* Whether that is a directory. */
bool change_is_directory(const struct change *change);

/* The sum of some changes. */
struct tally {
    uint32_t files[CHANGE_KINDS], directories[CHANGE_KINDS];
    uint64_t bytes; /* of the files, as change_state() has them */
    struct line_count lines;
};

/* Returns the tally of one change. */
struct tally tally_of(const struct change *change);
/* Adds `part` to `sum`. */
void tally_add(struct tally *sum, const struct tally *part);
/* Returns the number to show for one kind. Directories that were added or deleted count only if no
 * file was. */
uint32_t tally_count(const struct tally *tally, enum change_kind kind);
/* Returns the number of files of all kinds. */
uint32_t tally_files(const struct tally *tally);

#endif
