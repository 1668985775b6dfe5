/* Mount options, as given after -o. */
#ifndef VOFS_FUSE_OPTIONS_H
#define VOFS_FUSE_OPTIONS_H

#include "base/error.h"

#include <stdbool.h>

struct mount_options {
    bool read_only;
    bool salvages;    /* shows a store even if it has lost records */
    bool forgets;     /* keeps no history */
    char *for_kernel; /* the list for libfuse; to be freed, even after a failure */
};

/* The list is separated by commas. A backslash lets the next character stand for itself. */
int options_parse(const char *list, const char *image, struct mount_options *options,
                  struct error *error);

#endif
