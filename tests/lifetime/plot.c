/* Draws two charts over the days of a flash's life: the room that is left, and the data that is
 * lost in a time without power. */
#include "tests/lifetime/lifetime.h"

#include <math.h>

enum {
    LEFT = 60,
    WIDTH = 640,
    HEIGHT = 150,
    CHART_STEP = HEIGHT + 56,
    FIRST_TOP = 64,
    KEY_WIDTH = 160,
};

struct chart {
    const char *title;
    bool shows_loss;
    int top;
    double days_max;
};

static double x_of(const struct chart *chart, double days)
{
    return LEFT + WIDTH * days / chart->days_max;
}

static double y_of(const struct chart *chart, double share)
{
    return chart->top + HEIGHT * (1 - share);
}

/* The lines of the second chart are none, 0.1%, 1%, 10% and all. */
static double height_of_loss(double share)
{
    return share > 0 ? fmax(1 + log10(share) / 4, 0.02) : 0;
}

static void draw_axes(FILE *svg, const struct chart *chart)
{
    fprintf(svg, "<text x=\"%d\" y=\"%d\" font-weight=\"bold\">%s</text>\n", LEFT, chart->top - 10,
            chart->title);
    static const char *const labels[][5] = {{"0%", "25%", "50%", "75%", "100%"},
                                            {"none", "0.1%", "1%", "10%", "100%"}};
    for (int line = 0; line < 5; line++) {
        double y = y_of(chart, line / 4.0);
        fprintf(svg, "<path d=\"M%d %.1fh%d\" stroke=\"#ddd\"/>", LEFT, y, WIDTH);
        fprintf(svg, "<text x=\"%d\" y=\"%.1f\" text-anchor=\"end\">%s</text>\n", LEFT - 6, y + 4,
                labels[chart->shows_loss][line]);
    }
    double step = pow(10, floor(log10(chart->days_max)));
    step /= chart->days_max / step < 4 ? 2 : 1;
    for (int i = 0; i * step <= chart->days_max; i++)
        fprintf(svg, "<text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">%g</text>\n",
                x_of(chart, i * step), chart->top + HEIGHT + 18, i * step);
}

static void draw_story(FILE *svg, const struct chart *chart, const struct life_story *story)
{
    double x = LEFT;
    double y = y_of(chart, !chart->shows_loss);
    fprintf(svg, "<polyline fill=\"none\" stroke-width=\"2\" stroke=\"%s\" points=\"%.1f,%.1f",
            story->way->colour, x, y);
    for (size_t i = 0; i < checkup_count(story); i++) {
        struct checkup checkup = checkup_at(story, i);
        x = x_of(chart, checkup.days);
        y = y_of(chart, chart->shows_loss ? height_of_loss(checkup.lost) : checkup.room);
        fprintf(svg, " %.1f,%.1f", x, y);
    }
    fprintf(svg, "\"/>\n<circle cx=\"%.1f\" cy=\"%.1f\" r=\"4\" fill=\"%s\"/>\n", x, y,
            story->way->colour);
}

void plot(FILE *svg, const struct life_story *stories, size_t count)
{
    double days_max = 0;
    fprintf(svg,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" "
            "font-family=\"sans-serif\" font-size=\"12\">\n"
            "<title>One flash, run to its end with each way of retiring blocks</title>\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n",
            LEFT + WIDTH + LEFT / 2, FIRST_TOP + 2 * CHART_STEP);
    for (size_t i = 0; i < count; i++) {
        days_max = fmax(days_max, checkup_at(&stories[i], checkup_count(&stories[i]) - 1).days);
        fprintf(svg, "<circle cx=\"%zu\" cy=\"20\" r=\"5\" fill=\"%s\"/>", LEFT + 5 + i * KEY_WIDTH,
                stories[i].way->colour);
        fprintf(svg, "<text x=\"%zu\" y=\"24\">%s</text>\n", LEFT + 16 + i * KEY_WIDTH,
                stories[i].way->name);
    }
    const struct chart charts[] = {{"Room that is left", false, FIRST_TOP, days_max},
                                   {"Data lost, if it is then left without power for 90 days", true,
                                    FIRST_TOP + CHART_STEP, days_max}};
    for (const struct chart *chart = charts; chart < charts + COUNT_OF(charts); chart++) {
        draw_axes(svg, chart);
        for (size_t i = count; i-- > 0;)
            draw_story(svg, chart, &stories[i]);
    }
    fprintf(svg,
            "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">days in use, with the image's size "
            "written on each; a dot ends a life</text>\n</svg>\n",
            LEFT + WIDTH / 2, FIRST_TOP + 2 * CHART_STEP - 16);
}
