/* Programs that use files right after a commit, while the daemon is still making the event calls
 * for that commit. */
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>

static void put(struct path path, const char *text)
{
    int fd = open(path.text, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    must(fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text) && close(fd) == 0,
         path.text);
}

static void check_holds(struct path path, const char *text)
{
    char bytes[16] = "";
    int fd = open(path.text, O_RDONLY);
    must(text ? fd >= 0 && read(fd, bytes, sizeof bytes - 1) >= 0 : fd < 0 && errno == ENOENT,
         path.text);
    expect(!text || strcmp(bytes, text) == 0, "%s has '%s'", path.text, bytes);
    if (fd >= 0)
        close(fd);
}

static void commit_changes(const char *mount, uint64_t round)
{
    struct path work = path_of("%s/.vofs/txn/work/d", mount);
    put(path_of("%s/d/deleted", mount), "old");
    put(path_of("%s/d/source", mount), "moved");
    must(send_command(mount, "begin", "work"), "begin");
    put(path_of("%s/made-%" PRIu64, work.text, round), "made");
    must(unlink(path_of("%s/deleted", work.text).text) == 0 &&
             mkdir(path_of("%s/directory-%" PRIu64, work.text, round).text, 0755) == 0 &&
             rename(path_of("%s/source", work.text).text,
                    path_of("%s/target-%" PRIu64, work.text, round).text) == 0,
         "change");
    must(send_command(mount, "commit", "work"), "commit");
}

/* overtake MOUNT ROUNDS */
void probe_overtake(char **words)
{
    const char *mount = words[0];
    struct path deleted = path_of("%s/d/deleted", mount);
    struct random random = {1};
    for (uint64_t round = 0; round < number(words[1]); round++) {
        commit_changes(mount, round);
        for (uint32_t looks = random_below(&random, 100); looks > 0; looks--) {
            check_holds(path_of("%s/d/made-%" PRIu64, mount, round), "made");
            check_holds(path_of("%s/d/target-%" PRIu64, mount, round), "moved");
            check_holds(path_of("%s/d/source", mount), NULL);
            check_holds(deleted, NULL);
            put(deleted, "anew");
            put(path_of("%s/d/directory-%" PRIu64 "/f", mount, round), "inside");
            check_holds(deleted, "anew");
            must(unlink(deleted.text) == 0, "unlink");
        }
    }
}

static atomic_bool has_committed;

static void *enter_when_there(void *path)
{
    struct path here;
    while (chdir(path) < 0)
        continue;
    for (bool is_last = false; !is_last;) {
        is_last = has_committed;
        must(getcwd(here.text, sizeof here.text) != NULL, "getcwd");
        expect(strcmp(here.text, path) == 0, "it works in %s", here.text);
    }
    return NULL;
}

/* enter MOUNT ROUNDS: a program enters a directory the moment that a commit makes it, and keeps
 * asking for its path. The mount's path must be absolute. */
void probe_enter(char **words)
{
    for (uint64_t round = 0; round < number(words[1]); round++) {
        struct path made = path_of("%s/%" PRIu64, words[0], round);
        pthread_t thread;
        must(send_command(words[0], "begin", "work"), "begin");
        must(mkdir(path_of("%s/.vofs/txn/work/%" PRIu64, words[0], round).text, 0755) == 0,
             "mkdir");
        has_committed = false;
        expect(pthread_create(&thread, NULL, enter_when_there, made.text) == 0, "no thread");
        must(send_command(words[0], "commit", "work"), "commit");
        has_committed = true;
        pthread_join(thread, NULL);
    }
}

/* exchange PATH PATH */
void probe_exchange(char **words)
{
    must(renameat2(AT_FDCWD, words[0], AT_FDCWD, words[1], RENAME_EXCHANGE) == 0, "exchange");
}
