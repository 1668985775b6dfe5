/* The mirror's event loop: accepts peers, and passes their messages to the receiver. */
#include "mirror/server.h"

#include "base/arith.h"
#include "mirror/receiver/receiver.h"
#include "mirror/wire/link.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define HEARTBEAT_NS (250 * NS_PER_MS)
#define MAINTAIN_NS (20 * NS_PER_MS)
#define GREETING_NS (60 * NS_PER_S)
#define QUIET_NS (10 * NS_PER_S)

enum {
    PEERS = 128,
    IDLE_MS = 1000,
};

struct peer {
    struct link link;
    int64_t connected_ns;
};

struct server {
    struct receiver receiver;
    const struct mirror_key *key;
    struct peer peers[PEERS];
    struct peer *source; /* the peer that is admitted, or NULL */
    struct buffer answers;
    int64_t now_ns, heartbeat_ns, quiet_until_ns, maintain_ns;
    struct error last_warning;
};

int server_open(struct backing *backing, const struct env *env, bool force, struct server **server,
                struct error *error)
{
    struct server *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    for (size_t i = 0; i < PEERS; i++)
        self->peers[i].link.fd = -1;
    int result = receiver_open(&self->receiver, backing, env, force, error);
    if (result != 0)
        free(self);
    else
        *server = self;
    return result;
}

int server_close(struct server *server)
{
    int result = receiver_close(&server->receiver);
    free(server);
    return result;
}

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

/* Logs why a peer is dropped. Warnings about peers other than the source are rate-limited, so that
 * strangers cannot flood the system log. */
static void warn_about_peer(struct server *server, const struct peer *peer, const char *cause)
{
    bool has_proved_key = peer->link.channel.state == CHANNEL_OPEN;
    if (peer != server->source && server->now_ns < server->quiet_until_ns &&
        (!has_proved_key || strcmp(cause, server->last_warning.text) == 0))
        return;
    server->quiet_until_ns = server->now_ns + QUIET_NS;
    error_format(&server->last_warning, "%s", cause);
    env_report(server->receiver.env, SEVERITY_WARNING, "%s: %s",
               peer == server->source ? "the source is gone" : "a peer is refused", cause);
}

static void drop(struct server *server, struct peer *peer, const char *cause)
{
    if (cause)
        warn_about_peer(server, peer, cause);
    if (peer == server->source) {
        receiver_disconnect(&server->receiver);
        server->source = NULL;
    }
    link_close(&peer->link);
}

/* Accepts a connection. If all places are in use, it replaces the oldest peer that has not proved
 * the key. */
static void accept_peer(struct server *server, int listener)
{
    struct peer *place = NULL;
    for (struct peer *peer = server->peers; peer < server->peers + PEERS; peer++)
        if (peer->link.channel.state != CHANNEL_OPEN &&
            (!place || (place->link.fd >= 0 &&
                        (peer->link.fd < 0 || peer->connected_ns < place->connected_ns))))
            place = peer;
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0 && !place)
        close(fd);
    if (fd < 0 || !place)
        return;
    link_close(&place->link);
    place->connected_ns = server->now_ns;
    (void)link_open(&place->link, fd, server->key, true, server->receiver.env);
}

static int handle(struct server *server, struct peer *peer, const struct message *message,
                  size_t length, struct error *error)
{
    struct receiver *receiver = &server->receiver;
    if (peer == server->source) {
        int result = receiver_handle(receiver, message, length, &server->answers, error);
        if (result == 0 && message->type == MESSAGE_FINISH)
            env_report(receiver->env, SEVERITY_NOTICE, "in sync");
        return result;
    }
    int result = receiver_handle_hello(receiver, message, length, &server->answers, error);
    if (result < 0)
        return result;
    if (server->source)
        link_close(&server->source->link);
    server->source = peer;
    env_report(receiver->env, SEVERITY_NOTICE, "%s",
               receiver->state == RECEIVER_REFILLING
                   ? "giving the source the records that it has lost"
                   : "catching up with the source");
    return 0;
}

static int handle_inbox(struct server *server, struct peer *peer, struct error *error)
{
    struct buffer *inbox = &peer->link.channel.inbox;
    size_t done = 0;
    int result = 0;
    /* An acknowledgement is still owed if the last read ended inside a group. It is then sent as
     * soon as that group ends, so that a steady stream cannot delay it for ever. */
    bool is_overdue = server->receiver.owes_ack;
    struct message message;
    for (int length; result == 0 && (length = message_next(inbox, &done, &message)) != 0;) {
        result = length < 0 ? length : handle(server, peer, &message, (size_t)length, error);
        if (result == 0 && is_overdue && peer == server->source)
            result = receiver_acknowledge(&server->receiver, &server->answers, error);
        is_overdue &= server->receiver.owes_ack;
    }
    if (done > 0)
        buffer_remove(inbox, 0, done);
    return result == 0 && peer == server->source
               ? receiver_acknowledge(&server->receiver, &server->answers, error)
               : result;
}

static int serve_peer(struct server *server, struct peer *peer, short events, struct error *error)
{
    struct channel *channel = &peer->link.channel;
    int result = events & ~POLLOUT ? link_receive(&peer->link, error) : 0;
    server->answers.length = 0;
    if (result == 0)
        result = handle_inbox(server, peer, error);
    if (result == 0 && peer == server->source && server->now_ns >= server->heartbeat_ns &&
        channel->outgoing.length == 0) {
        server->heartbeat_ns = server->now_ns + HEARTBEAT_NS;
        result = receiver_heartbeat(
            &server->receiver, channel->inbox.length + channel->incoming.length, &server->answers);
    }
    int sent = channel_send(channel, server->answers.data, server->answers.length);
    if (sent == 0)
        sent = link_flush(&peer->link);
    if (result == 0 && peer != server->source && server->now_ns - peer->connected_ns > GREETING_NS)
        result = -ETIMEDOUT;
    return result < 0 ? result : sent;
}

static int serve_peers(struct server *server, const struct pollfd *events, struct error *error)
{
    struct receiver *receiver = &server->receiver;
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

int server_run(struct server *server, int listener, const struct mirror_key *key, int stop_fd,
               struct error *error)
{
    struct receiver *receiver = &server->receiver;
    server->key = key;
    int result = 0;
    for (bool is_busy = false; result == 0;) {
        struct pollfd events[PEERS + 2] = {[PEERS] = {listener, POLLIN, 0}, {stop_fd, POLLIN, 0}};
        for (size_t i = 0; i < PEERS; i++)
            events[i] = link_events(&server->peers[i].link);
        (void)poll(events, COUNT_OF(events),
                   is_busy          ? 0
                   : server->source ? (int)(HEARTBEAT_NS / NS_PER_MS)
                                    : IDLE_MS);
        if (events[PEERS + 1].revents != 0)
            break;
        server->now_ns = receiver->env->steady_ns(receiver->env->context);
        result = serve_peers(server, events, error);
        if (events[PEERS].revents != 0)
            accept_peer(server, listener);
        if (is_busy || server->now_ns >= server->maintain_ns) {
            is_busy = receiver_maintain(receiver);
            server->maintain_ns = server->now_ns + MAINTAIN_NS;
        }
        if (server->source && receiver->state == RECEIVER_DISCONNECTED)
            drop(server, server->source, "it is dropped, so that it catches up anew");
    }
    for (size_t i = 0; i < PEERS; i++)
        drop(server, &server->peers[i], NULL);
    buffer_free(&server->answers);
    return result;
}
