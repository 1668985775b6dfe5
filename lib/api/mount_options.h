/* Every mount option, for the daemon's parser and for the command's help and completion. Not
 * exported. */
#ifndef VOFS_API_MOUNT_OPTIONS_H
#define VOFS_API_MOUNT_OPTIONS_H

/* What the daemon does with an option. fuse/process/options.c has a case for each. */
enum mount_option_kind {
    MOUNT_IGNORED,
    MOUNT_SALVAGE,
    MOUNT_HISTORY,
    MOUNT_GROW,
    MOUNT_CONTAINER,
    MOUNT_PASSFILE,
    MOUNT_UID,
    MOUNT_GID,
    MOUNT_MIRROR,
    MOUNT_MIRROR_KEY,
    MOUNT_MIRROR_MODE,
    MOUNT_MIRROR_TIMEOUT,
    MOUNT_FORECAST,
    MOUNT_RETENTION,
    MOUNT_SLOPPY,
    MOUNT_SYMFOLLOW,
    MOUNT_NOSYMFOLLOW,
    /* The rest are passed on to the kernel, and the daemon also acts on some. */
    MOUNT_FOR_KERNEL,
    MOUNT_SELINUX, /* its value may be in double quotes, and then have commas */
    MOUNT_READ_ONLY,
    MOUNT_READ_WRITE,
    MOUNT_SYNC,
    MOUNT_ALLOW_OTHERS,
    MOUNT_MAX_READ,
};

struct mount_option {
    const char *name; /* one that ends in = or - stands for all that start so */
    enum mount_option_kind kind;
    const char *value;   /* what the help calls the value, or "" */
    const char *meaning; /* NULL if the help and completion leave the option out */
};

/* A row without a name ends the table. A new option also goes in man/vofs.1. */
extern const struct mount_option mount_options[];

/* Returns the row for an option as it is typed, with any value, or NULL. */
const struct mount_option *mount_option_find(const char *option);

#endif
