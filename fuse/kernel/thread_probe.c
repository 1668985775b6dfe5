#include "fuse/kernel/thread_probe.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

void watch_begin(struct watch *watch)
{
    if (readlink("/proc/thread-self", watch->thread, sizeof watch->thread - 1) < 0)
        watch->thread[0] = '\0';
    watch->has_begun = true;
}

bool watch_is_blocked(const struct watch *watch)
{
    char path[sizeof "/proc//stat" + sizeof watch->thread];
    char line[64] = "";
    if (!watch->has_begun || watch->thread[0] == '\0')
        return watch->has_begun;
    snprintf(path, sizeof path, "/proc/%s/stat", watch->thread);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return true;
    const char *name_end = read(fd, line, sizeof line - 1) > 0 ? strrchr(line, ')') : NULL;
    close(fd);
    return !name_end || strncmp(name_end, ") D", 3) == 0;
}
