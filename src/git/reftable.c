#include "src/git/reftable.h"

#include "src/git/checkout.h"

#include <time.h>

#define TABLE_LIST "reftable/tables.list"

static void write_text(struct repo *repo, const char *directory, const char *name, const char *text)
{
    repo_write(repo, repo_format(repo, "%s/%s", directory, name), 0, text, strlen(text));
}

/* Makes the loser's tables those of a locked worktree that has no files. git keeps every commit in
 * the reflog of a worktree's HEAD, and can list that reflog. */
static void rescue_tables(struct repo *repo, enum fs_side loser, const char *prefix, size_t number)
{
    char *list = repo_read(repo, loser, repo_format(repo, "%s" TABLE_LIST, prefix), 0, NULL);
    if (!list)
        return;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    const char *directory = repo_format(repo, "worktrees/vofs-%lld-%ld-%zu", (long long)now.tv_sec,
                                        now.tv_nsec, number);
    write_text(repo, directory, TABLE_LIST, list);
    write_text(repo, directory, "HEAD", "ref: refs/heads/.invalid\n");
    write_text(repo, directory, "commondir", "../..\n");
    write_text(repo, directory, "gitdir", "/nonexistent/.git\n");
    write_text(repo, directory, "locked",
               "keeps the commits of a side that vofs could not merge\n");
    for (const char *table; (table = strsep(&list, "\n"));)
        if (table[0] && table[0] != '.' && !strchr(table, '/'))
            repo_take(repo, loser, repo_format(repo, "%sreftable/%s", prefix, table),
                      repo_format(repo, "%s/reftable/%s", directory, table));
    plan_note(repo->plan, repo_path(repo, SIDE_TRANSACTION, "reftable"),
              "the commits of %s are kept; 'git reflog %s/HEAD' lists them", side_title(loser),
              directory);
}

bool reftable_settle(struct repo *repo, struct buffer *checkouts)
{
    bool ours = repo_has_changed(repo, SIDE_TRANSACTION, "reftable");
    bool live = repo_has_changed(repo, SIDE_LIVE, "reftable");
    if (!ours && !live)
        return false;
    repo->needs_are_unknown = true;
    repo_guard(repo, SIDE_TRANSACTION, TABLE_LIST);
    if (ours)
        repo_guard(repo, SIDE_LIVE, TABLE_LIST);
    struct checkout *all = checkouts->data;
    size_t count = checkouts->length / sizeof *all;
    bool is_contested = ours && live;
    for (size_t i = 0; i < count; i++)
        is_contested |= all[i].has_moved[SIDE_TRANSACTION] && all[i].has_moved[SIDE_LIVE];
    if (!is_contested)
        return false;
    plan_explain(repo->plan, repo_path(repo, SIDE_TRANSACTION, "reftable"),
                 "git's work is not merged: libgit2 cannot read reftables");
    enum fs_side chosen = repo_choose(repo, "reftable", "both sides have worked with git here");
    enum fs_side winner = chosen == SIDE_BASE ? SIDE_LIVE : chosen;
    for (size_t i = 0; i < count; i++) {
        const char *tables = repo_format(repo, "%sreftable", all[i].prefix);
        if (!all[i].head->values[SIDE_TRANSACTION] || !all[i].head->values[SIDE_LIVE]) {
            checkout_settle(repo, &all[i]);
            continue;
        }
        repo_guard(repo, SIDE_TRANSACTION, all[i].index);
        checkout_give_to(repo, &all[i], winner);
        repo_step(repo, VERB_KEEP, winner, tables);
        if (chosen != SIDE_BASE && repo_has_changed(repo, opposite(winner), tables))
            rescue_tables(repo, opposite(winner), all[i].prefix, i);
    }
    return true;
}
