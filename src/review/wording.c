#include "src/review/wording.h"

#include "base/arith.h"
#include "base/text.h"
#include "src/cli/columns.h"
#include "src/cli/terminal.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static const struct {
    char letter;
    enum colour colour;
    const char *word;
} kinds[CHANGE_KINDS] = {
    [CHANGE_DELETED] = {'D', COLOUR_RED, "deleted"},
    [CHANGE_EDITED] = {'M', COLOUR_YELLOW, "changed"},
    [CHANGE_MOVED] = {'R', COLOUR_CYAN, "moved"},
    [CHANGE_ADDED] = {'A', COLOUR_GREEN, "added"},
    [CHANGE_METADATA] = {'M', COLOUR_DIM, "metadata only"},
};

static void put_number(FILE *out, uint64_t number)
{
    if (number >= 1000)
        put_number(out, number / 1000);
    fprintf(out, number >= 1000 ? ",%03" PRIu64 : "%" PRIu64, number % 1000);
}

void put_count(FILE *out, uint64_t count, const char *singular, const char *plural)
{
    put_number(out, count);
    fprintf(out, " %s", count == 1 ? singular : plural);
}

void put_size(FILE *out, uint64_t bytes)
{
    static const char *const units[] = {"B", "kB", "MB", "GB", "TB", "PB", "EB"};
    double value = (double)bytes;
    size_t unit = 0;
    for (; value >= 999.5; unit++)
        value /= 1000;
    fprintf(out, "%.*f %s", unit > 0 && value < 9.95, value, units[unit]);
}

void put_kinds(FILE *out, const struct tally *tally)
{
    const char *separator = "";
    for (enum change_kind kind = 0; kind < CHANGE_KINDS; kind++) {
        if (tally_count(tally, kind) == 0)
            continue;
        fprintf(out, "%s%s", separator, kind == CHANGE_DELETED ? colour(COLOUR_RED) : "");
        put_count(out, tally_count(tally, kind), kinds[kind].word, kinds[kind].word);
        fputs(kind == CHANGE_DELETED ? colour(COLOUR_NONE) : "", out);
        separator = ", ";
    }
}

void put_letter(FILE *out, enum change_kind kind)
{
    fprintf(out, "%s%c%s ", colour(kinds[kind].colour), kinds[kind].letter, colour(COLOUR_NONE));
}

void put_directory(FILE *out, const char *path, size_t length)
{
    char *copy = strndup(path, length);
    text_put_quoted_for(out, copy ? copy : "?", true);
    fputc('/', out);
    free(copy);
}

void put_paths(FILE *out, const struct change *change, const char *arrow, bool for_terminal)
{
    const char *slash = change_is_directory(change) ? "/" : "";
    text_put_quoted_for(out, change->item->path, for_terminal);
    if (change->item->new_path) {
        fprintf(out, "%s %s ", slash, arrow);
        text_put_quoted_for(out, change->item->new_path, for_terminal);
    }
    fputs(slash, out);
}

static void put_aspects(FILE *out, const struct change *change)
{
    const struct fs_difference *item = change->item;
    unsigned aspects = change->aspects;
    const char *separator = "";
    if (aspects & DIFFERS_IN_CONTENT) {
        fputs("edited", out);
        separator = ", ";
        aspects &= ~(unsigned)DIFFERS_IN_MTIME;
    }
    if (aspects & DIFFERS_IN_MODE) {
        fprintf(out, "%smode %o -> %o", separator, item->old.mode & ALLPERMS,
                item->new.mode &ALLPERMS);
        separator = ", ";
    }
    static const struct {
        unsigned bit;
        const char *word;
    } others[] = {
        {DIFFERS_IN_OWNER, "owner"}, {DIFFERS_IN_XATTRS, "xattrs"}, {DIFFERS_IN_MTIME, "times"}};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (aspects & others[i].bit) {
            fprintf(out, "%s%s", separator, others[i].word);
            separator = ", ";
        }
}

void put_remark(FILE *out, const struct change *change)
{
    const struct fs_difference *item = change->item;
    bool is_retyped = change->aspects && (item->old.mode ^ item->new.mode) & S_IFMT;
    bool is_odd =
        change->kind == CHANGE_ADDED && !S_ISREG(item->new.mode) && !S_ISDIR(item->new.mode);
    bool is_plain_edit = change->kind == CHANGE_EDITED &&
                         !(change->aspects & ~(unsigned)(DIFFERS_IN_CONTENT | DIFFERS_IN_MTIME));
    if (!is_retyped && !is_odd && (change->aspects == 0 || is_plain_edit))
        return;
    fprintf(out, " %s(%s", colour(COLOUR_DIM), change->kind == CHANGE_METADATA ? "only " : "");
    if (is_retyped)
        fprintf(out, "%s -> ", file_type_name(item->old.mode));
    if (is_retyped || is_odd)
        fputs(file_type_name(item->new.mode), out);
    else
        put_aspects(out, change);
    fprintf(out, ")%s", colour(COLOUR_NONE));
}

size_t columns_of(const char *text)
{
    size_t columns = 0;
    char *line = strndup(text, strcspn(text, "\n"));
    for (char *rest = line; rest;) {
        columns += columns_taken(strsep(&rest, "\033"));
        if (rest) /* the code of a colour ends with an m */
            strsep(&rest, "m");
    }
    free(line);
    return columns;
}
