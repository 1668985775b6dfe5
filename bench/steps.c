/* Long runs of snapshots and commits, each of which replaces one name. */
#include "bench/work.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

struct name {
    char text[64];
};

static struct name name_of(const char *prefix, uint32_t number)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%s%" PRIu32, prefix, number);
    return name;
}

static void give_command(const char *attribute, const char *value)
{
    must(setxattr(".vofs", attribute, value, strlen(value), 0) == 0, attribute);
}

static void replace_name(const char *prefix, uint32_t number)
{
    close_file(open_file(name_of(prefix, number).text, O_WRONLY | O_CREAT | O_EXCL));
    must(number == 0 || unlink(name_of(prefix, number - 1).text) == 0, "unlink");
}

/* Each snapshot also overwrites the one block of the file "common". */
void work_take_snapshots(char **arguments)
{
    uint8_t block[BLOCK_BYTES] = {0};
    must(chdir(arguments[0]) == 0, arguments[0]);
    for (uint32_t i = 0; i < count_of(arguments[1]); i++) {
        int common = open_file("common", O_WRONLY | O_CREAT);
        memcpy(block, &i, sizeof i);
        write_at(common, block, sizeof block, 0);
        close_file(common);
        replace_name("name-", i);
        give_command("user.vofs.snapshot", name_of("step-", i).text);
    }
}

void work_drop_snapshots(char **arguments)
{
    struct tally drops = {0};
    must(chdir(arguments[0]) == 0, arguments[0]);
    for (uint32_t i = 0; i < count_of(arguments[1]); i++) {
        double start_s = now_s();
        give_command("user.vofs.drop", name_of("step-", i).text);
        tally_add(&drops, start_s);
    }
    tell("seconds", drops.total_s);
    tell("worst", drops.worst_s);
}

/* Runs COUNT transactions, numbered from FIRST, and times only their commits. */
void work_commits(char **arguments)
{
    struct tally commits = {0};
    uint32_t first = (uint32_t)number_of(arguments[1]);
    must(chdir(arguments[0]) == 0, arguments[0]);
    for (uint32_t i = first; i < first + count_of(arguments[2]); i++) {
        give_command("user.vofs.begin", "step");
        replace_name(".vofs/txn/step/name-", i);
        double start_s = now_s();
        give_command("user.vofs.commit", "step");
        tally_add(&commits, start_s);
    }
    tell("seconds", commits.total_s / (double)commits.count);
}
