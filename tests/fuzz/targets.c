#include "tests/fuzz/targets.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "base/datetime.h"
#include "fuse/control/commands.h"
#include "fuse/process/options.h"
#include "log/open/parts.h"
#include "src/cli/size.h"
#include "tests/fuzz/exercise.h"
#include "tests/support/forge.h"
#include "tests/support/memory.h"

#include <stdlib.h>

enum {
    SUPERBLOCK_FIELD_BYTES = 400,
    ROW_PAGES = 16,
    METACOPY_ROW = 13, /* the sample's last row */
    /* Offsets in a segment state. */
    STATE_TAG = 2,
    STATE_END = 26,
    STATE_CHECKPOINT_BYTES = 30,
    STATE_BYTES = 66,
};

static void append(struct buffer *input, const void *bytes, size_t length)
{
    memcpy(must_extend(input, length), bytes, length);
}

/* The input is the fields of both superblocks. */
static bool run_superblock(const uint8_t *input, size_t length)
{
    uint8_t page[FLASH_PAGE_BYTES] = {0};
    put_bytes(&(uint8_t *){page}, input, min_u64(length, sizeof page));
    seal_superblock(page);
    struct disk *disk = disk_after_kill(sample_image(), 1);
    (void)backing_write(&disk->backing, 0, page, sizeof page);
    (void)backing_write(&disk->backing, disk->backing.size_bytes - sizeof page, page, sizeof page);
    return exercise(disk);
}

static void seed_superblock(struct buffer *input)
{
    (void)backing_read(&sample_image()->backing, 0, must_extend(input, SUPERBLOCK_FIELD_BYTES),
                       SUPERBLOCK_FIELD_BYTES);
}

struct row {
    uint32_t number;
    uint8_t state[FLASH_SEGMENT_STATE_BYTES];
    struct envelope pages[ROW_PAGES];
};

static uint32_t state_field(const struct row *row, size_t offset)
{
    const uint8_t *at = row->state + offset;
    return get_u32(&at);
}

static void set_state_field(struct row *row, size_t offset, uint32_t value)
{
    uint8_t *at = row->state + offset;
    put_u32(&at, value);
}

static struct flash *open_flash(struct disk *disk, struct fake_env *env)
{
    struct flash *flash = NULL;
    fake_env_init(env, 1);
    require(flash_open(&disk->backing, &env->env, true, &flash, &(struct error){0}) == 0,
            "the sample opens");
    return flash;
}

static void read_sample_row(struct row *row, uint32_t number)
{
    struct fake_env env;
    struct flash *flash = open_flash(sample_image(), &env);
    row->number = number;
    memcpy(row->state, flash_segment_state(flash, number), sizeof row->state);
    (void)flash_read(flash, (struct flash_page){number, 0}, ROW_PAGES, row->pages);
    flash_close(flash);
}

static bool exercise_row(struct row *row, uint32_t page_count)
{
    struct disk *disk = disk_after_kill(sample_image(), 1);
    struct fake_env env;
    struct flash *flash = open_flash(disk, &env);
    struct binding binding = flash_binding(flash);
    const uint8_t *at = row->state + STATE_TAG;
    binding.row = row->number;
    binding.sequence = get_u64(&at);
    binding.salt = get_u64(&at);
    envelopes_encode(row->pages, page_count, binding, &env.env, 0);
    flash_set_segment_state(flash, row->number, row->state);
    flash_erase(flash, (struct flash_block){row->number, 0});
    flash_erase(flash, (struct flash_block){row->number, 1});
    require(flash_program(flash, (struct flash_page){row->number, 0}, page_count, row->pages) ==
                    0 &&
                flash_sync_begin(flash, 1) == 0 && flash_sync_wait(flash) == 0,
            "the row is written");
    flash_close(flash);
    if (row->number == METACOPY_ROW)
        disk_damage(disk, 2, ROW_PAGES); /* all of row 0 but its label */
    return exercise(disk);
}

/* The input is a segment state, then the payloads of the segment's pages. The segment has no
 * checkpoint. */
static bool run_row(uint32_t number, const uint8_t *input, size_t length)
{
    if (length < STATE_BYTES)
        return false;
    static struct row row;
    memset(&row, 0, sizeof row);
    row.number = number;
    memcpy(row.state, input, STATE_BYTES);
    set_state_field(&row, STATE_CHECKPOINT_BYTES, 0);
    uint32_t count = 0;
    for (size_t at = STATE_BYTES; at < length && count < ROW_PAGES; at += ENVELOPE_PAYLOAD_BYTES)
        memcpy(row.pages[count++].payload, input + at,
               min_u64(length - at, ENVELOPE_PAYLOAD_BYTES));
    return exercise_row(&row, count);
}

static void seed_row(uint32_t number, struct buffer *input)
{
    static struct row row;
    read_sample_row(&row, number);
    append(input, row.state, STATE_BYTES);
    uint32_t end = state_field(&row, STATE_END);
    for (uint32_t at = 0; at < end; at += PAGE_DATA_BYTES)
        append(input, row.pages[at / PAGE_DATA_BYTES].payload,
               PAGE_HEADER_BYTES + min_u32(end - at, PAGE_DATA_BYTES));
}

static bool run_record(const uint8_t *input, size_t length)
{
    return run_row(0, input, length);
}

static void seed_record(struct buffer *input)
{
    seed_row(0, input);
}

static bool run_metacopy(const uint8_t *input, size_t length)
{
    return run_row(METACOPY_ROW, input, length);
}

static void seed_metacopy(struct buffer *input)
{
    seed_row(METACOPY_ROW, input);
}

/* The input is the checkpoint of the sample's segment. */
static bool run_checkpoint(const uint8_t *input, size_t length)
{
    static struct row row;
    read_sample_row(&row, 0);
    uint32_t count = div_up_u32(state_field(&row, STATE_END), PAGE_DATA_BYTES);
    length = min_u64(length, (uint64_t)(ROW_PAGES - count) * PAGE_DATA_BYTES);
    set_state_field(&row, STATE_CHECKPOINT_BYTES, (uint32_t)length);
    for (size_t at = 0; at < length; at += PAGE_DATA_BYTES, count++) {
        page_header_encode(&(struct page_header){0, NO_RECORD, PAGE_CHECKPOINT}, &row.pages[count]);
        memcpy(row.pages[count].payload + PAGE_HEADER_BYTES, input + at,
               min_u64(length - at, PAGE_DATA_BYTES));
    }
    return exercise_row(&row, count);
}

static void seed_checkpoint(struct buffer *input)
{
    static struct row row;
    read_sample_row(&row, 0);
    uint32_t page = div_up_u32(state_field(&row, STATE_END), PAGE_DATA_BYTES);
    uint32_t length = state_field(&row, STATE_CHECKPOINT_BYTES);
    for (uint32_t at = 0; at < length; at += PAGE_DATA_BYTES)
        append(input, row.pages[page++].payload + PAGE_HEADER_BYTES,
               min_u32(length - at, PAGE_DATA_BYTES));
}

struct info_edit {
    uint8_t row;
    uint8_t die; /* past the last die, this selects the row info */
    uint8_t offset;
    uint8_t value;
};

static void edit_info(struct flash *flash, struct info_edit edit)
{
    const struct flash_geometry *geometry = &flash_superblock(flash)->geometry;
    struct flash_block block = {edit.row % geometry->rows, edit.die};
    uint8_t info[FLASH_ROW_INFO_BYTES];
    bool is_of_row = block.die >= geometry->dies;
    size_t length = is_of_row ? FLASH_ROW_INFO_BYTES : FLASH_BLOCK_INFO_BYTES;
    memcpy(info, is_of_row ? flash_row_info(flash, block.row) : flash_block_info(flash, block),
           length);
    info[edit.offset % length] = edit.value;
    if (is_of_row)
        flash_set_row_info(flash, block.row, info);
    else
        flash_set_block_info(flash, block, info);
}

/* The input is a list of changes to single bytes of the row info and block info. */
static bool run_info(const uint8_t *input, size_t length)
{
    struct disk *disk = disk_after_kill(sample_with_spares(), 1);
    struct fake_env env;
    struct flash *flash = open_flash(disk, &env);
    for (size_t at = 0; at + sizeof(struct info_edit) <= length; at += sizeof(struct info_edit))
        edit_info(flash,
                  (struct info_edit){input[at], input[at + 1], input[at + 2], input[at + 3]});
    require(flash_sync_begin(flash, 1) == 0 && flash_sync_wait(flash) == 0, "the info is written");
    flash_close(flash);
    return exercise(disk);
}

/* The seed has a retired block, a suspect block, and a block that a spare replaces. */
static void seed_info(struct buffer *input)
{
    static const struct info_edit edits[] = {{1, 0, 8, 2}, {2, 3, 8, 1}, {3, 4, 0, 6}};
    append(input, edits, sizeof edits);
}

/* The input is an attribute's name, a NUL and its value. The name also goes to the parsers of
 * sizes, times and mount options. */
static bool run_command(const uint8_t *input, size_t length)
{
    char *text = strndup(length > 0 ? (const char *)input : "", length);
    size_t skip = min_u64(strlen(text) + 1, length);
    struct command_args args;
    bool accepted = command_parse(text, (const char *)input + skip, length - skip, &args) == 0;
    require(!accepted || args.syntax == SYNTAX_GC || store_name_is_valid(args.name),
            "a command has a valid name");
    uint64_t bytes;
    if (size_parse(text, &bytes))
        require(size_format(bytes).text[0] != '\0', "a size can be shown");
    int64_t ns;
    int64_t again;
    if (datetime_parse(text, INT64_C(1) << 60, &ns) && ns > INT64_MIN && ns < INT64_MAX)
        require(datetime_parse(datetime_format(ns, true).text, 0, &again) && again == ns,
                "a time reads back as it is written");
    struct mount_options options;
    (void)options_parse(text, text, &options, &(struct error){0});
    free(options.for_kernel);
    free(text);
    return accepted;
}

static void seed_command(struct buffer *input)
{
    static const char command[] = "user.vofs.commit\0name/force/prefer=txn";
    append(input, command, sizeof command - 1);
}

const struct fuzz_target fuzz_targets[FUZZ_TARGETS] = {
    {"superblock", run_superblock, seed_superblock},
    {"record", run_record, seed_record},
    {"checkpoint", run_checkpoint, seed_checkpoint},
    {"metacopy", run_metacopy, seed_metacopy},
    {"command", run_command, seed_command},
    {"info", run_info, seed_info},
    {"protocol", run_protocol, seed_protocol},
    {"refill", run_refill, seed_refill},
    {"stream", run_stream, seed_stream},
};
