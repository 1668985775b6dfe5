/* Finding out which views a listing may look into. Whoever reads in a serializable transaction adds
 * to what it has read, and so could make its commit fail. */
#ifndef VOFS_SRC_REVIEW_READABLE_H
#define VOFS_SRC_REVIEW_READABLE_H

#include "api/vofs.h"

/* Returns the absolute path of a view, which is given as in struct differences. The caller frees
 * it. Returns NULL if the view may be a serializable transaction, or without memory. */
char *readable_view(struct vofs_mount *mount, const char *view);

#endif
