/* The directory .vofs: its fixed nodes, and the names in it that lead to views. */
#ifndef VOFS_FUSE_CONTROL_DIRECTORY_H
#define VOFS_FUSE_CONTROL_DIRECTORY_H

#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Whether the name is .vofs or in it. Programs cannot make, remove or rename such a name. */
bool is_control_name(const struct node *parent, const char *name);
/* Fills in the answer to a lookup of such a name, and counts the lookup. Needs the gate. Returns 0,
 * -ENOENT or another error. */
int control_lookup(struct daemon *daemon, const struct node *parent, const char *name,
                   struct fuse_entry_param *entry);

/* `cookie` resumes the listing after this name. A result other than 0 stops it. */
typedef int control_visitor(void *context, const char *name, const struct fuse_entry_param *entry,
                            uint64_t cookie);
/* Visits the names after `cookie` in a fixed directory, without the dots. Returns 0, or what
 * stopped it. */
int control_list(struct daemon *daemon, const struct node *directory, uint64_t cookie,
                 control_visitor *visit, void *context);

#endif
