#include "bench/work.h"

#include <stdio.h>
#include <string.h>

static const struct workload {
    const char *name;
    const char *usage;
    int argument_count;
    bool takes_more;
    void (*run)(char **arguments);
} workloads[] = {
    {"write", "FILE MIB", 2, false, work_write},
    {"read", "FILE", 1, false, work_read},
    {"random-read", "FILE COUNT SEED", 3, false, work_random_read},
    {"overwrite", "FILE COUNT SEED", 3, false, work_overwrite},
    {"append", "FILE COUNT", 2, false, work_append},
    {"probe", "FILE SECONDS", 2, false, work_probe},
    {"make", "DIR FILES PER_DIR BYTES", 4, false, work_make},
    {"change", "DIR FILES PER_DIR COUNT BYTES SEED", 6, false, work_change},
    {"look-up", "DIR FILES PER_DIR", 3, false, work_look_up},
    {"list", "DIR FILES PER_DIR", 3, false, work_list},
    {"operate", "DIR FILES PER_DIR COUNT SEED", 5, false, work_operate},
    {"source", "DIR FILES TOTAL_BYTES PER_DIR", 4, false, work_source},
    {"time", "COMMAND...", 1, true, work_time},
    {"time-on-terminal", "COMMAND...", 1, true, work_time_on_terminal},
    {"time-durable", "DIR HOST_DIR COMMAND...", 3, true, work_time_durable},
    {"snapshots", "MOUNT COUNT", 2, false, work_snapshots},
    {"take-snapshots", "MOUNT COUNT", 2, false, work_take_snapshots},
    {"drop-snapshots", "MOUNT COUNT", 2, false, work_drop_snapshots},
    {"commits", "MOUNT FIRST COUNT", 3, false, work_commits},
    {"beside-fsync", "FILE_TO_READ FILE_TO_WRITE MIB COUNT", 4, false, work_beside_fsync},
    {"fsyncers", "DIR PROCESSES COUNT", 3, false, work_fsyncers},
};

int main(int argc, char **argv)
{
    for (size_t i = 0; argc > 1 && i < COUNT_OF(workloads); i++) {
        const struct workload *workload = &workloads[i];
        int excess = argc - 2 - workload->argument_count;
        if (strcmp(argv[1], workload->name) == 0 &&
            (excess == 0 || (excess > 0 && workload->takes_more))) {
            workload->run(argv + 2);
            must(fflush(stdout) == 0, "standard output");
            return 0;
        }
    }
    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        fprintf(stderr, "%s work %s %s\n", i == 0 ? "usage:" : "      ", workloads[i].name,
                workloads[i].usage);
    return 2;
}
