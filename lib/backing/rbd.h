/* A backing on an image in Ceph's block store, for backing_open_path(). */
#ifndef VOFS_BACKING_RBD_H
#define VOFS_BACKING_RBD_H

#include "backing/backing.h"

/* Opens rbd:POOL/NAME[:id=USER][:conf=FILE], with the contract of backing_open_path(). It starts
 * threads, with every signal blocked, so a child that is forked afterwards cannot use the
 * backing. */
int backing_open_rbd(const char *name, enum backing_mode mode, struct backing **backing,
                     struct error *error);

#endif
