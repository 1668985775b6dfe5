/* Choosing the kind of backing from the name that the user gave. */
#include "backing/backing.h"
#include "backing/file.h"
#include "backing/rbd.h"

#include <stdlib.h>
#include <string.h>

bool backing_path_is_rbd(const char *path)
{
    return strncmp(path, BACKING_RBD_PREFIX, strlen(BACKING_RBD_PREFIX)) == 0;
}

int backing_open_path(const char *path, enum backing_mode mode, struct backing **backing,
                      struct error *error)
{
    if (backing_path_is_rbd(path))
        return backing_open_rbd(path, mode, backing, error);
    return backing_open_file(path, mode, backing, error);
}

void backing_path_closing(struct backing *backing)
{
    backing->ops->closing(backing);
}

void backing_path_remove(struct backing *backing, const char *path)
{
    backing->ops->remove(backing, path);
}

char *backing_path_resolve(const char *path)
{
    return backing_path_is_rbd(path) ? strdup(path) : realpath(path, NULL);
}
