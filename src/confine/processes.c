#include "src/confine/processes.h"

#include "base/buffer.h"
#include "base/text.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <unistd.h>

enum {
    NAME_BYTES = 16,
    NAMES_SHOWN = 5,
};

struct process {
    uint64_t id;
    uint64_t parent;
    uint64_t start_time; /* distinguishes it from a later process with the same id */
    char name[NAME_BYTES];
};

pid_t processes_own_id(void)
{
    char id[16] = "";
    return readlink("/proc/self", id, sizeof id - 1) > 0 ? (pid_t)strtol(id, NULL, 10) : -1;
}

/* Reads the process `id` into `*process`. Returns a descriptor of its directory in /proc, which
 * also serves as a pidfd, or -1. */
static int open_process(uint64_t id, struct process *process)
{
    char text[1024];
    snprintf(text, sizeof text, "/proc/%ju", (uintmax_t)id);
    int directory = open(text, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int fd = directory < 0 ? -1 : openat(directory, "stat", O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, text, sizeof text - 1);
    close(fd);
    text[length < 0 ? 0 : length] = '\0';
    /* The name is in parentheses and may hold any byte. After it, proc(5) has the parent in field 4
     * and the start time in field 22. */
    const char *name = strchr(text, '(');
    char *rest = strrchr(text, ')');
    if (!name || !rest) {
        close(directory);
        return -1;
    }
    *rest++ = '\0';
    *process = (struct process){.id = id};
    text_truncate(process->name, sizeof process->name, name + 1);
    for (int number = 2; number <= 22 && rest; number++) {
        const char *field = strsep(&rest, " ");
        if (number == 4 || number == 22)
            *(number == 4 ? &process->parent : &process->start_time) = strtoull(field, NULL, 10);
    }
    return directory;
}

/* Returns all processes, sorted by id. If memory runs out, some are missing. */
static struct buffer list_all(void)
{
    struct buffer all = {0};
    DIR *listing = opendir("/proc");
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        struct process process;
        uint64_t id = strtoull(entry->d_name, NULL, 10);
        int directory = id > 0 ? open_process(id, &process) : -1;
        if (directory >= 0) {
            (void)buffer_append(&all, &process, sizeof process);
            close(directory);
        }
    }
    if (listing)
        closedir(listing);
    buffer_sort(&all, sizeof(struct process));
    return all;
}

/* The number of steps is limited because the list was not made in one instant, so reused ids could
 * form a cycle. */
static bool descends(const struct buffer *all, const struct process *process, pid_t ancestor)
{
    for (size_t steps = all->length / sizeof *process; process && steps > 0; steps--) {
        if (process->parent == (uint64_t)ancestor)
            return true;
        const struct process *parent = buffer_find(all, sizeof *process, process->parent);
        process = parent && parent->start_time <= process->start_time ? parent : NULL;
    }
    return false;
}

void processes_signal(pid_t ancestor, int signal)
{
    struct buffer all = list_all();
    const struct process *items = all.data;
    for (size_t i = 0; i < all.length / sizeof *items; i++) {
        struct process now;
        int directory = descends(&all, &items[i], ancestor) ? open_process(items[i].id, &now) : -1;
        if (directory < 0)
            continue;
        if (now.start_time == items[i].start_time)
            (void)pidfd_send_signal(directory, signal, NULL, 0);
        close(directory);
    }
    buffer_free(&all);
}

struct process_names processes_name(pid_t ancestor)
{
    struct process_names names = {""};
    struct buffer all = list_all();
    const struct process *items = all.data;
    size_t count = 0;
    for (size_t i = 0; i < all.length / sizeof *items; i++) {
        size_t length = strlen(names.text);
        if (descends(&all, &items[i], ancestor) && count++ < NAMES_SHOWN)
            snprintf(names.text + length, sizeof names.text - length, "%s%s (%ju)",
                     length > 0 ? ", " : "", items[i].name, (uintmax_t)items[i].id);
    }
    size_t length = strlen(names.text);
    if (count > NAMES_SHOWN)
        snprintf(names.text + length, sizeof names.text - length, " and %zu more",
                 count - NAMES_SHOWN);
    buffer_free(&all);
    return names;
}
