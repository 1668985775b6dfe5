/* The command health. */
#include "base/console.h"
#include "media/media.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/terminal.h"
#include "src/mount/block_map.h"
#include "src/mount/commands.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static void print_verdict(const json_t *health)
{
    printf("verdict        %s. %s\n", text_of(health, "verdict"), text_of(health, "advice"));
}

static void print_figures(const json_t *health)
{
    const json_t *erases = json_object_get(health, "erase_counts");
    const json_t *rate = json_object_get(health, "error_rate");
    const json_t *forecast = json_object_get(health, "forecast");
    const json_t *blocks = json_object_get(health, "blocks");
    printf("erase counts   %lld to %lld, mean %.1f\n", number_of(erases, "min"),
           number_of(erases, "max"), real_of(erases, "mean"));
    printf("error rate     mean %.2g, worst %.2g, in raw bits\n", real_of(rate, "mean"),
           real_of(rate, "max"));
    if (strcmp(text_of(forecast, "model"), forecast_model_name(FORECAST_OFF)) == 0)
        printf("forecast       off: a block is retired only when it fails\n");
    else
        printf("forecast       mean %.2g, worst %.2g, limit %.2g; %s, %g days ahead\n",
               real_of(forecast, "mean"), real_of(forecast, "max"), real_of(forecast, "limit"),
               text_of(forecast, "model"), real_of(forecast, "retention_days"));
    printf("growth         %.3g times in that time, %s\n", real_of(forecast, "growth"),
           json_is_true(json_object_get(forecast, "growth_is_measured"))
               ? "as measured"
               : "assumed until it is measured");
    printf("blocks         %lld: %lld unused, %lld good, %lld fair, %lld poor, %lld suspect\n",
           number_of(blocks, "total"), number_of(blocks, "unused"), number_of(blocks, "good"),
           number_of(blocks, "fair"), number_of(blocks, "poor"), number_of(blocks, "suspect"));
    printf("retired        %lld blocks; %.0f%% of the room is left\n", number_of(blocks, "retired"),
           100 * real_of(health, "capacity_left_share"));
    printf("spares         %lld left and %lld in use; %lld blocks are masked for lack of one\n",
           number_of(blocks, "spare"), number_of(blocks, "remapped"), number_of(blocks, "masked"));
}

/* The map can be taller than the screen, so on a terminal it comes first, and the verdict last. */
static void print_health(const json_t *health)
{
    if (!terminal_is_output()) {
        print_verdict(health);
        print_figures(health);
        return;
    }
    block_map_print(health, terminal_size().columns, colour(COLOUR_NONE)[0] != '\0');
    putchar('\n');
    print_figures(health);
    fputs(colour(COLOUR_BOLD), stdout);
    print_verdict(health);
    fputs(colour(COLOUR_NONE), stdout);
}

static bool save_svg(const char *path, const json_t *health)
{
    FILE *svg = fopen(path, "we");
    if (svg)
        block_map_draw(health, svg);
    bool has_failed = !svg || ferror(svg);
    if ((svg && fclose(svg) != 0) || has_failed) {
        console_error(path, "cannot be written: %s", strerror(errno));
        return false;
    }
    return true;
}

enum exit_status run_health(const struct call *call)
{
    json_t *health = fetch_answer(call->mount, "health", NULL);
    if (!health || (call->options[OPTION_SVG] && !save_svg(call->options[OPTION_SVG], health))) {
        json_decref(health);
        return STATUS_FAILED;
    }
    if (call->options[OPTION_JSON])
        return print_json(health);
    print_health(health);
    json_decref(health);
    return STATUS_DONE;
}
