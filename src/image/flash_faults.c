/* The commands flash age and flash damage. */
#include "src/image/raw_flash.h"

#include "base/instant.h"
#include "flash/harm.h"

#include <inttypes.h>
#include <string.h>

enum exit_status on_bench(const struct call *call, enum backing_mode mode,
                          enum exit_status (*work)(struct bench *bench))
{
    const char *path = call->operands[0];
    struct bench bench = {.call = call, .env = env_of(call)};
    struct error error = {0};
    int result = backing_open_path(path, mode, &bench.backing, &error);
    if (result != 0)
        return fail(path, &error, result);
    result = flash_open(bench.backing, &bench.env, true, &bench.flash, &error);
    enum exit_status status = result == 0 ? work(&bench) : fail(path, &error, result);
    if (result == 0)
        flash_close(bench.flash);
    bench.backing->ops->close(bench.backing);
    return status;
}

static bool may_go_on(const struct call *call)
{
    if (call->options[OPTION_FORCE] ||
        is_confirmed("This harms the image on purpose, and can destroy its data. Go on?"))
        return true;
    console_error(call->operands[0], "was left as it is; --force goes on without asking");
    return false;
}

static enum exit_status save_ageing(struct bench *bench, const struct ageing *ageing)
{
    struct error error = {0};
    int result = superblock_set_ageing(bench->backing, &bench->env, ageing, &error);
    return result < 0 ? fail(bench->call->operands[0], &error, result) : STATUS_DONE;
}

/* With `adds`, the number comes on top of the field. */
static bool take_field(const char *text, uint32_t most, bool adds, uint32_t *field)
{
    uint32_t base = adds ? *field : 0;
    uint64_t number = *field - base;
    if (!take_number(text, excess_u64(most, base), &number))
        return false;
    *field = base + (uint32_t)number;
    return true;
}

static bool take_time(const char *text, int64_t *clock_ns)
{
    int64_t ns = 0;
    if (text && (!duration_parse(text, &ns) || ns > AGEING_CLOCK_NS_MAX - *clock_ns)) {
        console_error(text, "not a time such as 90d or 36h, within a hundred years in all");
        return false;
    }
    *clock_ns += ns;
    return true;
}

static enum exit_status age(struct bench *bench)
{
    const char *const *options = bench->call->options;
    struct ageing ageing = flash_superblock(bench->flash)->ageing;
    if (ageing.endurance == 0) {
        ageing.endurance = AGEING_ENDURANCE_DEFAULT;
        ageing.bad_ppm = AGEING_BAD_PPM_DEFAULT;
        ageing.failure_ppm = AGEING_FAILURE_PPM_DEFAULT;
    }
    if (!take_time(options[OPTION_TIME], &ageing.clock_ns) ||
        !take_field(options[OPTION_CYCLES], INT32_MAX, true, &ageing.cycles) ||
        !take_field(options[OPTION_READS], INT32_MAX, true, &ageing.reads) ||
        !take_field(options[OPTION_ENDURANCE], INT32_MAX, false, &ageing.endurance) ||
        !take_field(options[OPTION_BAD_BLOCKS], AGEING_PPM, false, &ageing.bad_ppm) ||
        !take_field(options[OPTION_FAILURES], AGEING_PPM, false, &ageing.failure_ppm) ||
        !take_number(options[OPTION_SEED], INT64_MAX, &ageing.seed))
        return STATUS_USAGE;
    return may_go_on(bench->call) ? save_ageing(bench, &ageing) : STATUS_FAILED;
}

enum exit_status run_flash_age(const struct call *call)
{
    return on_bench(call, BACKING_WRITE, age);
}

struct target {
    uint64_t bits, offset, length, row, die;
};

static bool take_run(const struct call *call, uint64_t image_bytes, struct target *target)
{
    if (!take_size(call->options[OPTION_RUN], &target->length) ||
        !take_size(call->options[OPTION_OFFSET], &target->offset))
        return false;
    if (target->offset <= image_bytes && target->length <= image_bytes - target->offset)
        return true;
    console_error(call->operands[0], "has only %" PRIu64 " bytes", image_bytes);
    return false;
}

static bool take_block(const char *text, const struct flash_geometry *geometry,
                       struct target *target)
{
    char row[24];
    const char *colon = strchr(text, ':');
    if (!colon || (size_t)(colon - text) >= sizeof row) {
        console_error(text, "not a block; write its row and die, like 0:3");
        return false;
    }
    snprintf(row, sizeof row, "%.*s", (int)(colon - text), text);
    return take_number(row, geometry->rows - 1, &target->row) &&
           take_number(colon + 1, geometry->dies - 1, &target->die);
}

static bool take_target(const struct call *call, const struct superblock *super,
                        struct target *target)
{
    const char *const *options = call->options;
    if (options[OPTION_RUN])
        return take_run(call, super->image_bytes, target);
    if (options[OPTION_BLOCK])
        return take_block(options[OPTION_BLOCK], &super->geometry, target);
    return take_number(options[OPTION_BITS], UINT64_C(8) * FLASH_PAGE_BYTES, &target->bits) &&
           take_number(options[OPTION_DIE], super->geometry.dies - 1, &target->die);
}

static enum exit_status damage(struct bench *bench)
{
    const char *const *options = bench->call->options;
    struct flash *flash = bench->flash;
    struct harm harm = {.writes_zeros = options[OPTION_ZEROS] != NULL};
    struct target target = {0};
    /* With the same seed, a second call would flip the same bits back. */
    bench->env.random(bench->env.context, &harm.random, sizeof harm.random);
    if (!take_target(bench->call, flash_superblock(flash), &target) ||
        !take_number(options[OPTION_SEED], INT64_MAX, &harm.random.state))
        return STATUS_USAGE;
    if (!may_go_on(bench->call))
        return STATUS_FAILED;
    struct flash_block block = {(uint32_t)target.row, (uint32_t)target.die};
    int result = options[OPTION_BITS]    ? harm_bits(flash, (uint32_t)target.bits, &harm)
                 : options[OPTION_RUN]   ? harm_run(flash, target.offset, target.length, &harm)
                 : options[OPTION_BLOCK] ? harm_block(flash, block, &harm)
                                         : harm_die(flash, block.die, &harm);
    if (result == 0)
        result = bench->backing->ops->sync(bench->backing);
    if (result < 0)
        return fail(bench->call->operands[0], &(struct error){0}, result);
    if (options[OPTION_JSON])
        print_json(json_pack("{sI}", "damaged_pages", (json_int_t)harm.pages));
    else
        printf("%" PRIu64 " pages damaged\n", harm.pages);
    struct ageing ageing = flash_superblock(flash)->ageing;
    ageing.dead_dies |= UINT64_C(1) << block.die;
    return options[OPTION_FOREVER] ? save_ageing(bench, &ageing) : STATUS_DONE;
}

enum exit_status run_flash_damage(const struct call *call)
{
    const char *const *options = call->options;
    const char *fault = NULL;
    if (!options[OPTION_BITS] + !options[OPTION_RUN] + !options[OPTION_BLOCK] +
            !options[OPTION_DIE] !=
        3)
        fault = "needs one of --bits, --run, --block and --die";
    else if (!options[OPTION_RUN] != !options[OPTION_OFFSET])
        fault = "takes --run and --offset together";
    else if (options[OPTION_FOREVER] && !options[OPTION_DIE])
        fault = "takes --forever only with --die";
    else if (options[OPTION_ZEROS] && options[OPTION_BITS])
        fault = "takes no --zeros with --bits";
    if (!fault)
        return on_bench(call, BACKING_WRITE, damage);
    console_error("flash damage", "%s", fault);
    return STATUS_USAGE;
}
