/* The mount options, as given after -o. lib/api/mount_options.c has the table of them. */
#ifndef VOFS_FUSE_PROCESS_OPTIONS_H
#define VOFS_FUSE_PROCESS_OPTIONS_H

#include "base/error.h"
#include "fs/fs.h"
#include "mirror/config.h"

#include <limits.h>

struct mount_options {
    bool read_only;
    bool salvages;               /* shows a store even if it has lost records */
    bool history_is_off;         /* keeps no history */
    bool grows;                  /* the store manages its space */
    bool syncs_names;            /* a change to a directory is durable when it returns */
    bool admits_others;          /* allow_other or allow_root */
    bool refuses_symlinks;       /* nosymfollow */
    uint32_t max_read;           /* or 0 */
    struct fs_owner shown_owner; /* uid= and gid=; each is NO_ID if not given */
    struct media_policy policy;
    char passfile[PATH_MAX];     /* or empty */
    struct mirror_config mirror; /* its host is empty if there is none; main.c loads its key */
    char mirror_key[PATH_MAX];
    char container[STORE_NAME_MAX + 1];
    char *for_kernel; /* the list for libfuse; to be freed, even after a failure */
};

/* Parses a list that is separated by commas. A comma within a value has a backslash before it, or
 * for an SELinux context is in double quotes. Returns 0, -EINVAL with a message, or -ENOMEM. */
int options_parse(const char *list, const char *image, struct mount_options *options,
                  struct error *error);
/* Adds the option ro. Returns 0 or -ENOMEM. */
int options_make_read_only(struct mount_options *options);
/* Adds the option nosuid, which overrides any earlier suid. Returns 0 or -ENOMEM. */
int options_ignore_set_ids(struct mount_options *options);

#endif
