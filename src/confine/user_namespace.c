#include "src/confine/user_namespace.h"

#include "base/buffer.h"

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    CAPABILITIES_MAX = 64
};

static int write_setting(int process, const char *name, const void *text, size_t length)
{
    int fd = openat(process, name, O_WRONLY | O_CLOEXEC);
    int result = fd < 0 || write(fd, text, length) < 0 ? -errno : 0;
    if (fd >= 0)
        close(fd);
    return result;
}

static int map_one(int child, const char *map, unsigned id)
{
    char line[32];
    return write_setting(child, map, line, (size_t)snprintf(line, sizeof line, "%u %u 1", id, id));
}

/* Maps every id that our own namespace has. In a container, those may be only some ranges. */
static int map_all(int child, const char *map)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/%s", map);
    FILE *own = fopen(path, "re");
    if (!own)
        return -errno;
    struct buffer lines = {0};
    int result = 0;
    for (unsigned first, count; result == 0 && fscanf(own, "%u %*u %u", &first, &count) == 2;) {
        char line[48];
        int length = snprintf(line, sizeof line, "%u %u %u\n", first, first, count);
        result = buffer_append(&lines, line, (size_t)length);
    }
    fclose(own);
    if (result == 0)
        result = write_setting(child, map, lines.data, lines.length);
    buffer_free(&lines);
    return result;
}

int user_namespace_map_ids(int child)
{
    if (geteuid() == 0) {
        int result = map_all(child, "uid_map");
        return result < 0 ? result : map_all(child, "gid_map");
    }
    int result = write_setting(child, "setgroups", "deny", strlen("deny"));
    if (result == 0)
        result = map_one(child, "uid_map", geteuid());
    return result < 0 ? result : map_one(child, "gid_map", getegid());
}

uint64_t capabilities_get_bounds(void)
{
    uint64_t bounds = 0;
    for (unsigned long i = 0; i < CAPABILITIES_MAX; i++)
        bounds |= (uint64_t)(prctl(PR_CAPBSET_READ, i) == 1) << i;
    return bounds;
}

int capabilities_set_bounds(uint64_t bounds)
{
    uint64_t excess = capabilities_get_bounds() & ~bounds;
    for (unsigned long i = 0; i < CAPABILITIES_MAX; i++)
        if ((excess >> i & 1) && prctl(PR_CAPBSET_DROP, i) < 0)
            return -errno;
    return 0;
}
