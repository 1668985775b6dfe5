/* What has happened in a git repository from one view to another: the refs that have moved, and the
 * commits that are new. The repository's configuration is not read. */
#ifndef VOFS_SRC_REVIEW_GIT_NEWS_H
#define VOFS_SRC_REVIEW_GIT_NEWS_H

#include "base/buffer.h"

#include <stdbool.h>
#include <stddef.h>

/* A line to show. It is printable, but may have direction characters. */
struct news_line {
    char id[8]; /* the short id of a commit, or "" for a ref */
    char text[248];
    bool is_loss; /* a ref was deleted, or no longer leads to some commits */
};

struct git_news {
    struct buffer refs;    /* struct news_line, by name */
    struct buffer commits; /* struct news_line, each after its parents */
    bool has_more_commits; /* there are too many to read them all */
};

/* Fills `news`, which must be zeroed, from the absolute paths of the old and the new git directory.
 * The old one need not exist. `names` lists the refs to compare, as in src/cli/paths.h; with
 * `compares_all` all others are compared too. Without libgit2 or memory, or if a repository cannot
 * be read, `news` stays empty. */
void git_news_read(char *const directories[2], const struct buffer *names, bool compares_all,
                   struct git_news *news);
/* Frees the lines, and leaves `news` zeroed. */
void git_news_free(struct git_news *news);

#endif
