/* A channel on a TCP socket that never blocks. */
#ifndef VOFS_MIRROR_WIRE_LINK_H
#define VOFS_MIRROR_WIRE_LINK_H

#include "mirror/wire/channel.h"

#include <netdb.h>
#include <poll.h>

struct address {
    char host[256];
    char port[6];
};

/* Takes HOST:PORT, with an IPv6 number in brackets. */
bool address_parse(const char *text, struct address *address);
/* The list is for freeaddrinfo(3). */
int address_resolve(const struct address *address, struct addrinfo **list, struct error *error);

struct link {
    int fd; /* or -1 */
    struct channel channel;
};

/* Takes the socket over, whatever the result. */
int link_open(struct link *link, int fd, const struct mirror_key *key, bool is_server,
              const struct env *env);
/* Returns false if the time is up before the descriptor is ready. */
typedef bool link_waiter(void *context, struct pollfd event);
/* Opens it to the first of the addresses that answers. */
int link_dial(struct link *link, const struct addrinfo *list, const struct mirror_key *key,
              const struct env *env, link_waiter *await, void *context);
void link_close(struct link *link);

struct pollfd link_events(const struct link *link);
/* Reads some of what has come into the channel's inbox. -ECONNRESET at the end. */
int link_receive(struct link *link, struct error *error);
/* Writes what the socket takes. */
int link_flush(struct link *link);

#endif
