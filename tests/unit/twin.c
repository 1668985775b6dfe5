#include "tests/unit/twin.h"

#include "mirror/receiver/receiver.h"
#include "mirror/source/source.h"

struct disk *twin;

struct talk {
    struct receiver receiver;
    struct buffer answers;
    size_t heard;
};

void twin_start(void)
{
    rig_start();
    rig_close();
    twin = rig.disk;
    struct superblock super;
    ck_ok(superblock_load(&twin->backing, &super, &(struct error){0}));
    struct flash_params params = {.image_bytes = twin->backing.size_bytes,
                                  .dies = super.geometry.dies,
                                  .pages_per_block = super.geometry.pages_per_block};
    rig.disk = disk_new(2);
    ck_ok(fs_format(&rig.disk->backing, &params, false, &rig.env.env, &(struct error){0}));
    twin_swap();
    ck_ok(rig_open(LOG_WRITE));
}

void twin_stop(void)
{
    rig_stop();
    disk_free(twin);
}

void twin_swap(void)
{
    struct disk *own = rig.disk;
    rig.disk = twin;
    twin = own;
}

static void serve(struct talk *talk)
{
    *talk = (struct talk){0};
    ck_ok(receiver_open(&talk->receiver, &twin->backing, &rig.env.env, false, &(struct error){0}));
}

static void stop_serving(struct talk *talk)
{
    ck_ok(receiver_close(&talk->receiver));
    buffer_free(&talk->answers);
}

static int deliver(struct talk *talk, const struct message *message, struct error *error)
{
    bool greets = message->type == MESSAGE_HELLO || message->type == MESSAGE_BORROW;
    int result = (greets ? receiver_greet : receiver_take)(&talk->receiver, message, 0,
                                                           &talk->answers, error);
    return result < 0 ? result : receiver_pause(&talk->receiver, &talk->answers, error);
}

int twin_catch_up(struct error *error)
{
    struct talk talk;
    struct source source = {.store = rig.store, .outbox_max = SIZE_MAX};
    struct hello hello = {0};
    struct message message;
    int result = 0;
    serve(&talk);
    ck_ok(store_introduce(rig.store, &hello.identity));
    ck_ok(store_sync(rig.store));
    store_collect(rig.store);
    source_greet(&source, &hello);
    for (size_t sent = 0; result == 0 && source.state != SOURCE_IN_SYNC;) {
        if (message_next(&source.outbox, &sent, &message) > 0)
            result = deliver(&talk, &message, error);
        else if (message_next(&talk.answers, &talk.heard, &message) > 0)
            ck_ok(source_take(&source, &message));
        else
            result = source_can_step(&source) ? source_step(&source) : -EPROTO;
        if (result == 0)
            result = source.failure;
    }
    source_part(&source);
    stop_serving(&talk);
    return result;
}

/* A refusal comes back as an answer. */
static int say(void *context, const struct message *message, struct error *error)
{
    (void)deliver(context, message, &(struct error){0});
    return 0;
}

static int hear(void *context, struct message *message, struct error *error)
{
    struct talk *talk = context;
    ck_assert_int_gt(message_next(&talk->answers, &talk->heard, message), 0);
    return 0;
}

int twin_refill(struct refilled *refilled)
{
    struct talk talk;
    serve(&talk);
    int result = refill(&rig.disk->backing, &rig.env.env, &(struct lender){&talk, say, hear},
                        refilled, &(struct error){0});
    stop_serving(&talk);
    return result;
}
