#include "src/review/git_summary.h"

#include "base/arith.h"
#include "base/text.h"
#include "src/cli/terminal.h"
#include "src/review/git_news.h"
#include "src/review/git_path.h"
#include "src/review/wording.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    REPOSITORIES_READ_MAX = 20
};

#define INDENT "    "

struct repository {
    char *directory;
    struct tally tally;      /* of the counted changes */
    struct buffer ref_names; /* of the changed files that are refs, each with its NUL */
    bool is_new, is_repacked, is_counted;
    bool is_unsafe; /* reading it could lead elsewhere, or wait for ever at a FIFO */
    struct git_news news;
};

static struct repository *repository_at(const struct git_summary *summary, size_t index)
{
    return index < summary->repositories.length / sizeof(void *)
               ? ((struct repository **)summary->repositories.data)[index]
               : NULL;
}

static int compare_directories(const void *a, const void *b)
{
    return strcmp(((const struct repository *)a)->directory,
                  ((const struct repository *)b)->directory);
}

static struct repository *find_or_add(struct git_summary *summary, const char *path, size_t length)
{
    struct repository key = {.directory = strndup(path, length)};
    struct repository **found =
        key.directory ? tfind(&key, &summary->by_directory, compare_directories) : NULL;
    struct repository *added = key.directory && !found ? malloc(sizeof *added) : NULL;
    if (added && buffer_append(&summary->repositories, &added, sizeof(void *)) == 0) {
        *added = key;
        return tsearch(added, &summary->by_directory, compare_directories) ? added : NULL;
    }
    free(added);
    free(key.directory);
    return found ? *found : NULL;
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static int add_path(struct git_summary *summary, const struct change *change, const char *whole,
                    bool is_counted)
{
    struct git_path path = git_path_parse(whole);
    if (path.top_length == 0)
        return 0;
    struct repository *repository = find_or_add(summary, whole, path.directory_length);
    if (!repository)
        return -ENOMEM;
    mode_t mode = change->item->new.mode;
    bool is_odd = mode != 0 && !S_ISREG(mode) && !S_ISDIR(mode);
    repository->is_unsafe |= (is_odd && !starts_with(path.name, "hooks/")) ||
                             strcmp(path.name, "commondir") == 0 ||
                             strcmp(path.name, "objects/info/alternates") == 0;
    if (change_is_directory(change) && change->kind != CHANGE_MOVED)
        return 0;
    repository->is_new |= change->kind == CHANGE_ADDED && strcmp(path.name, "HEAD") == 0;
    if (is_counted) {
        struct tally one = tally_of(change);
        tally_add(&repository->tally, &one);
        repository->is_counted = true;
    }
    repository->is_repacked |= strcmp(path.name, "packed-refs") == 0;
    return strcmp(path.name, "HEAD") == 0 || starts_with(path.name, "refs/")
               ? buffer_append_text(&repository->ref_names, path.name)
               : 0;
}

int git_summary_add(struct git_summary *summary, const struct change *change, bool is_counted)
{
    int result = add_path(summary, change, change->item->path, is_counted);
    return result == 0 && change->item->new_path
               ? add_path(summary, change, change->item->new_path, false)
               : result;
}

static void free_repository(struct repository *repository)
{
    free(repository->directory);
    buffer_free(&repository->ref_names);
    git_news_free(&repository->news);
    free(repository);
}

static void keep(void *repository)
{
}

static void read_news(struct repository *repository, char *const views[2])
{
    char *directories[2];
    for (size_t i = 0; i < 2; i++)
        if (asprintf(&directories[i], "%s/%s", views[i], repository->directory) < 0)
            directories[i] = NULL;
    if (directories[0] && directories[1])
        git_news_read(directories, &repository->ref_names, repository->is_repacked,
                      &repository->news);
    free(directories[0]);
    free(directories[1]);
}

void git_summary_read(struct git_summary *summary, char *const views[2])
{
    struct repository **all = summary->repositories.data;
    size_t kept = 0;
    tdestroy(summary->by_directory, keep);
    summary->by_directory = NULL;
    for (size_t i = 0; i < summary->repositories.length / sizeof(void *); i++) {
        struct repository *one = all[i];
        if (!one->is_counted) {
            free_repository(one);
            continue;
        }
        all[kept++] = one;
        if (views[0] && views[1] && kept <= REPOSITORIES_READ_MAX && !one->is_unsafe &&
            (one->ref_names.length > 0 || one->is_repacked))
            read_news(one, views);
    }
    summary->repositories.length = kept * sizeof(void *);
}

void git_summary_free(struct git_summary *summary)
{
    tdestroy(summary->by_directory, keep);
    for (size_t i = 0; repository_at(summary, i); i++)
        free_repository(repository_at(summary, i));
    buffer_free(&summary->repositories);
}

/* --- Printing --- */

static size_t count_of(const struct buffer *lines)
{
    return lines->length / sizeof(struct news_line);
}

static size_t rows_of(const struct repository *repository)
{
    return 1 + count_of(&repository->news.refs) + count_of(&repository->news.commits);
}

size_t git_summary_rows(const struct git_summary *summary)
{
    size_t rows = 0;
    for (size_t i = 0; repository_at(summary, i); i++)
        rows += rows_of(repository_at(summary, i));
    return rows;
}

static void print_heading(FILE *out, const struct repository *repository)
{
    size_t commits = count_of(&repository->news.commits);
    put_letter(out, repository->is_new ? CHANGE_ADDED : CHANGE_EDITED);
    put_directory(out, repository->directory, strlen(repository->directory));
    if (commits > 0) {
        fputs(repository->news.has_more_commits ? ", over " : ", ", out);
        put_count(out, commits, "new commit", "new commits");
    }
    fputs(", ", out);
    put_count(out, tally_files(&repository->tally), "file", "files");
    fputs(repository->is_new ? "\n" : " written\n", out);
}

static void print_line(FILE *out, const struct news_line *line)
{
    char text[sizeof line->text];
    size_t room = excess_u64(terminal_size().columns, strlen(INDENT) + sizeof line->id);
    text_truncate(text, line->id[0] ? min_u64(max_u64(room, 20), sizeof text) : sizeof text,
                  line->text);
    fputs(INDENT, out);
    if (line->id[0])
        fprintf(out, "%s%s%s ", colour(COLOUR_YELLOW), line->id, colour(COLOUR_NONE));
    fputs(line->is_loss ? colour(COLOUR_RED) : "", out);
    text_put_escaped(out, text, strlen(text));
    fprintf(out, "%s\n", line->is_loss ? colour(COLOUR_NONE) : "");
}

/* Prints up to `rows` of the refs that are losses, or of the others. Returns how many. */
static size_t print_refs(FILE *out, const struct git_news *news, bool are_losses, size_t rows)
{
    const struct news_line *refs = news->refs.data;
    size_t printed = 0;
    for (size_t i = 0; i < count_of(&news->refs) && printed < rows; i++)
        if (refs[i].is_loss == are_losses) {
            print_line(out, &refs[i]);
            printed++;
        }
    return printed;
}

static void print_news(FILE *out, const struct git_news *news, size_t rows)
{
    const struct news_line *commits = news->commits.data;
    size_t ref_count = count_of(&news->refs), commit_count = count_of(&news->commits);
    bool is_cut = ref_count + commit_count > rows;
    rows -= is_cut;
    size_t refs_shown = print_refs(out, news, true, rows);
    rows -= refs_shown;
    size_t commits_shown = min_u64(commit_count, rows - min_u64(ref_count - refs_shown, rows / 3));
    for (size_t i = 1; i <= commits_shown; i++)
        print_line(out, &commits[commit_count - i]);
    refs_shown += print_refs(out, news, false, rows - commits_shown);
    if (!is_cut)
        return;
    fputs(INDENT "and ", out);
    if (commits_shown < commit_count)
        put_count(out, commit_count - commits_shown, "more commit", "more commits");
    fputs(commits_shown < commit_count && refs_shown < ref_count ? " and " : "", out);
    if (refs_shown < ref_count)
        put_count(out, ref_count - refs_shown, "more ref", "more refs");
    fputc('\n', out);
}

void git_summary_print(FILE *out, const struct git_summary *summary, size_t rows)
{
    size_t count = summary->repositories.length / sizeof(void *);
    bool fits = git_summary_rows(summary) <= rows;
    for (size_t i = 0; i < count; i++) {
        if (rows == 1 && count - i > 1) {
            put_letter(out, CHANGE_EDITED);
            put_count(out, count - i, "", i > 0 ? "more git repositories" : "git repositories");
            fputc('\n', out);
            return;
        }
        const struct repository *repository = repository_at(summary, i);
        size_t share = min_u64(rows_of(repository), fits ? rows : max_u64(rows / (count - i), 1));
        print_heading(out, repository);
        if (share > 1)
            print_news(out, &repository->news, share - 1);
        rows -= share;
    }
}
