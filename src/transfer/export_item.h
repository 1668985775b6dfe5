/* Shared by the files of the command export. */
#ifndef VOFS_SRC_TRANSFER_EXPORT_ITEM_H
#define VOFS_SRC_TRANSFER_EXPORT_ITEM_H

#include "src/cli/cli.h"
#include "src/cli/progress.h"

struct exporter {
    struct fs *fs;
    struct view_id view;
    int top;            /* the target directory */
    struct buffer path; /* of the item at hand, from the top; always ends in a NUL */
    struct progress progress;
    uint64_t failures;
    bool has_met_damage;
    bool sets_owners;
};

/* Says what went wrong with the item at hand. The export goes on. */
void export_complain(struct exporter *exporter, const char *what, int code);

/* Makes anything but a directory, with its attributes. Returns whether it now exists. */
bool export_item(struct exporter *exporter, int directory, const char *name,
                 const struct fs_attr *attr);

/* Gives an open file or directory its xattrs, owner, mode and times. */
void export_attributes(struct exporter *exporter, int fd, const struct fs_attr *attr);

#endif
