#include "src/review/row.h"

#include "base/arith.h"
#include "src/cli/terminal.h"
#include "src/review/git_path.h"
#include "src/review/wording.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    PIPE_COLUMNS = 80,
    /* What --stat keeps free for the right of the names, and the least of that for the graph. */
    FIGURE_COLUMNS = 24,
    GRAPH_COLUMNS_MIN = 6,
};

struct row row_of(const struct change_node *node)
{
    return node->is_folded ? (struct row){.fold = node, .tally = node->tally}
                           : (struct row){.change = node->change, .tally = node->tally};
}

/* Returns the kind that all the changes have, or CHANGE_KINDS if they are mixed. */
static enum change_kind only_kind(const struct tally *tally)
{
    enum change_kind found = CHANGE_KINDS;
    size_t count = 0;
    for (enum change_kind kind = 0; kind < CHANGE_KINDS; kind++)
        if (tally_count(tally, kind) > 0 && count++ == 0)
            found = kind;
    return count == 1 ? found : CHANGE_KINDS;
}

/* Writes how much a row of several changes stands for, such as "5,722 files, 22 MB". */
static void put_amount(FILE *out, const struct row *row)
{
    enum change_kind kind = only_kind(&row->tally);
    if (kind == CHANGE_KINDS) {
        put_kinds(out, &row->tally);
        return;
    }
    uint32_t count = tally_count(&row->tally, kind);
    if (count == row->tally.files[kind])
        put_count(out, count, "file", "files");
    else if (row->tally.files[kind] == 0)
        put_count(out, count, "directory", "directories");
    else
        put_count(out, count, "path", "paths");
    fputs(row->fold && !row->fold->change ? " in it" : "", out);
    if (kind == CHANGE_METADATA) {
        fputs(" (only metadata)", out);
    } else if (kind != CHANGE_MOVED && row->tally.files[kind] > 0) {
        fputs(", ", out);
        put_size(out, row->tally.bytes);
    }
}

static bool is_repository(const struct change_node *fold)
{
    return fold->change && git_path_parse(fold->change->item->path).top_length == fold->length;
}

static void print_with_letter(FILE *out, const struct row *row)
{
    enum change_kind kind = only_kind(&row->tally);
    put_letter(out, kind == CHANGE_KINDS ? CHANGE_EDITED : kind);
    if (row->change) {
        put_paths(out, row->change, "->", true);
        put_remark(out, row->change);
    } else if (row->fold) {
        put_directory(out, row->fold->path, row->fold->length);
        fputs(is_repository(row->fold) ? ", the whole repository, " : ", ", out);
        put_amount(out, row);
    } else {
        fputs("... and ", out);
        put_amount(out, row);
    }
    fputc('\n', out);
}

/* --- The form of --stat --- */

static void put_name(FILE *out, const struct row_format *format, const struct row *row)
{
    if (row->change) {
        put_paths(out, row->change, "=>", format->for_terminal);
        if (format->for_terminal && row->change->kind == CHANGE_DELETED)
            fprintf(out, " (%sdeleted%s)", colour(COLOUR_RED), colour(COLOUR_NONE));
        else if (format->for_terminal)
            put_remark(out, row->change);
        return;
    }
    if (row->fold)
        put_directory(out, row->fold->path, row->fold->length);
    fputs(row->fold ? " (" : "... (", out);
    put_kinds(out, &row->tally);
    fputc(')', out);
}

static size_t name_columns_of(const struct row_format *format, const struct row *row)
{
    char *text = NULL;
    size_t size;
    FILE *memory = open_memstream(&text, &size);
    if (!memory)
        return 0;
    put_name(memory, format, row);
    size_t columns = fclose(memory) == 0 && text ? columns_of(text) : 0;
    free(text);
    return columns;
}

static size_t columns_for(const struct row_format *format)
{
    return format->for_terminal ? terminal_size().columns : PIPE_COLUMNS;
}

void row_measure(struct row_format *format, const struct row *row)
{
    if (!format->is_stat)
        return;
    /* A name that is too long is not cut, and only its own row is out of line. */
    size_t columns = name_columns_of(format, row);
    if (columns > format->name_columns && columns + FIGURE_COLUMNS <= columns_for(format))
        format->name_columns = columns;
    format->most_lines =
        max_u64(format->most_lines, row->tally.lines.added + row->tally.lines.removed);
    format->has_binary |= row->change && row->change->is_binary;
}

static void put_bar(FILE *out, char sign, enum colour which, uint64_t length)
{
    if (length == 0)
        return;
    fputs(colour(which), out);
    while (length-- > 0)
        fputc(sign, out);
    fputs(colour(COLOUR_NONE), out);
}

/* Scales as git does, so that any line at all gets a sign. */
static uint64_t scaled(uint64_t lines, uint64_t most, uint64_t room)
{
    return most <= room || lines == 0 ? lines : 1 + lines * (room - 1) / most;
}

static void print_as_stat(FILE *out, const struct row_format *format, const struct row *row)
{
    struct line_count lines = row->tally.lines;
    int digits = snprintf(NULL, 0, "%" PRIu64, format->most_lines);
    digits = format->has_binary && digits < 3 ? 3 : digits;
    size_t columns = name_columns_of(format, row);
    fputc(' ', out);
    put_name(out, format, row);
    fprintf(out, "%*s | ", (int)excess_u64(format->name_columns, columns), "");
    if (row->change && row->change->is_binary) {
        fprintf(out, "%*s %" PRIu64 " -> %" PRIu64 " bytes\n", digits, "Bin",
                row->change->item->old.size, row->change->item->new.size);
        return;
    }
    fprintf(out, "%*" PRIu64 "%s", digits, lines.added + lines.removed,
            lines.added + lines.removed > 0 ? " " : "");
    size_t used = strlen("  |   ") + max_u64(format->name_columns, columns) + (size_t)digits;
    uint64_t room = max_u64(excess_u64(columns_for(format), used), GRAPH_COLUMNS_MIN);
    put_bar(out, '+', COLOUR_GREEN, scaled(lines.added, format->most_lines, room));
    put_bar(out, '-', COLOUR_RED, scaled(lines.removed, format->most_lines, room));
    fputc('\n', out);
}

void row_print(FILE *out, const struct row_format *format, const struct row *row)
{
    if (format->is_stat)
        print_as_stat(out, format, row);
    else
        print_with_letter(out, row);
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

void row_print_totals(FILE *out, const struct row_format *format, const struct tally *tally)
{
    struct line_count lines = tally->lines;
    if (format->is_stat) {
        uint32_t files = tally_files(tally) + tally->directories[CHANGE_MOVED];
        fprintf(out, " %" PRIu32 " file%s changed", files, plural(files));
        if (lines.added > 0 || lines.removed == 0)
            fprintf(out, ", %" PRIu64 " insertion%s(+)", lines.added, plural(lines.added));
        if (lines.removed > 0 || lines.added == 0)
            fprintf(out, ", %" PRIu64 " deletion%s(-)", lines.removed, plural(lines.removed));
    } else {
        put_kinds(out, tally);
    }
    fputc('\n', out);
}
