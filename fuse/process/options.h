/* Mount options, as given after -o. */
#ifndef VOFS_FUSE_PROCESS_OPTIONS_H
#define VOFS_FUSE_PROCESS_OPTIONS_H

#include "mirror/client.h"

#include <limits.h>

struct mount_options {
    bool read_only;
    bool salvages;      /* shows a store even if it has lost records */
    bool forgets;       /* keeps no history */
    bool syncs_names;   /* a change to a directory is durable when it returns */
    bool admits_others; /* than the user who mounts */
    bool is_sloppy;     /* passes over unknown options from here on */
    uint32_t max_read;  /* or 0 */
    struct media_policy policy;
    char passfile[PATH_MAX];     /* or empty */
    struct mirror_config mirror; /* without a host if there is none, and at first without its key */
    char mirror_key[PATH_MAX];
    char container[STORE_NAME_MAX + 1];
    char *for_kernel; /* the list for libfuse; to be freed, even after a failure */
};

/* The list is separated by commas. A backslash lets the next character stand for itself. */
int options_parse(const char *list, const char *image, struct mount_options *options,
                  struct error *error);
/* Returns 0 or -ENOMEM. */
int options_make_read_only(struct mount_options *options);

#endif
