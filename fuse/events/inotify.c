#include "fuse/events/inotify.h"

#include "base/set.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    KERNEL_MINOR_BITS = 20, /* /proc has devices in the kernel's own form */
    PATH_BYTES = 2 * NAME_MAX + 32,
};

/* Reads the fdinfo of an inotify descriptor. Its lines are like "inotify wd:1 ino:2a sdev:35
 * mask:fce". */
static int read_watches(const char *pid, const char *fd, dev_t device, struct set *numbers)
{
    char path[PATH_BYTES];
    char on_device[32];
    snprintf(path, sizeof path, "/proc/%s/fdinfo/%s", pid, fd);
    snprintf(on_device, sizeof on_device, " sdev:%x ",
             major(device) << KERNEL_MINOR_BITS | minor(device));
    FILE *info = fopen(path, "re");
    if (!info)
        return 0;
    int result = 0;
    for (char line[512]; result >= 0 && fgets(line, sizeof line, info);) {
        const char *ino = strstr(line, on_device) ? strstr(line, " ino:") : NULL;
        uint64_t number = ino ? strtoull(ino + strlen(" ino:"), NULL, 16) : 0;
        if (number != 0)
            result = set_add(numbers, number);
    }
    fclose(info);
    return result < 0 ? result : 0;
}

static int search_process(const char *pid, dev_t device, struct set *numbers)
{
    static const char wanted[] = "anon_inode:inotify";
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%s/fd", pid);
    DIR *descriptors = opendir(path);
    if (!descriptors)
        return 0;
    int result = 0;
    for (const struct dirent *fd; result == 0 && (fd = readdir(descriptors));) {
        char target[sizeof wanted] = "";
        if (readlinkat(dirfd(descriptors), fd->d_name, target, sizeof target) > 0 &&
            memcmp(target, wanted, sizeof wanted) == 0)
            result = read_watches(pid, fd->d_name, device, numbers);
    }
    closedir(descriptors);
    return result;
}

int inotify_list_watched(dev_t device, struct set *numbers)
{
    DIR *processes = opendir("/proc");
    if (!processes)
        return -errno;
    int result = 0;
    for (const struct dirent *process; result == 0 && (process = readdir(processes));)
        if (isdigit((unsigned char)process->d_name[0]))
            result = search_process(process->d_name, device, numbers);
    closedir(processes);
    return result;
}
