/* The mirror's protocol, from either end. */
#include "fs/fs.h"
#include "mirror/wire/channel.h"
#include "mirror/receiver/receiver.h"
#include "mirror/refill/refill.h"
#include "mirror/source/source.h"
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

/* The input is what a source says to a blank mirror. The same bytes also go to a source as answers,
 * and to a channel as if from a stranger. */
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

/* Leaves the store open, and the whole of a catch-up with a blank mirror in the outbox. */
static void send_all(struct disk *disk, const struct env *env, struct source *source,
                     struct hello *hello)
{
    *source = (struct source){.outbox_max = MIB};
    *hello = (struct hello){0};
    require(store_open(&disk->backing, env, LOG_WRITE, &source->store, &(struct error){0}) == 0 &&
                store_introduce(source->store, &hello->identity) == 0,
            "the sample opens");
    store_collect(source->store);
    source_greet(source, hello);
    (void)source_take(source, &(struct message){.type = MESSAGE_HOLDINGS});
    while (source_can_step(source))
        (void)source_step(source);
}

/* The whole of a catch-up with the sample, and the start of a refill. */
void seed_protocol(struct buffer *input)
{
    struct fake_env env;
    fake_env_init(&env, 4);
    struct disk *disk = disk_after_kill(sample_image(), 1);
    struct source source;
    struct hello hello;
    send_all(disk, &env.env, &source, &hello);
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

/* The sample after it has had a mirror and then lost its first row. What it wrote since is left. */
static struct disk *borrower;
/* What it has said to that mirror. */
static struct buffer catch_up;

static void make_borrower(void)
{
    struct fake_env env;
    struct source source;
    struct superblock super = {0};
    fake_env_init(&env, 5);
    borrower = disk_after_kill(sample_image(), 1);
    send_all(borrower, &env.env, &source, &(struct hello){0});
    require(buffer_append(&catch_up, source_outgoing(&source), source_backlog(&source)) == 0 &&
                store_create_container(source.store, "later", USE_OBJECTS,
                                       &(struct container *){0}) == 0 &&
                store_close(source.store) == 0 &&
                superblock_load(&borrower->backing, &super, &(struct error){0}) == 0,
            "the borrower is made");
    source_part(&source);
    for (uint32_t row = 0; row < super.geometry.rows; row++)
        if (row == 0 || row > super.geometry.rows / 2) /* the echoes lie at the far end */
            disk_damage(borrower,
                        geometry_label_offset(&super.geometry, row, 0) / FLASH_PAGE_BYTES + 1,
                        geometry_row_pages(&super.geometry));
}

struct script {
    struct receiver *mirror; /* that adds to the answers, or NULL */
    struct buffer *answers;
    size_t heard;
};

static int say(void *context, const struct message *message, struct error *error)
{
    struct script *script = context;
    bool greets = message->type == MESSAGE_HELLO || message->type == MESSAGE_BORROW;
    return script->mirror ? (greets ? receiver_greet : receiver_take)(script->mirror, message, 0,
                                                                      script->answers, error)
                          : 0;
}

static int hear(void *context, struct message *message, struct error *error)
{
    struct script *script = context;
    int length = message_next(script->answers, &script->heard, message);
    return length > 0 ? 0 : length < 0 ? length : -ECONNRESET;
}

static bool refill_by(struct script *script)
{
    struct fake_env env;
    fake_env_init(&env, 6);
    struct disk *disk = disk_after_kill(borrower, 1);
    uint64_t changes = disk->changes;
    int result = refill(&disk->backing, &env.env, &(struct lender){script, say, hear},
                        &(struct refilled){0}, &(struct error){0});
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
    if (!borrower)
        make_borrower();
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
    struct buffer unheard = {0};
    struct message message;
    struct error error = {0};
    fake_env_init(&env, 7);
    if (!borrower)
        make_borrower();
    struct disk *disk = blank_disk(&env.env);
    require(receiver_open(&mirror, &disk->backing, &env.env, false, &error) == 0, "it is served");
    for (size_t at = 0; message_next(&catch_up, &at, &message) > 0;)
        require(say(&(struct script){&mirror, &unheard, 0}, &message, &error) == 0,
                "it catches up");
    receiver_part(&mirror);
    require(refill_by(&(struct script){&mirror, input, 0}), "it refills");
    (void)receiver_close(&mirror);
    buffer_free(&unheard);
    disk_free(disk);
}
