#include "src/git/settings.h"

#include "base/arith.h"

/* Whether `added` is whole sections of a configuration, of which `other` has none. */
static bool has_own_sections(const char *added, const char *other)
{
    if (added[0] != '[' || added[strlen(added) - 1] != '\n')
        return false;
    for (const char *line = added; *line; line += strcspn(line, "\n") + 1)
        if (line[0] == '[' && memmem(other, strlen(other), line, strcspn(line, "]\n")))
            return false;
    return true;
}

/* If both sides have only added sections of their own, returns the transaction's. Else NULL. */
static const char *added_sections(const char *const texts[VERSIONS])
{
    const char *base = texts[SIDE_BASE], *ours = texts[SIDE_TRANSACTION], *live = texts[SIDE_LIVE];
    size_t length = base ? strlen(base) : 0;
    if (!base || !ours || !live || strncmp(ours, base, length) != 0 ||
        strncmp(live, base, length) != 0 || !has_own_sections(ours + length, live + length) ||
        !has_own_sections(live + length, ours + length))
        return NULL;
    return ours + length;
}

static void settle_file(struct repo *repo, const char *name)
{
    const char *texts[VERSIONS];
    for (enum fs_side side = SIDE_BASE; side <= SIDE_LIVE; side++)
        texts[side] = repo_read(repo, side, name, 0, NULL);
    enum fs_side keeper = SIDE_LIVE;
    const char *added = NULL;
    if (!same_text(texts[SIDE_TRANSACTION], texts[SIDE_BASE]) &&
        !same_text(texts[SIDE_TRANSACTION], texts[SIDE_LIVE])) {
        if (same_text(texts[SIDE_LIVE], texts[SIDE_BASE]))
            keeper = SIDE_TRANSACTION;
        else if (strcmp(name, "config") != 0 || !(added = added_sections(texts)))
            return;
    }
    repo_step(repo, VERB_KEEP, keeper, name);
    repo_guard(repo, SIDE_TRANSACTION, name);
    if (added || keeper == SIDE_TRANSACTION)
        repo_guard(repo, SIDE_LIVE, name);
    /* Editing the file in place keeps its mode, which may protect a password. */
    if (added)
        repo_write(repo, name, strlen(texts[SIDE_LIVE]), added, strlen(added));
}

void settings_settle(struct repo *repo)
{
    static const char *const names[] = {"config", "config.worktree", "shallow", "info/exclude",
                                        "info/sparse-checkout"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (repo_has_changed(repo, SIDE_TRANSACTION, names[i]) &&
            repo_has_changed(repo, SIDE_LIVE, names[i]))
            settle_file(repo, names[i]);
}
