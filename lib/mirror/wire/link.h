/* A link is a channel on a non-blocking TCP socket. It has no lock. */
#ifndef VOFS_MIRROR_WIRE_LINK_H
#define VOFS_MIRROR_WIRE_LINK_H

#include "mirror/wire/channel.h"

#include <netdb.h>
#include <poll.h>

struct link {
    int fd; /* -1 while the link is closed */
    struct channel channel;
};

/* Starts a channel on a connected socket, which then belongs to the link. Returns 0, or -ENOMEM
 * with the socket closed. */
int link_open(struct link *link, int fd, const struct mirror_key *key, bool is_server,
              const struct env *env);

/* Waits for the event. Returns false if it gives up first. */
typedef bool link_waiter(void *context, struct pollfd event);

/* Opens the link as a client to the first address in the list that accepts a connection, and calls
 * `await` to wait for each. Returns 0, -ENOMEM, or the error of the last address. */
int link_connect(struct link *link, const struct addrinfo *list, const struct mirror_key *key,
                 const struct env *env, link_waiter *await, void *context);

/* Closes the socket and the channel, and drops unsent bytes. Accepts a closed link. */
void link_close(struct link *link);

/* Returns what to poll for: input always, and room to write while bytes are unsent. */
struct pollfd link_events(const struct link *link);

/* Reads from the socket once, and decrypts what is complete into the channel's inbox. Returns 0,
 * also if nothing had arrived; -ECONNRESET if the other end has closed; or an error of the socket
 * or the channel. */
int link_receive(struct link *link, struct error *error);

/* Sends as many of the channel's outgoing bytes as the socket accepts now. Returns 0 or the
 * socket's error. */
int link_flush(struct link *link);

#endif
