/* The command flash info. Unlike health, it shows what only the emulator knows. */
#include "backing/backing.h"
#include "base/arith.h"
#include "flash/ageing.h"
#include "flash/ecc.h"
#include "flash/flash.h"
#include "flash/geometry.h"
#include "flash/superblock.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/image/commands.h"
#include "src/image/raw_flash.h"

#include <jansson.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>

static json_t *dead_dies_json(const struct superblock *super)
{
    json_t *list = json_array();
    for (uint32_t die = 0; die < super->geometry.dies; die++)
        if (super->ageing.dead_dies >> die & 1)
            json_array_append_new(list, json_integer(die));
    return list;
}

static json_t *ageing_json(const struct flash *flash)
{
    const struct superblock *super = flash_superblock(flash);
    const struct ageing *ageing = &super->ageing;
    if (ageing->endurance == 0)
        return json_null();
    double sum = 0;
    double most = 0;
    json_int_t bad = 0;
    for (struct flash_block block = {0}; block.row < super->geometry.rows; block.row++) {
        for (block.die = 0; block.die < super->geometry.dies; block.die++) {
            double rate = flash_true_error_rate(flash, block);
            sum += rate;
            most = fmax(most, rate);
            bad += ageing_is_factory_bad(ageing, geometry_block_number(&super->geometry, block));
        }
    }
    /* clang-format off */
    return json_pack("{sI sI sI sI sI sf sI sI s{sf sf}}",
        "endurance", (json_int_t)ageing->endurance,
        "seed", (json_int_t)ageing->seed,
        "bad_block_ppm", (json_int_t)ageing->bad_ppm,
        "failure_ppm", (json_int_t)ageing->failure_ppm,
        "factory_bad_blocks", bad,
        "added_days", (double)ageing->clock_ns / NS_PER_DAY,
        "added_cycles", (json_int_t)ageing->cycles,
        "added_reads", (json_int_t)ageing->reads,
        "true_error_rate",
            "mean", sum / super->geometry.rows / super->geometry.dies,
            "max", most);
    /* clang-format on */
}

static json_t *info_json(const struct flash *flash)
{
    const struct superblock *super = flash_superblock(flash);
    const struct flash_geometry *geometry = &super->geometry;
    double parity = (double)geometry->parity_dies / geometry->dies;
    json_int_t spare_rows = 0;
    for (uint32_t row = 0; row < geometry->rows; row++)
        spare_rows += geometry_is_spare(geometry, row);
    /* clang-format off */
    return json_pack("{si sI sb ss sI sI sI sI sI si sf so so}",
        "format", FLASH_FORMAT,
        "image_bytes", (json_int_t)super->image_bytes,
        "encrypted", (super->features & FLASH_FEATURE_ENCRYPTED) != 0,
        "compression", super->options & FLASH_OPTION_COMPRESS ? "lz4" : "none",
        "dies", (json_int_t)geometry->dies,
        "parity_dies", (json_int_t)geometry->parity_dies,
        "rows", (json_int_t)geometry->rows,
        "spare_rows", spare_rows,
        "pages_per_block", (json_int_t)geometry->pages_per_block,
        "page_bytes", FLASH_PAGE_BYTES,
        "ecc_and_parity_share", parity + (1 - parity) * ECC_BYTES / FLASH_PAGE_BYTES,
        "dead_dies", dead_dies_json(super),
        "ageing", ageing_json(flash));
    /* clang-format on */
}

static void print_ageing(const json_t *ageing)
{
    const json_t *rate = json_object_get(ageing, "true_error_rate");
    printf("ageing         rated for %lld erase cycles, seed %lld\n",
           number_of(ageing, "endurance"), number_of(ageing, "seed"));
    printf("  added        %g days, %lld erase cycles, %lld reads\n", real_of(ageing, "added_days"),
           number_of(ageing, "added_cycles"), number_of(ageing, "added_reads"));
    printf(
        "  faults       %lld blocks bad from the factory; %lld ppm of erases and programs fail\n",
        number_of(ageing, "factory_bad_blocks"), number_of(ageing, "failure_ppm"));
    printf("  error rate   mean %.2g, worst %.2g, as the emulator has it\n", real_of(rate, "mean"),
           real_of(rate, "max"));
}

static enum exit_status show(struct raw_flash *raw)
{
    json_t *info = info_json(raw->flash);
    if (!info || raw->call->options[OPTION_JSON])
        return print_json(info);
    const json_t *dead = json_object_get(info, "dead_dies");
    const json_t *ageing = json_object_get(info, "ageing");
    printf("image          %s, format %lld, %s, compression %s\n",
           size_format((uint64_t)number_of(info, "image_bytes")).text, number_of(info, "format"),
           json_is_true(json_object_get(info, "encrypted")) ? "encrypted" : "not encrypted",
           text_of(info, "compression"));
    printf("dies           %lld, of which %lld for parity\n", number_of(info, "dies"),
           number_of(info, "parity_dies"));
    for (size_t i = 0; i < json_array_size(dead); i++)
        printf("  dead         die %lld\n", json_integer_value(json_array_get(dead, i)));
    printf("erase blocks   %lld on each die, of which %lld spare; %lld pages of %lld bytes each\n",
           number_of(info, "rows"), number_of(info, "spare_rows"),
           number_of(info, "pages_per_block"), number_of(info, "page_bytes"));
    printf("ECC and parity %.1f%% of the image\n", 100 * real_of(info, "ecc_and_parity_share"));
    if (json_is_null(ageing))
        puts("ageing         off");
    else
        print_ageing(ageing);
    json_decref(info);
    return STATUS_DONE;
}

enum exit_status run_flash_info(const struct call *call)
{
    return with_raw_flash(call, BACKING_READ, show);
}
