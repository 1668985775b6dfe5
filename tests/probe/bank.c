/* Tellers move amounts between account files, each move in a transaction, and an auditor adds them
 * up in snapshots. Each teller also counts its moves, in the same transactions. */
#include "tests/probe/probe.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>

enum {
    ACCOUNTS = 12,
    TELLERS = 8,
    OPENING_BALANCE = 1000,
};

static const char *mount;
static _Atomic uint64_t conflicts;
static _Atomic uint64_t audits;

struct teller {
    pthread_t thread;
    struct random random;
    uint32_t number;
    int64_t moves; /* moves whose commit has returned */
};

/* Returns `succeeded`. The daemon may die at any call, which ends the work but is no fault. Any
 * other failure ends the program. */
static bool holds(bool succeeded, const char *what)
{
    if (!succeeded && !is_from_dead_daemon(mount))
        must(false, what);
    return succeeded;
}

static bool load(struct path path, int64_t *value)
{
    char text[32] = "";
    int fd = open(path.text, O_RDONLY);
    bool loaded =
        holds(fd >= 0, path.text) && holds(read(fd, text, sizeof text - 1) > 0, path.text);
    close(fd);
    *value = strtoll(text, NULL, 10);
    return loaded;
}

static bool save(struct path path, int64_t value)
{
    int fd = open(path.text, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    bool saved =
        holds(fd >= 0, path.text) && holds(dprintf(fd, "%" PRId64 "\n", value) > 0, path.text);
    close(fd);
    return saved;
}

static bool add(const char *transaction, const char *kind, uint32_t number, int64_t amount)
{
    struct path path = path_of("%s/.vofs/txn/%s/%s%" PRIu32, mount, transaction, kind, number);
    int64_t value;
    return load(path, &value) && save(path, value + amount);
}

static void *tell(void *context)
{
    struct teller *teller = context;
    struct path name = path_of("teller%" PRIu32, teller->number);
    for (;;) {
        uint32_t from = random_below(&teller->random, ACCOUNTS);
        uint32_t to = random_below(&teller->random, ACCOUNTS);
        int64_t amount = random_below(&teller->random, 500);
        for (bool is_done = false; !is_done; conflicts += !is_done) {
            if (!holds(send_command(mount, "begin", name.text), "begin") ||
                !add(name.text, "account", from, -amount) ||
                !add(name.text, "account", to, amount) ||
                !add(name.text, "moves", teller->number, 1))
                return NULL;
            is_done = send_command(mount, "commit", name.text);
            if (!is_done &&
                !holds(errno == EBUSY && send_command(mount, "abort", name.text), "commit"))
                return NULL;
        }
        teller->moves++;
    }
}

static bool is_balanced(const char *directory)
{
    int64_t total = 0;
    for (uint32_t i = 0; i < ACCOUNTS; i++) {
        int64_t balance;
        if (!load(path_of("%s/account%" PRIu32, directory, i), &balance))
            return false;
        total += balance;
    }
    expect(total == (int64_t)ACCOUNTS * OPENING_BALANCE, "%s has %" PRId64, directory, total);
    return true;
}

static void audit_on(void)
{
    (void)send_command(mount, "drop", "audit");
    while (holds(send_command(mount, "snapshot", "audit"), "snapshot") &&
           is_balanced(path_of("%s/.vofs/snapshots/audit", mount).text) &&
           holds(send_command(mount, "drop", "audit"), "drop"))
        audits++;
}

static void open_accounts(const char *ledger)
{
    for (uint32_t i = 0; i < ACCOUNTS; i++)
        save(path_of("%s/account%" PRIu32, mount, i), OPENING_BALANCE);
    for (uint32_t i = 0; i < TELLERS; i++) {
        save(path_of("%s/moves%" PRIu32, mount, i), 0);
        save(path_of("%s/%" PRIu32, ledger, i), 0);
    }
    must(send_command(mount, "snapshot", "audit"), "snapshot");
}

/* bank MOUNT LEDGER SEED: checks what the last run left, says "open", and works until the daemon
 * dies. The ledger is a directory outside the mount. Prints its moves, conflicts and audits. */
void probe_bank(char **words)
{
    struct teller tellers[TELLERS];
    int64_t moves = 0;
    mount = words[0];
    if (mkdir(words[1], 0755) == 0)
        open_accounts(words[1]);
    expect(is_balanced(mount), "the daemon is dead");
    for (uint32_t i = 0; i < TELLERS; i++) {
        int64_t promised = 0;
        tellers[i] = (struct teller){.random = {number(words[2]) * TELLERS + i}, .number = i};
        expect(load(path_of("%s/%" PRIu32, words[1], i), &promised) &&
                   load(path_of("%s/moves%" PRIu32, mount, i), &tellers[i].moves) &&
                   (tellers[i].moves == promised || tellers[i].moves == promised + 1),
               "teller %" PRIu32 " has %" PRId64 " moves of %" PRId64, i, tellers[i].moves,
               promised);
        moves -= tellers[i].moves;
    }
    dprintf(STDOUT_FILENO, "open\n");
    for (uint32_t i = 0; i < TELLERS; i++)
        expect(pthread_create(&tellers[i].thread, NULL, tell, &tellers[i]) == 0, "no thread");
    audit_on();
    for (uint32_t i = 0; i < TELLERS; i++) {
        pthread_join(tellers[i].thread, NULL);
        save(path_of("%s/%" PRIu32, words[1], i), tellers[i].moves);
        moves += tellers[i].moves;
    }
    printf("%" PRId64 " %" PRIu64 " %" PRIu64 "\n", moves, (uint64_t)conflicts, (uint64_t)audits);
}
