#include "mirror/server.h"

#include <string.h>
#include <unistd.h>

#define BEAT_NS (250 * NS_PER_MS)
#define MAINTAIN_NS (20 * NS_PER_MS)
#define GREETING_NS (60 * NS_PER_S)
#define COMPLAINT_NS (10 * NS_PER_S)

enum {
    PEERS = 128,
    IDLE_MS = 1000,
};

struct peer {
    struct link link;
    int64_t came_ns;
};

struct server {
    struct receiver *receiver;
    const struct mirror_key *key;
    struct peer peers[PEERS];
    struct peer *source; /* or NULL */
    struct buffer answers;
    int64_t now_ns, beat_ns, complaint_ns, maintain_ns;
    struct error last_complaint;
};

int server_listen(struct address *address, struct error *error)
{
    struct addrinfo *list;
    int result = address_resolve(address, &list, error);
    if (result < 0)
        return result;
    struct sockaddr_storage bound;
    socklen_t length = sizeof bound;
    int fd = socket(list->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, list->ai_addr, list->ai_addrlen) < 0 || listen(fd, SOMAXCONN) < 0 ||
        getsockname(fd, (struct sockaddr *)&bound, &length) < 0)
        result = -errno;
    freeaddrinfo(list);
    if (result == 0)
        getnameinfo((struct sockaddr *)&bound, length, NULL, 0, address->port, sizeof address->port,
                    NI_NUMERICSERV);
    else if (fd >= 0)
        close(fd);
    return result < 0 ? result : fd;
}

/* Strangers must not be able to fill the log. */
static void complain(struct server *server, const struct peer *peer, const char *cause)
{
    bool is_known = peer->link.channel.stage == CHANNEL_OPEN;
    if (peer != server->source && server->now_ns < server->complaint_ns &&
        (!is_known || strcmp(cause, server->last_complaint.text) == 0))
        return;
    server->complaint_ns = server->now_ns + COMPLAINT_NS;
    error_format(&server->last_complaint, "%s", cause);
    env_report(server->receiver->env, SEVERITY_WARNING, "%s: %s",
               peer == server->source ? "the source is gone" : "a peer is refused", cause);
}

static void drop(struct server *server, struct peer *peer, const char *cause)
{
    if (cause)
        complain(server, peer, cause);
    if (peer == server->source) {
        receiver_part(server->receiver);
        server->source = NULL;
    }
    link_close(&peer->link);
}

/* With no room, the oldest that has not shown the key makes way. */
static void admit(struct server *server, int listener)
{
    struct peer *place = NULL;
    for (struct peer *peer = server->peers; peer < server->peers + PEERS; peer++)
        if (peer->link.channel.stage != CHANNEL_OPEN &&
            (!place ||
             (place->link.fd >= 0 && (peer->link.fd < 0 || peer->came_ns < place->came_ns))))
            place = peer;
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0 && !place)
        close(fd);
    if (fd < 0 || !place)
        return;
    link_close(&place->link);
    place->came_ns = server->now_ns;
    (void)link_open(&place->link, fd, server->key, true, server->receiver->env);
}

static int take(struct server *server, struct peer *peer, const struct message *message,
                size_t length, struct error *error)
{
    struct receiver *receiver = server->receiver;
    if (peer == server->source) {
        int result = receiver_take(receiver, message, length, &server->answers, error);
        if (result == 0 && message->type == MESSAGE_FINISH)
            env_report(receiver->env, SEVERITY_NOTICE, "in sync");
        return result;
    }
    int result = receiver_greet(receiver, message, length, &server->answers, error);
    if (result < 0)
        return result;
    if (server->source)
        link_close(&server->source->link);
    server->source = peer;
    env_report(receiver->env, SEVERITY_NOTICE, "%s",
               receiver->state == RECEIVER_LENDING
                   ? "giving the source the records that it has lost"
                   : "catching up with the source");
    return 0;
}

static int take_all(struct server *server, struct peer *peer, struct error *error)
{
    struct buffer *inbox = &peer->link.channel.inbox;
    size_t done = 0;
    int result = 0;
    bool is_overdue = server->receiver->owes_ack; /* as the last bytes ended inside a group */
    struct message message;
    for (int length; result == 0 && (length = message_next(inbox, &done, &message)) != 0;) {
        result = length < 0 ? length : take(server, peer, &message, (size_t)length, error);
        if (result == 0 && is_overdue && peer == server->source)
            result = receiver_pause(server->receiver, &server->answers, error);
        is_overdue &= server->receiver->owes_ack;
    }
    if (done > 0)
        buffer_remove(inbox, 0, done);
    return result == 0 && peer == server->source
               ? receiver_pause(server->receiver, &server->answers, error)
               : result;
}

static int serve_peer(struct server *server, struct peer *peer, short events, struct error *error)
{
    struct channel *channel = &peer->link.channel;
    int result = events & ~POLLOUT ? link_receive(&peer->link, error) : 0;
    server->answers.length = 0;
    if (result == 0)
        result = take_all(server, peer, error);
    if (result == 0 && peer == server->source && server->now_ns >= server->beat_ns &&
        channel->outgoing.length == 0) {
        server->beat_ns = server->now_ns + BEAT_NS;
        result = receiver_beat(server->receiver, channel->inbox.length + channel->incoming.length,
                               &server->answers);
    }
    int sent = channel_send(channel, server->answers.data, server->answers.length);
    if (sent == 0)
        sent = link_flush(&peer->link);
    if (result == 0 && peer != server->source && server->now_ns - peer->came_ns > GREETING_NS)
        result = -ETIMEDOUT;
    return result < 0 ? result : sent;
}

static int serve_peers(struct server *server, const struct pollfd *events, struct error *error)
{
    struct receiver *receiver = server->receiver;
    for (size_t i = 0; i < PEERS; i++) {
        struct peer *peer = &server->peers[i];
        if (peer->link.fd < 0)
            continue;
        struct error cause = {0};
        int result = serve_peer(server, peer, events[i].revents, &cause);
        if ((result < 0 && receiver->needs_force) || (result == -EIO && !receiver->replica))
            return error_set(error, result, "%s", error_text(&cause, result));
        if (result < 0)
            drop(server, peer,
                 peer == server->source || cause.text[0] ? error_text(&cause, result) : NULL);
    }
    if (receiver->replica && !log_is_writable(receiver->replica->log))
        return error_set(error, -EIO, "can no longer be written");
    return 0;
}

int server_run(struct receiver *receiver, int listener, const struct mirror_key *key, int stop_fd,
               struct error *error)
{
    struct server server = {.receiver = receiver, .key = key};
    for (size_t i = 0; i < PEERS; i++)
        server.peers[i].link.fd = -1;
    int result = 0;
    for (bool is_busy = false; result == 0;) {
        struct pollfd events[PEERS + 2] = {[PEERS] = {listener, POLLIN, 0}, {stop_fd, POLLIN, 0}};
        for (size_t i = 0; i < PEERS; i++)
            events[i] = link_events(&server.peers[i].link);
        (void)poll(events, COUNT_OF(events),
                   is_busy         ? 0
                   : server.source ? (int)(BEAT_NS / NS_PER_MS)
                                   : IDLE_MS);
        if (events[PEERS + 1].revents != 0)
            break;
        server.now_ns = receiver->env->steady_ns(receiver->env->context);
        result = serve_peers(&server, events, error);
        if (events[PEERS].revents != 0)
            admit(&server, listener);
        if (is_busy || server.now_ns >= server.maintain_ns) {
            is_busy = receiver_maintain(receiver);
            server.maintain_ns = server.now_ns + MAINTAIN_NS;
        }
        if (server.source && receiver->state == RECEIVER_ALONE)
            drop(&server, server.source, "it is dropped, so that it catches up anew");
    }
    for (size_t i = 0; i < PEERS; i++)
        drop(&server, &server.peers[i], NULL);
    buffer_free(&server.answers);
    return result;
}
