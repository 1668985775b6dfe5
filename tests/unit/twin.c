#include "tests/unit/twin.h"

#include "mirror/receiver/receiver.h"
#include "mirror/source/source.h"

struct disk *twin;

struct exchange {
    struct receiver receiver;
    struct buffer answers;
    size_t answers_read;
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

static void serve(struct exchange *exchange)
{
    *exchange = (struct exchange){0};
    ck_ok(receiver_open(&exchange->receiver, &twin->backing, &rig.env.env, false,
                        &(struct error){0}));
}

static void stop_serving(struct exchange *exchange)
{
    ck_ok(receiver_close(&exchange->receiver));
    buffer_free(&exchange->answers);
}

static int deliver(struct exchange *exchange, const struct message *message, struct error *error)
{
    bool greets = message->type == MESSAGE_HELLO || message->type == MESSAGE_REFILL_HELLO;
    int result = (greets ? receiver_handle_hello : receiver_handle)(&exchange->receiver, message, 0,
                                                                    &exchange->answers, error);
    return result < 0 ? result
                      : receiver_acknowledge(&exchange->receiver, &exchange->answers, error);
}

int twin_catch_up(struct error *error)
{
    struct exchange exchange;
    struct source source = {.store = rig.store, .outbox_max = SIZE_MAX};
    struct hello hello = {0};
    struct message message;
    int result = 0;
    serve(&exchange);
    ck_ok(store_begin_session(rig.store, &hello.identity));
    ck_ok(store_sync(rig.store));
    store_collect(rig.store);
    source_send_hello(&source, &hello);
    for (size_t sent = 0; result == 0 && source.state != SOURCE_IN_SYNC;) {
        if (message_next(&source.outbox, &sent, &message) > 0)
            result = deliver(&exchange, &message, error);
        else if (message_next(&exchange.answers, &exchange.answers_read, &message) > 0)
            ck_ok(source_handle(&source, &message));
        else
            result = source_can_step(&source) ? source_step(&source) : -EPROTO;
        if (result == 0)
            result = source.failure;
    }
    source_disconnect(&source);
    stop_serving(&exchange);
    return result;
}

/* Ignores the receiver's error, since a refusal also comes back as an answer. */
static int send_to_mirror(void *context, const struct message *message, struct error *error)
{
    (void)deliver(context, message, &(struct error){0});
    return 0;
}

static int receive_from_mirror(void *context, struct message *message, struct error *error)
{
    struct exchange *exchange = context;
    ck_assert_int_gt(message_next(&exchange->answers, &exchange->answers_read, message), 0);
    return 0;
}

int twin_refill(struct refill_result *refilled)
{
    struct exchange exchange;
    serve(&exchange);
    int result = refill(&rig.disk->backing, &rig.env.env,
                        &(struct refill_transport){&exchange, send_to_mirror, receive_from_mirror},
                        refilled, &(struct error){0});
    stop_serving(&exchange);
    return result;
}
