#include "src/review/screen.h"

#include "base/arith.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/cli/terminal.h"
#include "src/review/origin.h"
#include "src/review/overview.h"
#include "src/review/row.h"
#include "src/review/wording.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    SHELL_ROWS = 2, /* the command line, and the next prompt */
    ROWS_MIN = SECTIONS + 1,
    ROWS_MAX = 100,
    /* What a section, and the summary of git, can count on whatever comes before them. */
    SECTION_ROWS_KEPT = 3,
    GIT_ROWS_KEPT = 6,
};

struct layout {
    const struct screen *screen;
    struct overview overview;
    bool is_stat;
    size_t rows_at[SECTIONS][ROWS_MAX + 1]; /* by the limit for change_tree_fold() */
    size_t quotas[SECTIONS];                /* a section with more rows is cut short */
    size_t git_quota;
    bool is_folded;
    const struct change_node *first_fold; /* NULL if no row is a folded directory */
    struct tree_path origin;
    bool runs_over; /* some rows are left to the pager */
};

/* --- Sharing out the rows --- */

static bool is_unfolded(const struct layout *layout, enum section section)
{
    return layout->screen->named->included.by_spelling && section != SECTION_IGNORED;
}

/* A row such as "project/, 60 files in it" tells nothing to a user who works in that project. The
 * working directory and those above it are therefore treated like the top of the tree. */
static void keep_origin_open(struct layout *layout)
{
    const char *origin = layout->origin.path;
    for (enum section section = 0; section < SECTIONS; section++) {
        struct change_tree *tree = &layout->overview.trees[section];
        for (struct change_node *node = tree->nodes; node < tree->nodes + tree->count; node++)
            node->stays_open = strncmp(origin, node->path, node->length) == 0 &&
                               (origin[node->length] == '/' || origin[node->length] == '\0');
    }
}

static void try_limits(struct layout *layout, size_t rows)
{
    for (enum section section = 0; section < SECTIONS; section++)
        for (size_t limit = 1; limit <= rows && !is_unfolded(layout, section); limit++)
            layout->rows_at[section][limit] =
                change_tree_fold(&layout->overview.trees[section], limit);
}

/* Returns the limit that shows the most of a section in `quota` rows, or 0 if none fits. */
static size_t best_limit(const struct layout *layout, enum section section, size_t quota)
{
    const size_t *rows_at = layout->rows_at[section];
    size_t best = 0;
    for (size_t limit = 1; limit <= quota; limit++)
        if (rows_at[limit] <= quota && (best == 0 || rows_at[limit] >= rows_at[best]))
            best = limit;
    return best;
}

/* Folds a section to fit `quota`, and returns how many rows of the screen it takes. Rows that are
 * left to the pager do not count. */
static size_t fit_section(struct layout *layout, enum section section, size_t quota)
{
    struct change_tree *tree = &layout->overview.trees[section];
    if (is_unfolded(layout, section)) {
        layout->runs_over = true;
        return 0;
    }
    size_t limit = best_limit(layout, section, quota);
    size_t rows = change_tree_fold(tree, limit > 0 ? limit : 1);
    if (rows > quota && section == SECTION_DELETED && layout->screen->has_pager) {
        change_tree_fold(tree, quota);
        layout->runs_over = true;
        return 0;
    }
    layout->quotas[section] = quota;
    return min_u64(rows, quota);
}

/* Returns the rows to keep for the sections after this one, with at most `each` for one. */
static size_t rows_kept_after(const struct layout *layout, enum section section, size_t each)
{
    size_t rows = 0;
    while (++section < SECTIONS)
        rows += min_u64(layout->rows_at[section][1], each);
    return rows;
}

static void share_out(struct layout *layout, size_t rows)
{
    size_t git_rows = git_summary_rows(&layout->overview.git);
    size_t all_rows = git_rows;
    for (enum section section = 0; section < SECTIONS; section++) {
        all_rows += change_tree_unfold(&layout->overview.trees[section]);
        layout->quotas[section] = SIZE_MAX;
    }
    layout->git_quota = git_rows;
    layout->runs_over = all_rows <= rows && is_unfolded(layout, SECTION_DELETED);
    if (all_rows <= rows)
        return;
    size_t git_kept = min_u64(git_rows, min_u64(GIT_ROWS_KEPT, rows - SECTIONS));
    rows -= git_kept;
    for (enum section section = 0; section < SECTIONS; section++) {
        size_t kept = rows_kept_after(layout, section, SECTION_ROWS_KEPT);
        if (kept + SECTION_ROWS_KEPT > rows)
            kept = rows_kept_after(layout, section, 1);
        rows -= fit_section(layout, section, rows - kept);
    }
    if (!is_unfolded(layout, SECTION_DELETED))
        layout->git_quota = git_kept + rows;
}

/* --- Printing --- */

/* Measures the rows of a section, or with `out` prints them. */
static void visit_rows(FILE *out, struct layout *layout, enum section section,
                       struct row_format *format)
{
    const struct change_tree *tree = &layout->overview.trees[section];
    const struct change_node *node = change_tree_next_row(tree, NULL);
    for (size_t left = layout->quotas[section]; node; left--) {
        struct row row = row_of(node);
        node = change_tree_next_row(tree, node);
        for (; left == 1 && node; node = change_tree_next_row(tree, node)) {
            row = (struct row){.tally = row.tally};
            tally_add(&row.tally, &node->tally);
        }
        layout->is_folded |= !row.change;
        if (!layout->first_fold)
            layout->first_fold = row.fold;
        if (out)
            row_print(out, format, &row);
        else
            row_measure(format, &row);
    }
}

/* In a subdirectory, an example shows that the name must be typed otherwise than it is listed. */
static void print_how_to_unfold(FILE *out, const struct layout *layout)
{
    const struct change_node *fold = layout->first_fold;
    char *example = fold && !origin_is_top(&layout->origin)
                        ? origin_spell(&layout->origin, fold->path, fold->length)
                        : NULL;
    fprintf(out, "%sTo unfold a directory, name it after --", colour(COLOUR_DIM));
    if (example && !text_needs_quotes(example, true)) {
        fputs(", as in: -- ", out);
        text_put_word(out, example);
    }
    fprintf(out, "%s\n", colour(COLOUR_NONE));
    free(example);
}

static void print_all(FILE *out, struct layout *layout)
{
    struct row_format format = {.is_stat = layout->is_stat, .for_terminal = true};
    struct tally total = {0};
    size_t leaves = 0;
    layout->is_folded = false;
    layout->first_fold = NULL;
    for (enum section section = 0; section < SECTIONS; section++) {
        visit_rows(NULL, layout, section, &format);
        tally_add(&total, &layout->overview.trees[section].nodes[0].tally);
        leaves += layout->overview.trees[section].nodes[0].leaves;
    }
    fputs(layout->screen->heading, out);
    for (enum section section = 0; section < SECTIONS; section++)
        visit_rows(out, layout, section, &format);
    git_summary_print(out, &layout->overview.git, layout->git_quota);
    if (leaves > 0)
        row_print_totals(out, &format, &total);
    if (layout->is_folded && layout->screen->tells_how_to_unfold)
        print_how_to_unfold(out, layout);
}

static size_t height_of(const char *text)
{
    size_t columns = terminal_size().columns;
    size_t rows = 0;
    for (const char *end; (end = strchr(text, '\n')); text = end + 1)
        rows += 1 + excess_u64(columns_of(text), 1) / columns;
    return rows;
}

/* Returns the text with `rows` for the list, which the caller frees, or NULL without memory. */
static char *render(struct layout *layout, size_t rows)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    share_out(layout, rows);
    print_all(out, layout);
    if (fclose(out) == 0)
        return text;
    free(text);
    return NULL;
}

/* Like render(), for a screen of this height. Long lines wrap, so it tries fewer and fewer rows for
 * the list. If the pager is needed after all, nothing is gained by that, and it takes the most. */
static char *compose(struct layout *layout, size_t height, size_t most_rows)
{
    for (size_t rows = most_rows;; rows--) {
        char *text = render(layout, rows);
        bool is_last = rows == ROWS_MIN || layout->runs_over;
        if (!text || height_of(text) <= height ||
            (is_last && (rows == most_rows || !layout->screen->has_pager)))
            return text;
        free(text);
        if (is_last)
            return render(layout, most_rows);
    }
}

enum exit_status print_on_screen(const struct call *call, const struct differences *differences,
                                 const struct screen *screen)
{
    struct layout layout = {.screen = screen, .is_stat = call->options[OPTION_STAT] != NULL};
    size_t height = excess_u64(terminal_size().rows, screen->has_pager ? SHELL_ROWS : 0);
    height = excess_u64(height, screen->free_rows);
    size_t rows = excess_u64(height, height_of(screen->heading) + 1);
    rows = min_u64(max_u64(rows, ROWS_MIN), ROWS_MAX);
    enum exit_status status =
        overview_make(call, differences, screen->named, rows, &layout.overview);
    char *text = NULL;
    if (status == STATUS_DONE) {
        origin_find(call, &layout.origin);
        keep_origin_open(&layout);
        try_limits(&layout, rows);
        text = compose(&layout, height, rows);
        status = text ? STATUS_DONE : fail_on_mount(NULL, -ENOMEM);
    }
    overview_free(&layout.overview);
    if (text && text[0] != '\0') {
        if (screen->has_pager)
            pager_begin();
        fputs(text, stdout);
        pager_end();
    }
    free(text);
    return status;
}
