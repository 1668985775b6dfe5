/* A line of a reflog is "OLD NEW Name <address> TIME ZONE", then a tab and a message. */
#include "src/git/reflog.h"

#include "base/arith.h"
#include "src/git/paths.h"
#include "src/git/refs.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum {
    OVERLAP_BYTES = 512 /* so much of the base's end is compared to see that a log has only grown */
};

/* One side's log, from the offset at which the three may begin to differ. */
struct log {
    struct buffer lines;  /* pointers to the lines, without their ends */
    struct buffer sorted; /* the same, for searching */
};

/* When git drops a line, it rewrites the old id of the next one. So that is left out. */
static const char *from_new_id(const char *line)
{
    return line + strcspn(line, " ") + (strchr(line, ' ') != NULL);
}

static int by_content(const void *left, const void *right)
{
    return strcmp(from_new_id(*(const char *const *)left),
                  from_new_id(*(const char *const *)right));
}

static size_t count_of(const struct buffer *lines)
{
    return lines->length / sizeof(char *);
}

static bool has_line(const struct log *log, const char *line)
{
    return log->sorted.length > 0 &&
           bsearch(&line, log->sorted.data, count_of(&log->sorted), sizeof line, by_content);
}

static long long time_of(const char *line)
{
    const char *address_end = strchr(line, '>');
    return address_end ? strtoll(address_end + 1, NULL, 10) : 0;
}

static const char *id_at(struct repo *repo, const char *text)
{
    return repo_format(repo, "%.*s", (int)strcspn(text, " "), text);
}

static void read_log(struct repo *repo, enum fs_side side, const char *name, size_t offset,
                     struct log *log)
{
    char *text = repo_read(repo, side, name, offset, NULL);
    for (const char *line; (line = strsep(&text, "\n"));) {
        repo_list(repo, &log->lines, line[0] ? line : NULL);
        repo_list(repo, &log->sorted, line[0] ? line : NULL);
    }
    if (log->sorted.length > 0)
        qsort(log->sorted.data, count_of(&log->sorted), sizeof text, by_content);
}

/* Returns the size of the base's log if both sides have only added to it, or else 0. */
static size_t common_length(struct repo *repo, const char *name)
{
    char ends[VERSIONS][OVERLAP_BYTES];
    size_t length = 0, overlap = 0;
    for (enum fs_side side = SIDE_BASE; side <= SIDE_LIVE; side++) {
        size_t size;
        int fd = repo_open_file(repo, side, name, &size);
        if (fd < 0)
            return 0;
        if (side == SIDE_BASE) {
            length = size;
            overlap = min_u64(size, OVERLAP_BYTES);
        }
        ssize_t count = pread(fd, ends[side], overlap, (off_t)(length - overlap));
        close(fd);
        if (count != (ssize_t)overlap || memcmp(ends[side], ends[SIDE_BASE], overlap) != 0)
            return 0;
    }
    return length;
}

/* Notes the objects of the lines that only this side has. */
static void need_lines(struct repo *repo, const struct log logs[VERSIONS], enum fs_side side,
                       const struct buffer *lines)
{
    const char *const *all = lines->data;
    for (size_t i = 0; i < count_of(lines); i++) {
        if (!has_line(&logs[side], all[i]) || has_line(&logs[opposite(side)], all[i]))
            continue;
        repo_list(repo, &repo->needs[side], id_at(repo, all[i]));
        repo_list(repo, &repo->needs[side], id_at(repo, from_new_id(all[i])));
    }
}

/* Lists the lines that neither side has dropped. `last` is the side whose new lines come after all
 * others, or SIDE_BASE to go by time. */
static void interleave(struct repo *repo, const struct log logs[VERSIONS], enum fs_side last,
                       struct buffer *lines)
{
    const struct log *base = &logs[SIDE_BASE];
    const struct log *ours = &logs[SIDE_TRANSACTION], *live = &logs[SIDE_LIVE];
    const char *const *a = ours->lines.data, *const *b = live->lines.data;
    for (size_t i = 0, j = 0; i < count_of(&ours->lines) || j < count_of(&live->lines);) {
        bool has_a = i < count_of(&ours->lines), has_b = j < count_of(&live->lines);
        if (has_a && (has_line(base, a[i]) || has_line(live, a[i])))
            i++;
        else if (has_b && has_line(base, b[j]) && !has_line(ours, b[j]))
            j++;
        else if (has_b && (!has_a || has_line(base, b[j]) || last == SIDE_TRANSACTION ||
                           (last == SIDE_BASE && time_of(b[j]) <= time_of(a[i]))))
            repo_list(repo, lines, b[j++]);
        else
            repo_list(repo, lines, a[i++]);
    }
}

static void write_log(struct repo *repo, struct ref *ref, const char *name, size_t offset,
                      struct buffer *lines)
{
    const char *const *all = lines->data;
    const char *id = refs_resolve(repo, ref, SIDE_SCRATCH);
    const char *old = refs_resolve(repo, ref, SIDE_LIVE);
    const char *logged = all ? id_at(repo, from_new_id(all[count_of(lines) - 1])) : old;
    if (id && !same_text(id, logged))
        repo_list(repo, lines,
                  repo_format(repo, "%s %s %s %lld +0000\tvofs: merge transaction %s",
                              old && !same_text(old, id) ? old
                              : logged                   ? logged
                                                         : id,
                              id, repo->identity ? repo->identity : "vofs <>",
                              (long long)time(NULL), repo->plan->name));
    struct buffer text = {0};
    all = lines->data;
    for (size_t i = 0; i < count_of(lines); i++) {
        plan_check(repo->plan, buffer_append(&text, all[i], strlen(all[i])));
        plan_check(repo->plan, buffer_append(&text, "\n", 1));
    }
    repo_write(repo, name, offset, text.data, text.length);
    buffer_free(&text);
}

/* `only` is the side whose log serves as it is, or SIDE_BASE if the log has to be written. */
static void merge_log(struct repo *repo, struct ref *ref, const char *name, enum fs_side only,
                      bool ignores_base)
{
    struct log logs[VERSIONS] = {0};
    struct buffer lines = {0};
    size_t offset = common_length(repo, name);
    for (enum fs_side side = ignores_base ? SIDE_TRANSACTION : SIDE_BASE; side <= SIDE_LIVE; side++)
        read_log(repo, side, name, offset, &logs[side]);
    /* The log of the stash is the list of stashes, and its last line must be the ref's value. */
    enum fs_side last = strcmp(ref->name, "refs/stash") != 0             ? SIDE_BASE
                        : same_text(ref->result, ref->values[SIDE_LIVE]) ? SIDE_LIVE
                                                                         : SIDE_TRANSACTION;
    interleave(repo, logs, last, &lines);
    need_lines(repo, logs, SIDE_TRANSACTION, &lines);
    need_lines(repo, logs, SIDE_LIVE, &lines);
    if (only == SIDE_BASE)
        write_log(repo, ref, name, offset, &lines);
    buffer_free(&lines);
    for (size_t side = 0; side < VERSIONS; side++) {
        buffer_free(&logs[side].lines);
        buffer_free(&logs[side].sorted);
    }
}

static void settle_log(struct repo *repo, struct ref *ref, const char *name)
{
    bool exists[VERSIONS], has_changed[VERSIONS], leads_to_result[VERSIONS];
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        has_changed[side] = repo_has_changed(repo, side, name);
        leads_to_result[side] =
            same_text(refs_resolve(repo, ref, side), refs_resolve(repo, ref, SIDE_SCRATCH));
    }
    if (!has_changed[SIDE_TRANSACTION] && !has_changed[SIDE_LIVE] &&
        (leads_to_result[SIDE_TRANSACTION] || leads_to_result[SIDE_LIVE]))
        return;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
        exists[side] = S_ISREG(repo_stat(repo, side, name).st_mode);
    if (!exists[SIDE_TRANSACTION] && !exists[SIDE_LIVE] &&
        !S_ISREG(repo_stat(repo, SIDE_BASE, name).st_mode))
        return;
    enum fs_side only = SIDE_BASE;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
        if (ref->result ? leads_to_result[side] && !has_changed[opposite(side)] : !exists[side])
            only = side;
    repo_step(repo, VERB_KEEP, only == SIDE_BASE ? SIDE_LIVE : only, name);
    repo_step(repo, VERB_GUARD, SIDE_TRANSACTION, name);
    if (only != SIDE_LIVE)
        repo_step(repo, VERB_GUARD, SIDE_LIVE, name);
    if (!ref->result && only == SIDE_BASE)
        repo_remove(repo, name);
    else if (ref->result && (exists[SIDE_TRANSACTION] || exists[SIDE_LIVE]))
        merge_log(repo, ref, name, only,
                  only == SIDE_BASE && (!exists[SIDE_TRANSACTION] || !exists[SIDE_LIVE]));
}

/* Returns the length of "worktrees/NAME/" at the start of a name, or 0. */
static int checkout_length(const char *name)
{
    const char *slash = strncmp(name, "worktrees/", 10) == 0 ? strchr(name + 10, '/') : NULL;
    return slash ? (int)(slash + 1 - name) : 0;
}

void reflogs_settle(struct repo *repo)
{
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        size_t count;
        const struct changed_name *changes = repo_changes(repo, side, "logs/refs/", &count);
        for (size_t i = 0; i < count; i++) {
            if (git_has_suffix(changes[i].name, ".lock"))
                continue;
            /* A ref that has not been read yet is the same on all sides. */
            refs_get(repo, changes[i].name + strlen("logs/"));
        }
    }
    struct ref *ref;
    for (size_t i = 0; (ref = refs_at(repo, i)); i++) {
        int length = checkout_length(ref->name);
        if (!ref->is_covered)
            settle_log(repo, ref,
                       repo_format(repo, "%.*slogs/%s", length, ref->name, ref->name + length));
    }
}
