#include "fuse/options.h"

#include "base/arith.h"
#include "base/text.h"

#include <errno.h>
#include <fuse_opt.h>
#include <stdlib.h>
#include <string.h>

#define FSNAME "fsname="
#define HISTORY "history="

static const char *const passed_on[] = {"ro",   "rw",     "allow_other", "dev",    "nodev",
                                        "suid", "nosuid", "exec",        "noexec", "sync"};

/* What mount(8) hands on from fstab. Reads never change atime in any case. */
static const char *const ignored[] = {"",         "defaults", "auto",      "noauto", "user",
                                      "users",    "nouser",   "nofail",    "async",  "_netdev",
                                      "relatime", "noatime",  "nodiratime"};

static bool is_among(const char *option, const char *const *list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(option, list[i]) == 0)
            return true;
    return false;
}

/* Copies one option to `option`, and returns the rest of the list, or NULL after the last. */
static const char *next_option(const char *list, char *option)
{
    for (; *list != '\0' && *list != ','; list++) {
        if (list[0] == '\\' && list[1] != '\0')
            list++;
        *option++ = *list;
    }
    *option = '\0';
    return *list == ',' ? list + 1 : NULL;
}

static int take(const char *option, struct mount_options *options, struct error *error)
{
    if (is_among(option, ignored, COUNT_OF(ignored)) || strncmp(option, "x-", 2) == 0)
        return 0;
    if (strcmp(option, "salvage") == 0) {
        options->salvages = true;
        return 0;
    }
    if (strncmp(option, HISTORY, strlen(HISTORY)) == 0) {
        options->forgets = strcmp(option, HISTORY "off") == 0;
        return options->forgets || strcmp(option, HISTORY "on") == 0
                   ? 0
                   : error_set(error, -EINVAL, "the mount option 'history' takes on or off");
    }
    if (strcmp(option, FSNAME) == 0)
        return error_set(error, -EINVAL, "the mount option 'fsname' needs a name");
    if (!is_among(option, passed_on, COUNT_OF(passed_on)) &&
        strncmp(option, FSNAME, strlen(FSNAME)) != 0)
        return error_set(error, -EINVAL, "unknown mount option '%s'; 'man vofs' lists them",
                         text_is_printable(option) ? option : "?");
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0)
        options->read_only = strcmp(option, "ro") == 0;
    return fuse_opt_add_opt_escaped(&options->for_kernel, option) == 0 ? 0 : -ENOMEM;
}

int options_parse(const char *list, const char *image, struct mount_options *options,
                  struct error *error)
{
    *options = (struct mount_options){.for_kernel = strdup("default_permissions,subtype=vofs")};
    size_t size = sizeof FSNAME + strlen(image) + strlen(list);
    char *option = malloc(size);
    int result = -ENOMEM;
    if (option && options->for_kernel) {
        snprintf(option, size, FSNAME "%s", image);
        result = take(option, options, error);
    }
    while (result == 0 && list) {
        list = next_option(list, option);
        result = take(option, options, error);
    }
    free(option);
    return result == 0 && options->salvages ? take("ro", options, error) : result;
}
