#include "src/git/text.h"

#include "base/set.h"
#include "fs/plan.h"
#include "src/libgit2/calls.h"
#include "src/libgit2/library.h"

#include <errno.h>
#include <string.h>

/* In a list of clashes, this comes before the lines of the transaction and of the live tree. */
struct clash_header {
    size_t line;
    size_t transaction_length, live_length;
};

/* The bytes of a buffer, which libgit2 wants to have an address even if there are none. */
static const char *bytes_of(const struct buffer *buffer)
{
    return buffer->length > 0 ? buffer->data : "";
}

static bool is_text(const struct buffer *file)
{
    return file->length <= TEXT_BYTES_MAX &&
           !memchr(bytes_of(file), '\0',
                   file->length < TEXT_SAMPLE_BYTES ? file->length : TEXT_SAMPLE_BYTES);
}

static const char *next_line(const char *line, const char *end)
{
    const char *newline = memchr(line, '\n', (size_t)(end - line));
    return newline ? newline + 1 : end;
}

/* Returns how often the line repeats its first character, if conflict markers are made of that. */
static size_t marker_length(const char *line, const char *end)
{
    const char *at = line;
    while (at < end && *at == *line && (*at == '<' || *at == '=' || *at == '>'))
        at++;
    return (size_t)(at - line);
}

/* Returns a length that no marker in the files themselves has, or -ENOMEM. A text file is too small
 * to have every length that libgit2 allows. */
static int unused_marker_length(const struct buffer versions[3])
{
    struct set used = {0};
    int length = GIT_MERGE_CONFLICT_MARKER_SIZE;
    for (size_t i = 0; i < 3; i++) {
        const char *end = bytes_of(&versions[i]) + versions[i].length;
        for (const char *line = bytes_of(&versions[i]); line < end; line = next_line(line, end))
            if (set_add(&used, marker_length(line, end)) < 0)
                length = -ENOMEM;
    }
    while (length > 0 && set_has(&used, (uint64_t)length))
        length++;
    set_free(&used);
    return length;
}

static int add_clash(struct buffer *clashes, const struct text_clash *clash)
{
    struct clash_header header = {clash->line, clash->transaction_length, clash->live_length};
    int result = buffer_append(clashes, &header, sizeof header);
    if (result == 0)
        result = buffer_append(clashes, clash->transaction, clash->transaction_length);
    return result < 0 ? result : buffer_append(clashes, clash->live, clash->live_length);
}

bool text_clash_next(const struct buffer *clashes, size_t *cursor, struct text_clash *clash)
{
    struct clash_header header;
    if (*cursor + sizeof header > clashes->length)
        return false;
    const char *at = (const char *)clashes->data + *cursor;
    memcpy(&header, at, sizeof header);
    at += sizeof header;
    *clash = (struct text_clash){header.line, at, at + header.transaction_length,
                                 header.transaction_length, header.live_length};
    *cursor += sizeof header + header.transaction_length + header.live_length;
    return true;
}

/* Splits a merge with markers into its clashes, and the text that results if the live tree wins
 * them all. The line numbers of the clashes are those of that text. */
static int split_at_markers(const git_merge_file_result *marked, size_t marker,
                            struct buffer *clashes, struct buffer *settled)
{
    const char *end = marked->ptr + marked->len;
    struct text_clash clash = {0};
    size_t number = 1;
    int result = 0;
    for (const char *line = marked->ptr, *next; line < end && result == 0; line = next) {
        next = next_line(line, end);
        if (marker_length(line, end) != marker) {
            if (clash.transaction)
                continue;
            result = buffer_append(settled, line, (size_t)(next - line));
            number++;
        } else if (*line == '<') {
            clash = (struct text_clash){.line = number, .live = next};
        } else if (*line == '=' && clash.live) {
            clash.live_length = (size_t)(line - clash.live);
            clash.transaction = next;
        } else if (clash.transaction) {
            clash.transaction_length = (size_t)(line - clash.transaction);
            result = add_clash(clashes, &clash);
            clash = (struct text_clash){0};
        }
    }
    return result;
}

/* From line `from` of the settled text on, a line's number in the live version is `by` higher. */
struct line_shift {
    size_t from;
    int by;
};

static int add_shift(const git_diff_delta *delta, const git_diff_hunk *hunk, void *shifts)
{
    /* An empty range is numbered by the line before it. */
    int old_end = hunk->old_start + (hunk->old_lines > 0 ? hunk->old_lines : 1);
    int new_end = hunk->new_start + (hunk->new_lines > 0 ? hunk->new_lines : 1);
    return buffer_append(shifts, &(struct line_shift){(size_t)old_end, new_end - old_end},
                         sizeof(struct line_shift));
}

/* The transaction's other changes move a clash up or down, so a diff leads back to its line. */
static int list_clashes(const git_merge_file_result *marked, size_t marker,
                        const struct buffer *live, struct buffer *clashes)
{
    struct buffer found = {0}, settled = {0}, shifts = {0};
    git_diff_options options = {.version = GIT_DIFF_OPTIONS_VERSION, .flags = GIT_DIFF_FORCE_TEXT};
    int result = split_at_markers(marked, marker, &found, &settled);
    if (result == 0 &&
        git.diff_buffers(bytes_of(&settled), settled.length, NULL, bytes_of(live), live->length,
                         NULL, &options, NULL, NULL, add_shift, NULL, &shifts) < 0)
        result = -ENOMEM;
    const struct line_shift *all = shifts.data;
    struct text_clash clash;
    for (size_t cursor = 0, passed = 0; result == 0 && text_clash_next(&found, &cursor, &clash);) {
        while (passed < shifts.length / sizeof *all && all[passed].from <= clash.line)
            passed++;
        if (passed > 0)
            clash.line += (size_t)all[passed - 1].by;
        result = add_clash(clashes, &clash);
    }
    buffer_free(&found);
    buffer_free(&settled);
    buffer_free(&shifts);
    return result;
}

int text_merge(const struct buffer versions[3], struct buffer *merged, struct buffer *clashes)
{
    git_merge_file_input inputs[3];
    for (size_t i = 0; i < 3; i++) {
        if (!is_text(&versions[i]))
            return -EILSEQ;
        inputs[i] = (git_merge_file_input){.version = GIT_MERGE_FILE_INPUT_VERSION,
                                           .ptr = bytes_of(&versions[i]),
                                           .size = versions[i].length};
    }
    if (!git_library_load(NULL))
        return -ELIBACC;
    int marker = clashes ? unused_marker_length(versions) : 0;
    git_merge_file_options options = {.version = GIT_MERGE_FILE_OPTIONS_VERSION,
                                      .marker_size = (unsigned short)marker};
    git_merge_file_result outcome;
    if (marker < 0 || git.merge_file(&outcome, &inputs[SIDE_BASE], &inputs[SIDE_LIVE],
                                     &inputs[SIDE_TRANSACTION], &options) < 0)
        return -ENOMEM;
    int result = -EBUSY;
    if (outcome.automergeable)
        result = outcome.len > 0 ? buffer_append(merged, outcome.ptr, outcome.len) : 0;
    else if (clashes && list_clashes(&outcome, (size_t)marker, &versions[SIDE_LIVE], clashes) < 0)
        result = -ENOMEM;
    git.merge_file_result_free(&outcome);
    return result;
}

int text_similarity(const struct buffer *a, const struct buffer *b)
{
    if (!git_library_load(NULL))
        return -ELIBACC;
    git_hashsig *first = NULL, *second = NULL;
    int result = -ENOMEM;
    if (git.hashsig_create(&first, bytes_of(a), a->length, GIT_HASHSIG_ALLOW_SMALL_FILES) == 0 &&
        git.hashsig_create(&second, bytes_of(b), b->length, GIT_HASHSIG_ALLOW_SMALL_FILES) == 0)
        result = git.hashsig_compare(first, second);
    git.hashsig_free(first);
    git.hashsig_free(second);
    return result;
}
