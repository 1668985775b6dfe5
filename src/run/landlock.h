/* Confinement by Landlock, for where namespaces are forbidden. The transaction cannot take the live
 * tree's place then, but writing to the live tree fails. filter.h covers what Landlock does not. */
#ifndef VOFS_SRC_RUN_LANDLOCK_H
#define VOFS_SRC_RUN_LANDLOCK_H

#include "src/run/policy.h"

bool landlock_is_available(void);
/* Whether new names can be made in a writable directory. Landlock's rules only allow, and each
 * holds for all below it. So in a directory above the tree or the image, only the other things that
 * are there already can be allowed. */
bool landlock_can_allow_whole(const struct policy *policy, const char *directory);
/* Confines the calling process. */
int landlock_confine(const struct policy *policy);

#endif
