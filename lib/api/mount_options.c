#include "api/mount_options.h"

#include <stdbool.h>
#include <string.h>

const struct mount_option mount_options[] = {
    {"ro", MOUNT_READ_ONLY, "", "write nothing to the image"},
    {"salvage", MOUNT_SALVAGE, "", "read-only, even if the store has lost records"},
    {"history=", MOUNT_HISTORY, "on|off", "keep restore points, or not"},
    {"grow", MOUNT_GROW, "", "enlarge the image as it fills, while the host has room"},
    {"container=", MOUNT_CONTAINER, "NAME", "mount another tree of the image"},
    {"passfile=", MOUNT_PASSFILE, "FILE", "read the passphrase from FILE"},
    {"uid=", MOUNT_UID, "N", "show the store's owner as this user"},
    {"gid=", MOUNT_GID, "N", "show the store's group as this one"},
    {"mirror=", MOUNT_MIRROR, "HOST:PORT", "keep a copy on that mirror"},
    {"mirror_key=", MOUNT_MIRROR_KEY, "KEYFILE", "the key that the mirror has too"},
    {"mirror_mode=", MOUNT_MIRROR_MODE, "default|strict",
     "strict fails a sync that the mirror misses"},
    {"mirror_timeout=", MOUNT_MIRROR_TIMEOUT, "SECONDS", "how long the mirror may stall (5)"},
    {"forecast=", MOUNT_FORECAST, "linear|exponential|off",
     "how errors are taken to grow with age"},
    {"retention=", MOUNT_RETENTION, "DURATION", "how long data must last without power (90d)"},
    {"allow_other", MOUNT_ALLOW_OTHERS, "", "let other users in"},
    {"allow_root", MOUNT_ALLOW_OTHERS, "", "let root in"},
    {"dirsync", MOUNT_SYNC, "", "make each change to a directory durable at once"},
    {"sync", MOUNT_SYNC, "", "make each write durable at once too"},
    {"dev", MOUNT_FOR_KERNEL, "", "let device files work"},
    {"suid", MOUNT_FOR_KERNEL, "", "let set-user-ID and set-group-ID bits work"},
    {"noexec", MOUNT_FOR_KERNEL, "", "let no program be run from it"},
    {"auto_unmount", MOUNT_FOR_KERNEL, "", "unmount if the daemon dies"},
    {"fsname=", MOUNT_FOR_KERNEL, "NAME", "the source that the table of mounts shows"},

    {"rw", MOUNT_READ_WRITE, "", NULL},
    {"nodev", MOUNT_FOR_KERNEL, "", NULL},
    {"nosuid", MOUNT_FOR_KERNEL, "", NULL},
    {"exec", MOUNT_FOR_KERNEL, "", NULL},
    {"async", MOUNT_FOR_KERNEL, "", NULL},
    {"symfollow", MOUNT_SYMFOLLOW, "", NULL},
    {"nosymfollow", MOUNT_NOSYMFOLLOW, "", NULL},
    {"debug", MOUNT_FOR_KERNEL, "", NULL},
    {"subtype=", MOUNT_FOR_KERNEL, "", NULL},
    {"max_read=", MOUNT_MAX_READ, "", NULL},
    {"context=", MOUNT_SELINUX, "", NULL},
    {"fscontext=", MOUNT_SELINUX, "", NULL},
    {"defcontext=", MOUNT_SELINUX, "", NULL},
    {"rootcontext=", MOUNT_SELINUX, "", NULL},
    {"sloppy", MOUNT_SLOPPY, "", NULL},

    /* Meant for mount(8). */
    {"", MOUNT_IGNORED, "", NULL},
    {"defaults", MOUNT_IGNORED, "", NULL},
    {"auto", MOUNT_IGNORED, "", NULL},
    {"noauto", MOUNT_IGNORED, "", NULL},
    {"user", MOUNT_IGNORED, "", NULL},
    {"user=", MOUNT_IGNORED, "", NULL},
    {"users", MOUNT_IGNORED, "", NULL},
    {"nouser", MOUNT_IGNORED, "", NULL},
    {"owner", MOUNT_IGNORED, "", NULL},
    {"group", MOUNT_IGNORED, "", NULL},
    {"nofail", MOUNT_IGNORED, "", NULL},
    {"_netdev", MOUNT_IGNORED, "", NULL},
    {"comment=", MOUNT_IGNORED, "", NULL},
    {"x-", MOUNT_IGNORED, "", NULL},
    {"X-", MOUNT_IGNORED, "", NULL},
    {"silent", MOUNT_IGNORED, "", NULL},
    {"loud", MOUNT_IGNORED, "", NULL},

    /* Always so, or of no effect here. */
    {"default_permissions", MOUNT_IGNORED, "", NULL},
    {"acl", MOUNT_IGNORED, "", NULL},
    {"user_xattr", MOUNT_IGNORED, "", NULL},
    {"discard", MOUNT_IGNORED, "", NULL},
    {"nodiscard", MOUNT_IGNORED, "", NULL},
    {"iversion", MOUNT_IGNORED, "", NULL},
    {"noiversion", MOUNT_IGNORED, "", NULL},
    {"nomand", MOUNT_IGNORED, "", NULL},
    {"auto_cache", MOUNT_IGNORED, "", NULL},
    {"nonempty", MOUNT_IGNORED, "", NULL},
    {"big_writes", MOUNT_IGNORED, "", NULL},
    {"kernel_cache", MOUNT_IGNORED, "", NULL},
    {"use_ino", MOUNT_IGNORED, "", NULL},

    /* No difference, as reading never changes the time of access. */
    {"atime", MOUNT_IGNORED, "", NULL},
    {"noatime", MOUNT_IGNORED, "", NULL},
    {"diratime", MOUNT_IGNORED, "", NULL},
    {"nodiratime", MOUNT_IGNORED, "", NULL},
    {"relatime", MOUNT_IGNORED, "", NULL},
    {"norelatime", MOUNT_IGNORED, "", NULL},
    {"strictatime", MOUNT_IGNORED, "", NULL},
    {"nostrictatime", MOUNT_IGNORED, "", NULL},
    {"lazytime", MOUNT_IGNORED, "", NULL},
    {"nolazytime", MOUNT_IGNORED, "", NULL},
    {0},
};

const struct mount_option *mount_option_find(const char *option)
{
    for (const struct mount_option *row = mount_options; row->name; row++) {
        size_t length = strlen(row->name);
        bool is_prefix = length > 0 && strchr("=-", row->name[length - 1]);
        if (strncmp(option, row->name, is_prefix ? length : length + 1) == 0)
            return row;
    }
    return NULL;
}
