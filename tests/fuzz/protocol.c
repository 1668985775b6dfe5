/* The input is what a source says to a blank mirror. The same bytes also go to a source as answers,
 * and to a channel as if from a stranger. */
#include "fs/fs.h"
#include "mirror/channel.h"
#include "mirror/receiver.h"
#include "mirror/source.h"
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/targets.h"

static struct disk *blank_disk(const struct env *env)
{
    struct flash_params params = {.image_bytes = MIB, .dies = 2, .pages_per_block = 8};
    struct disk *disk = disk_new(1);
    require(fs_format(&disk->backing, &params, false, env, &(struct error){0}) == 0, "it is made");
    return disk;
}

static void feed_channel(const uint8_t *input, size_t length, const struct env *env)
{
    struct channel channel;
    if (channel_open(&channel, &(struct mirror_key){{1}}, true, env) == 0 &&
        buffer_append(&channel.incoming, input, length) == 0)
        (void)channel_digest(&channel, &(struct error){0});
    require(channel.stage != CHANNEL_OPEN, "a stranger stays out");
    channel_close(&channel);
}

bool run_protocol(const uint8_t *input, size_t length)
{
    struct fake_env env;
    fake_env_init(&env, 3);
    feed_channel(input, length, &env.env);
    struct disk *disk = blank_disk(&env.env);
    struct receiver receiver;
    struct source source = {.state = SOURCE_LISTENING};
    struct buffer answers = {0};
    struct error error = {0};
    struct message message;
    require(receiver_open(&receiver, &disk->backing, &env.env, true, &error) == 0, "it is served");
    for (int taken; length > 0 && (taken = message_parse(input, length, &message)) > 0;
         input += taken, length -= (size_t)taken) {
        (void)source_take(&source, &message);
        if (message.type == MESSAGE_BORROW)
            receiver_part(&receiver);
        bool greets = message.type == MESSAGE_HELLO || message.type == MESSAGE_BORROW;
        if ((greets ? receiver_greet : receiver_take)(&receiver, &message, (size_t)taken, &answers,
                                                      &error) == 0)
            (void)receiver_pause(&receiver, &answers, &error);
        (void)receiver_maintain(&receiver);
        answers.length = 0;
    }
    source_part(&source);
    buffer_free(&answers);
    (void)receiver_close(&receiver);
    bool is_promoted = mirror_promote(&disk->backing, &env.env, &(uint64_t){0}, &error) == 0;
    return exercise(disk) && is_promoted;
}

/* The whole of a catch-up with the sample, and the start of a refill. */
void seed_protocol(struct buffer *input)
{
    struct fake_env env;
    fake_env_init(&env, 4);
    struct disk *disk = disk_after_kill(sample_image(), 1);
    struct source source = {.outbox_max = MIB};
    struct hello hello = {0};
    require(store_open(&disk->backing, &env.env, LOG_WRITE, &source.store, &(struct error){0}) ==
                    0 &&
                store_introduce(source.store, &hello.identity) == 0,
            "the sample opens");
    store_collect(source.store);
    source_greet(&source, &hello);
    (void)source_take(&source, &(struct message){.type = MESSAGE_HOLDINGS});
    while (source_can_step(&source))
        (void)source_step(&source);
    source_fetch(&source, 2, 1);
    source_sync(&source, source.asked_lsn + 1, 1);
    require(buffer_append(input, source_outgoing(&source), source_backlog(&source)) == 0,
            "it fits");
    require(message_append(input, &(struct message){MESSAGE_BORROW, .hello = hello}) > 0 &&
                message_append(input, &(struct message){MESSAGE_WANT, .blocks = {2, 1}}) > 0,
            "the rest fits");
    source_part(&source);
    store_abandon(source.store);
    disk_free(disk);
}
