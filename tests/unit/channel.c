/* The mirror's encrypted channel. */
#include "mirror/wire/channel.h"
#include "tests/unit/rig.h"

static const struct mirror_key key = {"the key"};
static struct channel client, server;
static struct buffer overheard; /* all that the client has sent */

static int carry(struct channel *from, struct channel *to)
{
    if (from == &client)
        ck_ok(buffer_append(&overheard, from->outgoing.data, from->outgoing.length));
    int result = 0;
    for (size_t at = 0; at < from->outgoing.length && result == 0; at++) {
        ck_ok(buffer_append(&to->incoming, (uint8_t *)from->outgoing.data + at, 1));
        result = channel_process_incoming(to, &(struct error){0});
    }
    from->outgoing.length = 0;
    return result;
}

static void start(void)
{
    fake_env_init(&rig.env, 1);
    ck_ok(channel_open(&client, &key, false, &rig.env.env));
    ck_ok(channel_open(&server, &key, true, &rig.env.env));
}

static void stop(void)
{
    channel_close(&client);
    channel_close(&server);
    buffer_free(&overheard);
}

static void say_secret(void)
{
    ck_ok(carry(&client, &server));
    ck_ok(carry(&server, &client));
    ck_ok(channel_send(&client, (const uint8_t *)"TELLTALE", 8));
    ck_ok(carry(&client, &server));
    ck_assert_uint_eq(server.inbox.length, 8);
    ck_assert_mem_eq(server.inbox.data, "TELLTALE", 8);
    ck_assert_ptr_null(memmem(overheard.data, overheard.length, "TELLTALE", 8));
}

static int feed(struct channel *channel, const void *bytes, size_t length)
{
    ck_ok(buffer_append(&channel->incoming, bytes, length));
    return channel_process_incoming(channel, &(struct error){0});
}

START_TEST(replayed_stream_brings_nothing)
{
    say_secret();
    ck_assert_int_eq(feed(&server, (uint8_t *)overheard.data + overheard.length - 29, 29), -EPROTO);
    channel_close(&server);
    ck_ok(channel_open(&server, &key, true, &rig.env.env));
    ck_assert_int_eq(feed(&server, overheard.data, overheard.length), -EKEYREJECTED);
    ck_assert_uint_eq(server.inbox.length, 0);
}

/* Each restart uses the same randomness, so the server accepts the unaltered stream. */
START_TEST(stream_with_any_byte_altered_brings_nothing)
{
    say_secret();
    for (size_t at = 0; at <= overheard.length; at++) {
        uint8_t *bytes = overheard.data;
        channel_close(&client);
        channel_close(&server);
        start();
        if (at < overheard.length)
            bytes[at] ^= 1;
        (void)feed(&server, bytes, overheard.length);
        ck_assert_uint_eq(server.inbox.length, at < overheard.length ? 0 : 8);
        if (at < overheard.length)
            bytes[at] ^= 1;
    }
}

START_TEST(own_bytes_sent_back_prove_nothing)
{
    ck_ok(feed(&server, server.outgoing.data, server.outgoing.length));
    ck_assert_int_eq(feed(&server, (uint8_t *)server.outgoing.data + CHANNEL_GREETING_BYTES,
                          server.outgoing.length - CHANNEL_GREETING_BYTES),
                     -EKEYREJECTED);
}

START_TEST(other_protocol_is_refused_by_its_number)
{
    struct error error = {0};
    ((uint8_t *)client.outgoing.data)[8] = 7;
    ck_ok(buffer_append(&server.incoming, client.outgoing.data, client.outgoing.length));
    ck_assert_int_eq(channel_process_incoming(&server, &error), -EPROTONOSUPPORT);
    ck_assert_ptr_nonnull(strstr(error.text, "protocol 7"));
}

START_TEST(newer_end_that_still_speaks_this_protocol_is_heard)
{
    client.greeting[10] = ((uint8_t *)client.outgoing.data)[10] = 7;
    say_secret();
}

START_TEST(end_of_the_first_release_is_heard_in_its_protocol)
{
    client.greeting[10] = ((uint8_t *)client.outgoing.data)[10] = 1;
    say_secret();
    ck_assert_uint_eq(server.protocol, 1);
}

void add_channel_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, replayed_stream_brings_nothing);
    tcase_add_test(tests, stream_with_any_byte_altered_brings_nothing);
    tcase_add_test(tests, own_bytes_sent_back_prove_nothing);
    tcase_add_test(tests, other_protocol_is_refused_by_its_number);
    tcase_add_test(tests, newer_end_that_still_speaks_this_protocol_is_heard);
    tcase_add_test(tests, end_of_the_first_release_is_heard_in_its_protocol);
}
