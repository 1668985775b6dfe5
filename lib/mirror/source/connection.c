/* The client's thread that keeps the connection. It holds the mutex, except where it waits. */
#include "mirror/source/client_state.h"

#include <string.h>

#define RETRY_NS (500 * NS_PER_MS)
#define RETRY_AFTER_REFUSAL_NS (5 * NS_PER_S)

/* Returns the events of the descriptor, which may be -1. Lets go of the mutex meanwhile. */
static short doze(struct mirror *mirror, struct pollfd event, int64_t until_ns)
{
    struct pollfd events[] = {event, {mirror->wake_fd, POLLIN, 0}};
    int64_t wait_ns = until_ns - now_ns(mirror);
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
    int64_t until_ns = now_ns(mirror) + mirror->config.timeout_ns;
    while (!mirror->is_stopping && now_ns(mirror) < until_ns)
        if (doze(mirror, event, until_ns) != 0)
            return true;
    return false;
}

static int dial(struct mirror *mirror, struct error *error)
{
    struct addrinfo *list;
    pthread_mutex_unlock(&mirror->mutex);
    int result = address_resolve(&mirror->config.address, &list, error);
    pthread_mutex_lock(&mirror->mutex);
    if (result < 0)
        return result;
    result = link_dial(&mirror->link, list, mirror->config.key, mirror->env, await_socket, mirror);
    freeaddrinfo(list);
    return result;
}

static int take(struct mirror *mirror, const struct message *message, struct error *error)
{
    struct source *source = &mirror->source;
    if (message->type == MESSAGE_REFUSAL)
        return message_tell_refusal(message, error);
    if (message->type != MESSAGE_ACK || message->ack.taken_bytes != mirror->taken_bytes ||
        message->ack.taken_bytes == source->sent_bytes)
        mirror->alive_ns = now_ns(mirror);
    if (message->type == MESSAGE_ACK)
        mirror->taken_bytes = message->ack.taken_bytes;
    if (message->type >= MESSAGE_FETCHED && mirror->fetch.is_pending) {
        size_t length = message->bytes.length;
        bool has_them = message->type == MESSAGE_FETCHED && length <= mirror->fetch.length;
        mirror->fetch.is_pending = false;
        mirror->fetch.result = has_them ? (int)length : -ENOENT;
        if (has_them)
            memcpy(mirror->fetch.bytes, message->bytes.data, length);
        return 0;
    }
    bool was_in_sync = source->state == SOURCE_IN_SYNC;
    int result = source_take(source, message);
    if (source->state == SOURCE_IN_SYNC && !was_in_sync && mirror->last_cause.text[0]) {
        env_report(mirror->env, SEVERITY_NOTICE, "the mirror is in sync again");
        mirror->last_cause = (struct error){0};
    }
    return result;
}

static int take_all(struct mirror *mirror, struct error *error)
{
    struct buffer *inbox = &mirror->link.channel.inbox;
    size_t done = 0;
    int result = 0;
    struct message message;
    for (int length; result == 0 && (length = message_next(inbox, &done, &message)) != 0;)
        result = length < 0 ? length : take(mirror, &message, error);
    if (done > 0) {
        buffer_remove(inbox, 0, done);
        pthread_cond_broadcast(&mirror->news);
    }
    return result;
}

/* Encrypting and sending go on without the mutex, from a copy. */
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
        source_sent(source, length);
    }
    if (was_full)
        pthread_cond_broadcast(&mirror->news);
    pthread_mutex_unlock(&mirror->mutex);
    int result = channel_send(&link->channel, copy->data, length);
    if (result == 0)
        result = link_flush(link);
    pthread_mutex_lock(&mirror->mutex);
    return result;
}

/* The last vouch is worth sending, but the rest of a catch-up is not. */
static bool is_drained(const struct mirror *mirror)
{
    return mirror->source.state != SOURCE_IN_SYNC ||
           source_backlog(&mirror->source) + mirror->link.channel.outgoing.length == 0;
}

/* A mirror that is too old for the store gets no hello, and so stays as it is. */
static int accept_protocol(struct mirror *mirror, struct error *error)
{
    mirror->protocol = mirror->link.channel.protocol;
    if (!protocol_carries(mirror->protocol, mirror->features))
        return error_set(
            error, -EPROTONOSUPPORT,
            "the mirror has protocol %d, and this store, for the features that it uses, "
            "needs %d; update vofs there",
            mirror->protocol, MIRROR_PROTOCOL_FEATURES);
    mirror->greeting = TO_BE_GREETED;
    return 0;
}

static int converse(struct mirror *mirror, struct buffer *copy, struct error *error)
{
    struct source *source = &mirror->source;
    struct link *link = &mirror->link;
    int result = 0;
    mirror->alive_ns = now_ns(mirror);
    while (result == 0 && !(mirror->is_stopping && is_drained(mirror))) {
        bool is_opening = link->channel.stage == CHANNEL_OPEN && !source->is_accepted;
        int64_t until_ns =
            mirror->alive_ns + mirror->config.timeout_ns + (is_opening ? MIRROR_GREETING_NS : 0);
        bool has_more = source_backlog(source) > 0 && link->channel.outgoing.length == 0;
        short events = doze(mirror, link_events(link), has_more || source->failure ? 0 : until_ns);
        result = events & ~POLLOUT ? link_receive(link, error) : 0;
        if (events & POLLIN && source->is_accepted && link->channel.incoming.length > 0)
            mirror->alive_ns = now_ns(mirror); /* a long frame is on its way */
        if (source->failure != 0)
            return error_set(error, source->failure, "the store cannot be sent (%s)",
                             strerror(-source->failure));
        if (result == 0)
            result = take_all(mirror, error);
        if (result == 0 && !(events & POLLIN) && now_ns(mirror) >= until_ns)
            result = -ETIMEDOUT;
        if (result == 0 && link->channel.stage == CHANNEL_OPEN && mirror->greeting == NOT_GREETED)
            result = accept_protocol(mirror, error);
        if (result == 0)
            result = send_some(mirror, copy);
        if (mirror->greeting == TO_BE_GREETED || source_can_step(source))
            pthread_cond_signal(&mirror->work);
    }
    return result;
}

static void give_up(struct mirror *mirror, int result, const char *cause)
{
    const struct address *address = &mirror->config.address;
    mirror->was_refused = result == -EPERM || result == -EKEYREJECTED || result == -EPROTONOSUPPORT;
    /* A refusal of the first connection is told by mirror_start(). */
    bool is_told = mirror->was_refused && !mirror->source.is_accepted && !mirror->is_started;
    if (!mirror->is_stopping && !is_told && strcmp(cause, mirror->last_cause.text) != 0)
        env_report(mirror->env, mirror->config.is_strict ? SEVERITY_ERROR : SEVERITY_WARNING,
                   "degraded, %s: the mirror at %s:%s: %s",
                   mirror->config.is_strict ? "so syncs fail" : "going on alone", address->host,
                   address->port, cause);
    mirror->was_refused &= !mirror->source.is_accepted;
    error_format(&mirror->last_cause, "%s", cause);
    link_close(&mirror->link);
    source_part(&mirror->source);
    mirror->source.failure = 0;
    mirror->greeting = NOT_GREETED;
    mirror->taken_bytes = 0;
    mirror->fetch.is_pending = false;
    mirror->failures++;
    pthread_cond_broadcast(&mirror->news);
}

void *keep_connected(void *context)
{
    struct mirror *mirror = context;
    struct buffer copy = {0};
    enter(mirror);
    while (!mirror->is_stopping) {
        struct error error = {0};
        int result = dial(mirror, &error);
        if (result == 0)
            result = converse(mirror, &copy, &error);
        give_up(mirror, result, error_text(&error, result));
        int64_t until_ns = now_ns(mirror) + (result == -EPERM ? RETRY_AFTER_REFUSAL_NS : RETRY_NS);
        while (!mirror->is_stopping && now_ns(mirror) < until_ns)
            doze(mirror, (struct pollfd){.fd = -1}, until_ns);
    }
    leave(mirror);
    buffer_free(&copy);
    return NULL;
}
