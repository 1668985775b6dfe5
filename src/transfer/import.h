/* Filling a new store from a directory of the host. Both calls say why they fail. */
#ifndef VOFS_SRC_TRANSFER_IMPORT_H
#define VOFS_SRC_TRANSFER_IMPORT_H

#include "src/cli/cli.h"
#include "src/cli/progress.h"

/* Measures the tree, and finds out beforehand whether all of it can be read. */
enum exit_status import_survey(const char *directory, const char *image, struct amount *total);
/* Copies all of it into the store's tree, or nothing. The image itself is left out. */
enum exit_status import_tree(struct store *store, const char *directory, const char *image,
                             struct amount total);

#endif
