/* Takes the place of rbd.c in a build without librbd. */
#include "backing/rbd.h"

#include <errno.h>

int backing_open_rbd(const char *name, enum backing_mode mode, struct backing **backing,
                     struct error *error)
{
    return error_set(error, -ELIBACC,
                     "this vofs was built without Ceph; install librbd's headers (Debian's "
                     "librbd-dev), and configure it with --with-rbd");
}
