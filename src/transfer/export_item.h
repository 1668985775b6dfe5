/* Copying one inode out to the host, for export.c. No function here follows a symlink, or opens a
 * file that it did not just create, so no image can make it write outside the target directory. */
#ifndef VOFS_SRC_TRANSFER_EXPORT_ITEM_H
#define VOFS_SRC_TRANSFER_EXPORT_ITEM_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "src/cli/progress.h"
#include "src/transfer/export_source.h"

#include <stdbool.h>
#include <stdint.h>

struct exporter {
    struct export_source *source;
    int top;            /* a descriptor of the target directory */
    struct buffer path; /* of the current item, relative to `top`; always ends in a NUL */
    struct progress progress;
    uint64_t failures;
    bool has_met_damage; /* some failure was caused by damage in the image */
    bool sets_owners;    /* we are root */
};

/* Prints `what` went wrong with the current item, with the negative errno `code` as the cause, and
 * counts the failure. The export goes on. It does nothing once the source has failed, as that is
 * told only once. */
void export_report_failure(struct exporter *exporter, const char *what, int code);

/* Creates `name` in the open `directory` as a copy of any inode but a directory, with its content
 * and attributes. Reports each failure. Returns whether the item was created, even if
 * incomplete. */
bool export_item(struct exporter *exporter, int directory, const char *name,
                 const struct fs_attr *attr);

/* Gives an open file or directory the xattrs, owner, mode and times of the inode. Reports each
 * failure. */
void export_attributes(struct exporter *exporter, int fd, const struct fs_attr *attr);

#endif
