/* Fuzzes the mirror's protocol from both ends. */
#include "fs/fs.h"
#include "mirror/receiver/receiver.h"
#include "mirror/refill/refill.h"
#include "mirror/server.h"
#include "mirror/source/source.h"
#include "mirror/wire/channel.h"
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
        (void)channel_process_incoming(&channel, &(struct error){0});
    require(channel.state != CHANNEL_OPEN, "a stranger stays out");
    channel_close(&channel);
}

/* The input is what a source says to a blank mirror. The same bytes also go to a source as answers,
 * and to a channel as if from a stranger. */
bool run_protocol(const uint8_t *input, size_t length)
{
    struct fake_env env;
    fake_env_init(&env, 3);
    feed_channel(input, length, &env.env);
    struct disk *disk = blank_disk(&env.env);
    struct receiver receiver;
    struct source source = {.state = SOURCE_AWAITING_INVENTORY};
    struct buffer answers = {0};
    struct error error = {0};
    struct message message;
    require(receiver_open(&receiver, &disk->backing, &env.env, true, &error) == 0, "it is served");
    for (int taken; length > 0 && (taken = message_parse(input, length, &message)) > 0;
         input += taken, length -= (size_t)taken) {
        (void)source_handle(&source, &message);
        if (message.type == MESSAGE_REFILL_HELLO)
            receiver_disconnect(&receiver);
        bool greets = message.type == MESSAGE_HELLO || message.type == MESSAGE_REFILL_HELLO;
        if ((greets ? receiver_handle_hello : receiver_handle)(&receiver, &message, (size_t)taken,
                                                               &answers, &error) == 0)
            (void)receiver_acknowledge(&receiver, &answers, &error);
        (void)receiver_maintain(&receiver);
        answers.length = 0;
    }
    source_disconnect(&source);
    buffer_free(&answers);
    (void)receiver_close(&receiver);
    bool is_promoted = mirror_promote(&disk->backing, &env.env, &(uint64_t){0}, &error) == 0;
    return exercise(disk) && is_promoted;
}

/* Leaves the store open, and the whole of a catch-up with a blank mirror in the outbox. */
static void send_all(struct disk *disk, const struct env *env, struct source *source,
                     struct hello *hello)
{
    *source = (struct source){.outbox_max = MIB};
    *hello = (struct hello){0};
    require(store_open(&disk->backing, env, LOG_WRITE, &source->store, &(struct error){0}) == 0 &&
                store_begin_session(source->store, &hello->identity) == 0,
            "the sample opens");
    store_collect(source->store);
    source_send_hello(source, hello);
    (void)source_handle(source, &(struct message){.type = MESSAGE_INVENTORY});
    while (source_can_step(source))
        (void)source_step(source);
}

/* The seed is a whole catch-up of the sample image, and the start of a refill. */
void seed_protocol(struct buffer *input)
{
    struct fake_env env;
    fake_env_init(&env, 4);
    struct disk *disk = disk_after_kill(sample_image(), 1);
    struct source source;
    struct hello hello;
    send_all(disk, &env.env, &source, &hello);
    source_send_fetch(&source, 2, 1);
    source_send_sync(&source, source.requested_lsn + 1, 1);
    require(buffer_append(input, source_outgoing(&source), source_backlog(&source)) == 0,
            "it fits");
    require(message_append(input, &(struct message){MESSAGE_REFILL_HELLO, .hello = hello}) > 0 &&
                message_append(input, &(struct message){MESSAGE_REFILL_FETCH, .blocks = {2, 1}}) >
                    0,
            "the rest fits");
    source_disconnect(&source);
    store_abandon(source.store);
    disk_free(disk);
}

/* The sample image after it has had a mirror and then lost its first row. Its later writes
 * survive. */
static struct disk *damaged_disk;
/* The messages that the sample image sent to that mirror. */
static struct buffer catch_up;

static void make_damaged_disk(void)
{
    struct fake_env env;
    struct source source;
    struct superblock super = {0};
    fake_env_init(&env, 5);
    damaged_disk = disk_after_kill(sample_image(), 1);
    send_all(damaged_disk, &env.env, &source, &(struct hello){0});
    require(buffer_append(&catch_up, source_outgoing(&source), source_backlog(&source)) == 0 &&
                store_create_container(source.store, "later", USE_OBJECTS,
                                       &(struct container *){0}) == 0 &&
                store_close(source.store) == 0 &&
                superblock_load(&damaged_disk->backing, &super, &(struct error){0}) == 0,
            "the damaged disk is made");
    source_disconnect(&source);
    for (uint32_t row = 0; row < super.geometry.rows; row++)
        if (row == 0 || row > super.geometry.rows / 2) /* the metadata copies lie at the far end */
            disk_damage(damaged_disk,
                        geometry_label_offset(&super.geometry, row, 0) / FLASH_PAGE_BYTES + 1,
                        geometry_row_pages(&super.geometry));
}

struct script {
    struct receiver *mirror; /* adds to the answers; NULL if the input supplies them all */
    struct buffer *answers;
    size_t answers_read;
};

static int send_to_mirror(void *context, const struct message *message, struct error *error)
{
    struct script *script = context;
    bool greets = message->type == MESSAGE_HELLO || message->type == MESSAGE_REFILL_HELLO;
    return script->mirror ? (greets ? receiver_handle_hello : receiver_handle)(
                                script->mirror, message, 0, script->answers, error)
                          : 0;
}

static int receive_from_mirror(void *context, struct message *message, struct error *error)
{
    struct script *script = context;
    int length = message_next(script->answers, &script->answers_read, message);
    return length > 0 ? 0 : length < 0 ? length : -ECONNRESET;
}

static bool refill_by(struct script *script)
{
    struct fake_env env;
    fake_env_init(&env, 6);
    struct disk *disk = disk_after_kill(damaged_disk, 1);
    uint64_t changes = disk->changes;
    int result = refill(&disk->backing, &env.env,
                        &(struct refill_transport){script, send_to_mirror, receive_from_mirror},
                        &(struct refill_result){0}, &(struct error){0});
    require((result != -EPERM && result != -ENODATA) || disk->changes == changes,
            "a refill that is declined writes nothing");
    bool opens = exercise(disk);
    require(result == 0 || !opens, "a refill that fails leaves the loss known");
    return opens;
}

/* The input is what a mirror answers to a store that has lost records. */
bool run_refill(const uint8_t *input, size_t length)
{
    struct buffer answers = {0};
    if (!damaged_disk)
        make_damaged_disk();
    require(buffer_append(&answers, input, length) == 0, "it fits");
    buffer_fit(&answers);
    bool is_refilled = refill_by(&(struct script){.answers = &answers});
    buffer_free(&answers);
    return is_refilled;
}

void seed_refill(struct buffer *input)
{
    struct fake_env env;
    struct receiver mirror;
    struct buffer ignored_answers = {0};
    struct message message;
    struct error error = {0};
    fake_env_init(&env, 7);
    if (!damaged_disk)
        make_damaged_disk();
    struct disk *disk = blank_disk(&env.env);
    require(receiver_open(&mirror, &disk->backing, &env.env, false, &error) == 0, "it is served");
    for (size_t at = 0; message_next(&catch_up, &at, &message) > 0;)
        require(send_to_mirror(&(struct script){&mirror, &ignored_answers, 0}, &message, &error) ==
                    0,
                "it catches up");
    receiver_disconnect(&mirror);
    require(refill_by(&(struct script){&mirror, input, 0}), "it refills");
    (void)receiver_close(&mirror);
    buffer_free(&ignored_answers);
    disk_free(disk);
}
