/* The client's connection thread. It holds the mutex, except while it waits, resolves a name, or
 * encrypts and sends. */
#include "base/arith.h"
#include "mirror/source/client_state.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <string.h>

#define RETRY_NS (500 * NS_PER_MS)
#define RETRY_AFTER_REFUSAL_NS (5 * NS_PER_S)

/* Releases the mutex and waits for the event, a wake-up or the deadline. Returns the events that
 * occurred on `event.fd`, which may be -1 to wait for none. */
static short poll_unlocked(struct mirror *mirror, struct pollfd event, int64_t until_ns)
{
    struct pollfd events[] = {event, {mirror->wake_fd, POLLIN, 0}};
    int64_t wait_ns = until_ns - client_now_ns(mirror);
    mirror->is_asleep = true;
    pthread_mutex_unlock(&mirror->mutex);
    if (poll(events, COUNT_OF(events), wait_ns > 0 ? (int)(wait_ns / NS_PER_MS) + 1 : 0) > 0 &&
        events[1].revents != 0)
        (void)eventfd_read(mirror->wake_fd, &(eventfd_t){0});
    pthread_mutex_lock(&mirror->mutex);
    mirror->is_asleep = false;
    return events[0].revents;
}

static bool await_socket(void *context, struct pollfd event)
{
    struct mirror *mirror = context;
    int64_t until_ns = client_now_ns(mirror) + mirror->config.timeout_ns;
    while (!mirror->is_stopping && client_now_ns(mirror) < until_ns)
        if (poll_unlocked(mirror, event, until_ns) != 0)
            return true;
    return false;
}

static int connect_to_mirror(struct mirror *mirror, struct error *error)
{
    struct addrinfo *list;
    pthread_mutex_unlock(&mirror->mutex);
    int result = address_resolve(&mirror->config.address, &list, error);
    pthread_mutex_lock(&mirror->mutex);
    if (result < 0)
        return result;
    result =
        link_connect(&mirror->link, list, mirror->config.key, mirror->env, await_socket, mirror);
    freeaddrinfo(list);
    return result;
}

/* Handles one message of the mirror. A heartbeat counts as progress only if the mirror has received
 * more bytes than before, or all that were queued. */
static int handle(struct mirror *mirror, const struct message *message, struct error *error)
{
    struct source *source = &mirror->source;
    if (message->type == MESSAGE_REFUSAL)
        return message_refusal_to_error(message, error);
    if (message->type != MESSAGE_ACK || message->ack.received_bytes != mirror->received_bytes ||
        message->ack.received_bytes == source->sent_bytes)
        mirror->alive_ns = client_now_ns(mirror);
    if (message->type == MESSAGE_ACK)
        mirror->received_bytes = message->ack.received_bytes;
    if ((message->type == MESSAGE_FETCHED || message->type == MESSAGE_NOT_FOUND) &&
        mirror->fetch.is_pending) {
        size_t length = message->bytes.length;
        bool is_found = message->type == MESSAGE_FETCHED && length <= mirror->fetch.length;
        mirror->fetch.is_pending = false;
        mirror->fetch.result = is_found ? (int)length : -ENOENT;
        if (is_found)
            memcpy(mirror->fetch.bytes, message->bytes.data, length);
        return 0;
    }
    bool was_in_sync = source->state == SOURCE_IN_SYNC;
    int result = source_handle(source, message);
    if (source->state == SOURCE_IN_SYNC && !was_in_sync && mirror->last_cause.text[0]) {
        env_report(mirror->env, SEVERITY_NOTICE, "the mirror is in sync again");
        mirror->last_cause = (struct error){0};
    }
    return result;
}

static int handle_inbox(struct mirror *mirror, struct error *error)
{
    struct buffer *inbox = &mirror->link.channel.inbox;
    size_t done = 0;
    int result = 0;
    struct message message;
    for (int length; result == 0 && (length = message_next(inbox, &done, &message)) != 0;)
        result = length < 0 ? length : handle(mirror, &message, error);
    if (done > 0) {
        buffer_remove(inbox, 0, done);
        pthread_cond_broadcast(&mirror->progress);
    }
    return result;
}

/* Sends up to one frame of the backlog. The bytes are copied first, so that they can be encrypted
 * and sent without the mutex. */
static int send_some(struct mirror *mirror, struct buffer *copy)
{
    struct source *source = &mirror->source;
    struct link *link = &mirror->link;
    bool was_full = source_backlog(source) > OUTBOX_BYTES_MAX;
    size_t length =
        link->channel.outgoing.length == 0 ? min_u64(source_backlog(source), CHANNEL_FRAME_MAX) : 0;
    copy->length = 0;
    if (length > 0) {
        if (buffer_append(copy, source_outgoing(source), length) < 0)
            return -ENOMEM;
        source_consume(source, length);
    }
    if (was_full)
        pthread_cond_broadcast(&mirror->progress);
    pthread_mutex_unlock(&mirror->mutex);
    int result = channel_send(&link->channel, copy->data, length);
    if (result == 0)
        result = link_flush(link);
    pthread_mutex_lock(&mirror->mutex);
    return result;
}

/* Whether the connection may close when the client stops. The last confirmation is worth waiting
 * for, but the rest of a catch-up is not. */
static bool is_drained(const struct mirror *mirror)
{
    return mirror->source.state != SOURCE_IN_SYNC ||
           source_backlog(&mirror->source) + mirror->link.channel.outgoing.length == 0;
}

/* Makes the hello due. A mirror that is too old for the store gets none, so its image stays
 * unchanged. */
static int accept_protocol(struct mirror *mirror, struct error *error)
{
    mirror->protocol = mirror->link.channel.protocol;
    if (!protocol_supports(mirror->protocol, mirror->features))
        return error_set(
            error, -EPROTONOSUPPORT,
            "the mirror has protocol %d, and this store, for the features that it uses, "
            "needs %d; update vofs there",
            mirror->protocol, MIRROR_PROTOCOL_FEATURES);
    mirror->hello_state = HELLO_DUE;
    return 0;
}

/* Exchanges messages until the connection fails or times out, or the client stops. */
static int run_connection(struct mirror *mirror, struct buffer *copy, struct error *error)
{
    struct source *source = &mirror->source;
    struct link *link = &mirror->link;
    int result = 0;
    mirror->alive_ns = client_now_ns(mirror);
    while (result == 0 && !(mirror->is_stopping && is_drained(mirror))) {
        bool is_opening = link->channel.state == CHANNEL_OPEN && !source->is_accepted;
        int64_t until_ns =
            mirror->alive_ns + mirror->config.timeout_ns + (is_opening ? MIRROR_GREETING_NS : 0);
        bool has_more = source_backlog(source) > 0 && link->channel.outgoing.length == 0;
        short events =
            poll_unlocked(mirror, link_events(link), has_more || source->failure ? 0 : until_ns);
        result = events & ~POLLOUT ? link_receive(link, error) : 0;
        if (events & POLLIN && source->is_accepted && link->channel.incoming.length > 0)
            mirror->alive_ns = client_now_ns(mirror); /* a long frame is on its way */
        if (source->failure != 0)
            return error_set(error, source->failure, "the store cannot be sent (%s)",
                             strerror(-source->failure));
        if (result == 0)
            result = handle_inbox(mirror, error);
        if (result == 0 && !(events & POLLIN) && client_now_ns(mirror) >= until_ns)
            result = -ETIMEDOUT;
        if (result == 0 && link->channel.state == CHANNEL_OPEN &&
            mirror->hello_state == HELLO_NOT_DUE)
            result = accept_protocol(mirror, error);
        if (result == 0)
            result = send_some(mirror, copy);
        if (mirror->hello_state == HELLO_DUE || source_can_step(source))
            pthread_cond_signal(&mirror->catch_up_wanted);
    }
    return result;
}

/* Closes the connection, logs the cause if it is new, and wakes all who wait for the mirror. */
static void drop_connection(struct mirror *mirror, int result, const char *cause)
{
    const struct address *address = &mirror->config.address;
    mirror->was_refused = result == -EPERM || result == -EKEYREJECTED || result == -EPROTONOSUPPORT;
    /* mirror_start() reports a refusal of the first connection itself. */
    bool start_reports_it =
        mirror->was_refused && !mirror->source.is_accepted && !mirror->is_started;
    if (!mirror->is_stopping && !start_reports_it && strcmp(cause, mirror->last_cause.text) != 0)
        env_report(mirror->env, mirror->config.is_strict ? SEVERITY_ERROR : SEVERITY_WARNING,
                   "degraded, %s: the mirror at %s:%s: %s",
                   mirror->config.is_strict ? "so syncs fail" : "going on alone", address->host,
                   address->port, cause);
    mirror->was_refused &= !mirror->source.is_accepted;
    error_format(&mirror->last_cause, "%s", cause);
    link_close(&mirror->link);
    source_disconnect(&mirror->source);
    mirror->source.failure = 0;
    mirror->hello_state = HELLO_NOT_DUE;
    mirror->received_bytes = 0;
    mirror->fetch.is_pending = false;
    mirror->failures++;
    pthread_cond_broadcast(&mirror->progress);
}

void *connection_thread(void *context)
{
    struct mirror *mirror = context;
    struct buffer copy = {0};
    client_lock(mirror);
    while (!mirror->is_stopping) {
        struct error error = {0};
        int result = connect_to_mirror(mirror, &error);
        if (result == 0)
            result = run_connection(mirror, &copy, &error);
        drop_connection(mirror, result, error_text(&error, result));
        int64_t until_ns =
            client_now_ns(mirror) + (result == -EPERM ? RETRY_AFTER_REFUSAL_NS : RETRY_NS);
        while (!mirror->is_stopping && client_now_ns(mirror) < until_ns)
            poll_unlocked(mirror, (struct pollfd){.fd = -1}, until_ns);
    }
    client_unlock(mirror);
    buffer_free(&copy);
    return NULL;
}
