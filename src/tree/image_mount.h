/* Finding the mount of an image, for commands that also work on an image that is in use. */
#ifndef VOFS_SRC_TREE_IMAGE_MOUNT_H
#define VOFS_SRC_TREE_IMAGE_MOUNT_H

#include "api/vofs.h"

/* Opens the mount whose daemon serves the image. The caller closes it. Returns NULL if there is
 * none in this namespace to which the user may give commands. */
struct vofs_mount *open_mount_of_image(const char *image);

#endif
