/* The network address of a mirror. */
#ifndef VOFS_MIRROR_ADDRESS_H
#define VOFS_MIRROR_ADDRESS_H

#include "base/error.h"

#include <stdbool.h>

struct addrinfo;

struct address {
    char host[256];
    char port[6];
};

/* Parses HOST:PORT, where a numeric IPv6 host is in brackets. Returns false if the text has another
 * form. */
bool address_parse(const char *text, struct address *address);

/* Looks the host up, which may block. Returns 0 and a list that the caller releases with
 * freeaddrinfo(3), or -EHOSTUNREACH. */
int address_resolve(const struct address *address, struct addrinfo **list, struct error *error);

#endif
