/* Naming a file in a message. */
#ifndef VOFS_FS_DELTA_PLACE_H
#define VOFS_FS_DELTA_PLACE_H

#include "fs/core/op.h"

struct place_text {
    char text[256];
};
/* Returns the path of an inode, or unless `name` is "", of that name in a directory. The path is
 * the one in the first op's view, or else in the second's, which may be NULL. It is quoted for a
 * terminal, and only its end is kept if it is long. An inode without a path is called "#N". */
struct place_text place_text(const struct op *first, const struct op *second, uint64_t ino,
                             const char *name);

#endif
