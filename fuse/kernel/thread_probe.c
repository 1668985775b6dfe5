#include "fuse/kernel/thread_probe.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

void thread_probe_begin(struct thread_probe *probe)
{
    if (readlink("/proc/thread-self", probe->thread, sizeof probe->thread - 1) < 0)
        probe->thread[0] = '\0';
    probe->has_begun = true;
}

bool thread_is_blocked(const struct thread_probe *probe)
{
    char path[sizeof "/proc//stat" + sizeof probe->thread];
    char line[64] = "";
    if (!probe->has_begun || probe->thread[0] == '\0')
        return probe->has_begun;
    snprintf(path, sizeof path, "/proc/%s/stat", probe->thread);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return true;
    const char *name_end = read(fd, line, sizeof line - 1) > 0 ? strrchr(line, ')') : NULL;
    close(fd);
    return !name_end || strncmp(name_end, ") D", 3) == 0;
}
