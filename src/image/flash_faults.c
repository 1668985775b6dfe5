/* The commands that inject faults into the emulated flash: flash age and flash damage. */
#include "backing/backing.h"
#include "base/arith.h"
#include "base/console.h"
#include "base/datetime.h"
#include "base/error.h"
#include "flash/ageing.h"
#include "flash/flash.h"
#include "flash/geometry.h"
#include "flash/inject.h"
#include "flash/superblock.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/input.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/image/commands.h"
#include "src/image/raw_flash.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static bool confirm_damage(const struct call *call)
{
    if (call->options[OPTION_FORCE] ||
        is_confirmed("This harms the image on purpose, and can destroy its data. Go on?"))
        return true;
    console_error(call->operands[0], "was left as it is; --force goes on without asking");
    return false;
}

static enum exit_status save_ageing(struct raw_flash *raw, const struct ageing *ageing)
{
    struct error error = {0};
    int result = superblock_set_ageing(raw->backing, &raw->env, ageing, &error);
    return result < 0 ? fail(raw->call->operands[0], &error, result) : STATUS_DONE;
}

/* Parses an option's value into `*field`, or with `adds` adds it to `*field`. The result may not
 * exceed `most`. A NULL `text` changes nothing. */
static bool parse_field(const char *text, uint32_t most, bool adds, uint32_t *field)
{
    uint32_t base = adds ? *field : 0;
    uint64_t number = *field - base;
    if (!parse_number_argument(text, excess_u64(most, base), &number))
        return false;
    *field = base + (uint32_t)number;
    return true;
}

static bool parse_time(const char *text, int64_t *clock_ns)
{
    int64_t ns = 0;
    if (text && (!duration_parse(text, &ns) || ns > AGEING_CLOCK_NS_MAX - *clock_ns)) {
        console_error(text, "not a time such as 90d or 36h, within a hundred years in all");
        return false;
    }
    *clock_ns += ns;
    return true;
}

static enum exit_status age(struct raw_flash *raw)
{
    const char *const *options = raw->call->options;
    struct ageing ageing = flash_superblock(raw->flash)->ageing;
    if (ageing.endurance == 0) {
        ageing.endurance = AGEING_ENDURANCE_DEFAULT;
        ageing.bad_ppm = AGEING_BAD_PPM_DEFAULT;
        ageing.failure_ppm = AGEING_FAILURE_PPM_DEFAULT;
    }
    if (!parse_time(options[OPTION_TIME], &ageing.clock_ns) ||
        !parse_field(options[OPTION_CYCLES], INT32_MAX, true, &ageing.cycles) ||
        !parse_field(options[OPTION_READS], INT32_MAX, true, &ageing.reads) ||
        !parse_field(options[OPTION_ENDURANCE], INT32_MAX, false, &ageing.endurance) ||
        !parse_field(options[OPTION_BAD_BLOCKS], AGEING_PPM, false, &ageing.bad_ppm) ||
        !parse_field(options[OPTION_FAILURES], AGEING_PPM, false, &ageing.failure_ppm) ||
        !parse_number_argument(options[OPTION_SEED], INT64_MAX, &ageing.seed))
        return STATUS_USAGE;
    return confirm_damage(raw->call) ? save_ageing(raw, &ageing) : STATUS_FAILED;
}

enum exit_status run_flash_age(const struct call *call)
{
    return with_raw_flash(call, BACKING_WRITE, age);
}

struct target {
    uint64_t bits, offset, length, row, die;
};

static bool parse_run(const struct call *call, uint64_t image_bytes, struct target *target)
{
    if (!parse_size_argument(call->options[OPTION_RUN], &target->length) ||
        !parse_size_argument(call->options[OPTION_OFFSET], &target->offset))
        return false;
    if (target->offset <= image_bytes && target->length <= image_bytes - target->offset)
        return true;
    console_error(call->operands[0], "has only %" PRIu64 " bytes", image_bytes);
    return false;
}

static bool parse_block(const char *text, const struct flash_geometry *geometry,
                        struct target *target)
{
    char row[24];
    const char *colon = strchr(text, ':');
    if (!colon || (size_t)(colon - text) >= sizeof row) {
        console_error(text, "not a block; write its row and die, like 0:3");
        return false;
    }
    snprintf(row, sizeof row, "%.*s", (int)(colon - text), text);
    return parse_number_argument(row, geometry->rows - 1, &target->row) &&
           parse_number_argument(colon + 1, geometry->dies - 1, &target->die);
}

static bool parse_target(const struct call *call, const struct superblock *super,
                         struct target *target)
{
    const char *const *options = call->options;
    if (options[OPTION_RUN])
        return parse_run(call, super->image_bytes, target);
    if (options[OPTION_BLOCK])
        return parse_block(options[OPTION_BLOCK], &super->geometry, target);
    return parse_number_argument(options[OPTION_BITS], UINT64_C(8) * FLASH_PAGE_BYTES,
                                 &target->bits) &&
           parse_number_argument(options[OPTION_DIE], super->geometry.dies - 1, &target->die);
}

static enum exit_status damage(struct raw_flash *raw)
{
    const char *const *options = raw->call->options;
    struct flash *flash = raw->flash;
    struct injector injection = {.writes_zeros = options[OPTION_ZEROS] != NULL};
    struct target target = {0};
    /* The default seed is random: with a fixed one, a second call would flip the same bits back. */
    raw->env.random(raw->env.context, &injection.random, sizeof injection.random);
    if (!parse_target(raw->call, flash_superblock(flash), &target) ||
        !parse_number_argument(options[OPTION_SEED], INT64_MAX, &injection.random.state))
        return STATUS_USAGE;
    if (!confirm_damage(raw->call))
        return STATUS_FAILED;
    struct flash_block block = {(uint32_t)target.row, (uint32_t)target.die};
    int result = options[OPTION_BITS]  ? inject_bit_flips(flash, (uint32_t)target.bits, &injection)
                 : options[OPTION_RUN] ? inject_run(flash, target.offset, target.length, &injection)
                 : options[OPTION_BLOCK] ? inject_block(flash, block, &injection)
                                         : inject_die(flash, block.die, &injection);
    if (result == 0)
        result = raw->backing->ops->sync(raw->backing);
    if (result < 0)
        return fail(raw->call->operands[0], &(struct error){0}, result);
    if (options[OPTION_JSON])
        print_json(json_pack("{sI}", "damaged_pages", (json_int_t)injection.pages));
    else
        printf("%" PRIu64 " pages damaged\n", injection.pages);
    struct ageing ageing = flash_superblock(flash)->ageing;
    ageing.dead_dies |= UINT64_C(1) << block.die;
    return options[OPTION_FOREVER] ? save_ageing(raw, &ageing) : STATUS_DONE;
}

enum exit_status run_flash_damage(const struct call *call)
{
    const char *const *options = call->options;
    const char *problem = NULL;
    if (!options[OPTION_BITS] + !options[OPTION_RUN] + !options[OPTION_BLOCK] +
            !options[OPTION_DIE] !=
        3)
        problem = "needs one of --bits, --run, --block and --die";
    else if (!options[OPTION_RUN] != !options[OPTION_OFFSET])
        problem = "takes --run and --offset together";
    else if (options[OPTION_FOREVER] && !options[OPTION_DIE])
        problem = "takes --forever only with --die";
    else if (options[OPTION_ZEROS] && options[OPTION_BITS])
        problem = "takes no --zeros with --bits";
    if (!problem)
        return with_raw_flash(call, BACKING_WRITE, damage);
    console_error("flash damage", "%s", problem);
    return STATUS_USAGE;
}
