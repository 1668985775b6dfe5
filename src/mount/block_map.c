#include "src/mount/block_map.h"

#include "base/arith.h"
#include "media/health.h"
#include "src/cli/reports.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

enum {
    LABEL_LENGTH = 7,
    /* The sizes in the SVG, in pixels. */
    MAP_WIDTH = 768,
    CELL_WIDTH_MIN = 3,
    CELL_HEIGHT = 10,
    LEFT = 56,
    TOP = 64,
    KEY_WIDTH = 110,
};

static const struct {
    const char *terminal;
    const char *svg;
} colours[GRADES] = {
    [GRADE_UNUSED] = {"2", "#e4e4e4"},        [GRADE_SPARE] = {"30;46", "#56b4e9"},
    [GRADE_GOOD] = {"30;42", "#009e73"},      [GRADE_FAIR] = {"30;43", "#f0e442"},
    [GRADE_POOR] = {"30;41", "#e69f00"},      [GRADE_SUSPECT] = {"30;45", "#cc79a7"},
    [GRADE_RETIRED] = {"1;37;40", "#222222"},
};

struct grid {
    const json_t *rows;
    size_t dies;
    size_t rows_per_column;
    size_t columns;
};

static struct grid grid_of(const json_t *health, size_t columns_max)
{
    struct grid grid = {.rows = json_object_get(health, "map")};
    size_t rows = json_array_size(grid.rows);
    grid.dies = json_string_length(json_array_get(grid.rows, 0));
    grid.rows_per_column = max_u64((rows + columns_max - 1) / columns_max, 1);
    grid.columns = (rows + grid.rows_per_column - 1) / grid.rows_per_column;
    return grid;
}

/* Returns the worst grade among the blocks that one cell stands for. */
static enum block_grade cell(const struct grid *grid, size_t column, size_t die)
{
    enum block_grade worst = GRADE_UNUSED;
    for (size_t i = 0; i < grid->rows_per_column; i++) {
        const json_t *row = json_array_get(grid->rows, column * grid->rows_per_column + i);
        for (enum block_grade grade = worst; die < json_string_length(row) && grade < GRADES;
             grade++)
            if (json_string_value(row)[die] == grade_name(grade).letter)
                worst = grade;
    }
    return worst;
}

static void print_cell(enum block_grade grade, bool in_colour)
{
    if (in_colour)
        printf("\033[%sm%c\033[m", colours[grade].terminal, grade_name(grade).letter);
    else
        putchar(grade_name(grade).letter);
}

void block_map_print(const json_t *health, size_t line_length, bool in_colour)
{
    struct grid grid = grid_of(health, max_u64(excess_u64(line_length, LABEL_LENGTH), 1));
    printf("%*srows 0 to %zu", LABEL_LENGTH, "", json_array_size(grid.rows) - 1);
    if (grid.rows_per_column > 1)
        printf(", the worst of each %zu", grid.rows_per_column);
    for (size_t die = 0; die < grid.dies; die++) {
        printf("\ndie %2zu ", die);
        for (size_t column = 0; column < grid.columns; column++)
            print_cell(cell(&grid, column, die), in_colour);
    }
    printf("\n%*s", LABEL_LENGTH, "");
    for (enum block_grade grade = GRADE_UNUSED; grade < GRADES; grade++) {
        print_cell(grade, in_colour);
        printf(" %s%s", grade_name(grade).word, grade + 1 < GRADES ? "  " : "\n");
    }
}

static void draw_box(FILE *svg, size_t x, size_t y, size_t width, enum block_grade grade)
{
    fprintf(svg, "<rect x=\"%zu\" y=\"%zu\" width=\"%zu\" height=\"%d\" fill=\"%s\"/>\n", x, y,
            width, CELL_HEIGHT - 1, colours[grade].svg);
}

static void draw_die(FILE *svg, const struct grid *grid, size_t die)
{
    size_t width = MAP_WIDTH / grid->columns;
    size_t y = TOP + die * CELL_HEIGHT;
    if (die % 4 == 0)
        fprintf(svg, "<text x=\"8\" y=\"%zu\">die %zu</text>\n", y + CELL_HEIGHT - 1, die);
    for (size_t column = 0, end = 0; column < grid->columns; column = end) {
        enum block_grade grade = cell(grid, column, die);
        while (end < grid->columns && cell(grid, end, die) == grade)
            end++;
        draw_box(svg, LEFT + column * width, y, (end - column) * width, grade);
    }
}

/* Nothing needs escaping for XML: all the text comes from the daemon, and none from a user. */
void block_map_draw(const json_t *health, FILE *svg)
{
    struct grid grid = grid_of(health, MAP_WIDTH / CELL_WIDTH_MIN);
    size_t key_y = TOP + (grid.dies + 1) * CELL_HEIGHT;
    fprintf(svg,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%zu\" "
            "font-family=\"sans-serif\" font-size=\"12\">\n"
            "<title>The erase blocks of a vofs store</title>\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n"
            "<text x=\"%d\" y=\"24\"><tspan font-weight=\"bold\">%s.</tspan> %s</text>\n"
            "<text x=\"%d\" y=\"%d\">rows 0 to %zu, %zu to a column</text>\n",
            LEFT + MAP_WIDTH + LEFT / 2, key_y + (size_t)3 * CELL_HEIGHT, LEFT,
            text_of(health, "verdict"), text_of(health, "advice"), LEFT, TOP - CELL_HEIGHT,
            json_array_size(grid.rows) - 1, grid.rows_per_column);
    for (size_t die = 0; die < grid.dies; die++)
        draw_die(svg, &grid, die);
    for (enum block_grade grade = GRADE_UNUSED; grade < GRADES; grade++) {
        size_t x = LEFT + (size_t)grade * KEY_WIDTH;
        const char *word = grade_name(grade).word;
        draw_box(svg, x, key_y, CELL_HEIGHT, grade);
        fprintf(svg, "<text x=\"%zu\" y=\"%zu\">%s %lld</text>\n", x + CELL_HEIGHT + 4,
                key_y + CELL_HEIGHT - 1, word, number_of(json_object_get(health, "blocks"), word));
    }
    fputs("</svg>\n", svg);
}
