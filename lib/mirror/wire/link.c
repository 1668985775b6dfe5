#include "mirror/wire/link.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

enum {
    /* Reads are small until the peer has proved the key, so that a stranger cannot use up
     * memory. */
    GREETING_READ_BYTES = 128,
    READ_BYTES = 2 * CHANNEL_FRAME_MAX,
};

int link_open(struct link *link, int fd, const struct mirror_key *key, bool is_server,
              const struct env *env)
{
    link->fd = fd;
    (void)setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    int result = channel_open(&link->channel, key, is_server, env);
    if (result < 0)
        link_close(link);
    return result;
}

static int connect_to(const struct addrinfo *target, link_waiter *await, void *context)
{
    int fd = socket(target->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    int error = connect(fd, target->ai_addr, target->ai_addrlen) < 0 ? errno : 0;
    if (error == EINPROGRESS && !await(context, (struct pollfd){fd, POLLOUT, 0}))
        error = ETIMEDOUT;
    else if (error == EINPROGRESS)
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error != 0)
        close(fd);
    return error == 0 ? fd : -error;
}

int link_connect(struct link *link, const struct addrinfo *list, const struct mirror_key *key,
                 const struct env *env, link_waiter *await, void *context)
{
    int fd = -EHOSTUNREACH;
    for (const struct addrinfo *target = list; target && fd < 0; target = target->ai_next)
        fd = connect_to(target, await, context);
    return fd < 0 ? fd : link_open(link, fd, key, false, env);
}

void link_close(struct link *link)
{
    if (link->fd >= 0)
        close(link->fd);
    link->fd = -1;
    channel_close(&link->channel);
}

struct pollfd link_events(const struct link *link)
{
    return (struct pollfd){link->fd, link->channel.outgoing.length > 0 ? POLLIN | POLLOUT : POLLIN,
                           0};
}

int link_receive(struct link *link, struct error *error)
{
    struct buffer *incoming = &link->channel.incoming;
    size_t room = link->channel.state == CHANNEL_OPEN ? READ_BYTES : GREETING_READ_BYTES;
    if (buffer_reserve(incoming, room) < 0)
        return -ENOMEM;
    ssize_t length = recv(link->fd, (uint8_t *)incoming->data + incoming->length, room, 0);
    if (length == 0 || (length < 0 && errno == ECONNRESET))
        return error_set(error, -ECONNRESET, "the other side has closed the connection");
    if (length < 0)
        return errno == EAGAIN || errno == EINTR ? 0 : -errno;
    incoming->length += (size_t)length;
    return channel_process_incoming(&link->channel, error);
}

int link_flush(struct link *link)
{
    struct buffer *outgoing = &link->channel.outgoing;
    if (outgoing->length == 0)
        return 0;
    ssize_t length = send(link->fd, outgoing->data, outgoing->length, MSG_NOSIGNAL);
    if (length < 0)
        return errno == EAGAIN || errno == EINTR ? 0 : -errno;
    buffer_remove(outgoing, 0, (size_t)length);
    return 0;
}
