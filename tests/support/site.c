#include "tests/support/site.h"

#include "base/arith.h"
#include "fs/check.h"
#include "stream/receive.h"
#include "stream/record.h"
#include "stream/send.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void must(int result)
{
    if (result != 0)
        abort();
}

static void open_store(struct site *site, struct disk *disk, enum log_mode mode)
{
    site->disk = disk;
    must(store_open(&disk->backing, &site->env.env, mode, &site->store, &site->error));
    must(fs_open(site->store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &site->fs));
}

void site_start(struct site *site, uint64_t seed, struct flash_params params)
{
    struct disk *disk = disk_new(seed);
    fake_env_init(&site->env, seed);
    must(fs_format(&disk->backing, &params, false, &site->env.env, &site->error));
    open_store(site, disk, LOG_WRITE);
}

void site_open(struct site *site, struct disk *disk, enum log_mode mode)
{
    fake_env_init(&site->env, 99);
    open_store(site, disk, mode);
}

void site_stop(struct site *site)
{
    fs_close(site->fs);
    store_abandon(site->store);
    disk_free(site->disk);
}

static void note_problem(void *context, const struct fs_problem *problem)
{
    error_format(context, "%s: %s", problem->path, problem->what);
}

bool site_is_sound(struct site *site)
{
    struct error problem = {0};
    must(fs_check(site->store, store_container_at(site->store, 0), false, note_problem, &problem));
    if (problem.text[0] != '\0')
        site->error = problem;
    return problem.text[0] == '\0' && !store_check(site->store);
}

struct input {
    const uint8_t *at;
    size_t left;
};

/* It gives odd amounts, as a pipe may. */
static ssize_t read_input(void *context, void *bytes, size_t length)
{
    struct input *input = context;
    length = min_u64(min_u64(length, input->left), 1 + input->left % 5000);
    if (length > 0) {
        memcpy(bytes, input->at, length);
        input->at += length;
        input->left -= length;
    }
    return (ssize_t)length;
}

int site_receive(struct site *site, const void *bytes, size_t length)
{
    struct input input = {bytes, length};
    struct fs_delta_header header;
    site->error = (struct error){0};
    struct stream_receiver *receiver = stream_receiver_new(
        (struct stream_source){.context = &input, .read = read_input}, &site->error);
    int result = receiver ? 0 : -ENOMEM;
    while (result == 0 && (result = stream_next(receiver, &header)) > 0)
        result = stream_receive(receiver, site->fs);
    stream_receiver_free(receiver);
    return result;
}

int send_to_buffer(struct fs *fs, const char *snapshot, const char *base, struct buffer *stream)
{
    struct stream_sender *sender = NULL;
    int result = stream_sender_open(fs, snapshot, base, &sender);
    for (bool more = result == 0; more; more = result > 0)
        result = stream_sender_next(sender, stream, &(struct error){0});
    stream_sender_close(sender);
    return result;
}

/* The header has a frame of its own. */
void forge_stream(const struct fs_delta_header *header, const void *records, size_t length,
                  struct buffer *stream)
{
    struct buffer content = {0};
    uint32_t crc;
    must(frame_put_preamble(stream, &crc));
    must(record_put_header(&content, header));
    must(frame_put(stream, &crc, content.data, content.length));
    must(frame_put(stream, &crc, records, length));
    buffer_free(&content);
}
