/* The backing on a host file or block device. */
#ifndef VOFS_BACKING_FILE_H
#define VOFS_BACKING_FILE_H

#include "backing/backing.h"

/* Opens and locks `path`, with the contract of backing_open_path(), which is its only caller. */
int backing_open_file(const char *path, enum backing_mode mode, struct backing **backing,
                      struct error *error);

#endif
