/* Runs a refill over a network connection, which is opened with the first message. */
#include "base/arith.h"
#include "media/media.h"
#include "mirror/refill/refill.h"
#include "mirror/refill_client.h"
#include "mirror/wire/link.h"

#include <errno.h>
#include <inttypes.h>
#include <netdb.h>
#include <poll.h>

struct refill_client {
    const struct env *env;
    const struct mirror_config *config;
    struct link link;
    struct buffer requests;
    size_t inbox_cursor; /* the bytes of the inbox before this offset have been handled */
    int64_t timeout_ns;
};

static bool await_socket(void *context, struct pollfd event)
{
    const struct refill_client *client = context;
    int ready;
    do
        ready = poll(&event, 1, (int)min_u64((uint64_t)client->timeout_ns / NS_PER_MS, INT32_MAX));
    while (ready < 0 && errno == EINTR);
    return ready > 0;
}

static int connect_to_mirror(struct refill_client *client, struct error *error)
{
    struct addrinfo *list;
    int result = address_resolve(&client->config->address, &list, error);
    if (result < 0)
        return result;
    result =
        link_connect(&client->link, list, client->config->key, client->env, await_socket, client);
    freeaddrinfo(list);
    return result;
}

static int send_message(void *context, const struct message *message, struct error *error)
{
    struct refill_client *client = context;
    int result = client->link.fd < 0 ? connect_to_mirror(client, error) : 0;
    return result == 0 && message_append(&client->requests, message) < 0 ? -ENOMEM : result;
}

static int exchange(struct refill_client *client, struct error *error)
{
    struct link *link = &client->link;
    int result = 0;
    if (link->channel.state == CHANNEL_OPEN) {
        result = channel_send(&link->channel, client->requests.data, client->requests.length);
        client->requests.length = 0;
        client->timeout_ns = client->config->timeout_ns + MIRROR_GREETING_NS;
    }
    if (result == 0)
        result = link_flush(link);
    if (result == 0 && !await_socket(client, link_events(link)))
        result = -ETIMEDOUT;
    return result < 0 ? result : link_receive(link, error);
}

static int receive_message(void *context, struct message *message, struct error *error)
{
    struct refill_client *client = context;
    struct buffer *inbox = &client->link.channel.inbox;
    for (;;) {
        int result = message_next(inbox, &client->inbox_cursor, message);
        if (result > 0 && message->type != MESSAGE_ACK)
            return 0;
        if (result == 0) {
            if (client->inbox_cursor > 0)
                buffer_remove(inbox, 0, client->inbox_cursor);
            client->inbox_cursor = 0;
            result = exchange(client, error);
        }
        if (result < 0)
            return result;
    }
}

/* A promotion gives up the changes that only this store has, so it is not advised for a temporary
 * failure. */
static const char *advice_for(int result)
{
    return result == -EPERM || result == -ENODATA || result == MEDIA_WORN_OUT
               ? "If that has a copy of this store and no source, 'vofs mirror promote' has it "
                 "take over"
               : "Mount again when that is mended";
}

int mirror_refill(struct backing *backing, const struct env *env,
                  const struct mirror_config *config, struct error *error)
{
    struct refill_client client = {env, config, .link.fd = -1, .timeout_ns = config->timeout_ns};
    struct refill_result refilled;
    struct error cause = {0};
    int result =
        refill(backing, env, &(struct refill_transport){&client, send_message, receive_message},
               &refilled, &cause);
    link_close(&client.link);
    buffer_free(&client.requests);
    if (result < 0)
        return error_set(
            error, result,
            "is damaged, and has lost records, which cannot be fetched from the mirror "
            "at %s:%s: %s. %s; 'vofs export' and 'vofs mount -o salvage' show what is "
            "left here",
            config->address.host, config->address.port, error_text(&cause, result),
            advice_for(result));
    env_report(env, SEVERITY_NOTICE, "has fetched %" PRIu64 " records from its mirror%s",
               refilled.records,
               refilled.may_lack_end
                   ? ". If it was last in use without the mirror, its last changes may be missing"
                   : "");
    return 0;
}
