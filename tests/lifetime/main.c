/* lifetime IMAGE_MIB ENDURANCE SEED [SVG_FILE]
 *
 * Prints a line for each way of retiring blocks, with tabs between the columns. */
#include "tests/lifetime/lifetime.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

static const struct way ways[] = {
    {"linear forecast", "#009e73", {FORECAST_LINEAR, 90 * NS_PER_DAY}},
    {"exponential forecast", "#0072b2", {FORECAST_EXPONENTIAL, 90 * NS_PER_DAY}},
    {"present rate", "#e69f00", {FORECAST_LINEAR, 0}},
    {"none", "#d55e00", {FORECAST_OFF, 0}},
};

static void tell(const struct life_story *story)
{
    struct checkup last = checkup_at(story, checkup_count(story) - 1);
    double safe_days = 0;
    double worst = 0;
    for (size_t i = 0; i < checkup_count(story); i++) {
        worst = fmax(worst, checkup_at(story, i).lost);
        safe_days = worst > 0 ? safe_days : checkup_at(story, i).days;
    }
    printf("%s\t%.0f\t%.0f\t%.3g%%\t%.3g%%\t%" PRIu64 "\t%.0f\t%s\n", story->way->name, last.days,
           safe_days, 100 * last.lost, 100 * worst, story->retired_blocks, story->mean_erases,
           story->ending);
    fflush(stdout);
}

int main(int argc, char **argv)
{
    if (argc < 4 || argc > 5) {
        fputs("usage: lifetime IMAGE_MIB ENDURANCE SEED [SVG_FILE]\n", stderr);
        return 2;
    }
    struct setup setup = {strtoull(argv[1], NULL, 10) * MIB, (uint32_t)strtoul(argv[2], NULL, 10),
                          strtoull(argv[3], NULL, 10)};
    struct life_story stories[COUNT_OF(ways)];
    puts("retirement\tdays\tsafe days\tlost at the end\tat worst\tretired\tmean erases\t"
         "ending");
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        stories[i] = live(&setup, &ways[i]);
        tell(&stories[i]);
    }
    FILE *svg = argc > 4 ? fopen(argv[4], "w") : NULL;
    if (svg)
        plot(svg, stories, COUNT_OF(ways));
    for (size_t i = 0; i < COUNT_OF(ways); i++)
        buffer_free(&stories[i].checkups);
    if (argc > 4 && (!svg || fclose(svg) != 0)) {
        perror(argv[4]);
        return 1;
    }
    return 0;
}
