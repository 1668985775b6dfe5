#include "mirror/address.h"

#include <errno.h>
#include <netdb.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool address_parse(const char *text, struct address *address)
{
    const char *colon = strrchr(text, ':');
    if (!colon)
        return false;
    size_t length = (size_t)(colon - text);
    size_t digits = strlen(colon + 1);
    bool is_bracketed = length >= 2 && text[0] == '[' && colon[-1] == ']';
    if (is_bracketed) {
        text++;
        length -= 2;
    }
    if (length == 0 || length >= sizeof address->host ||
        (!is_bracketed && memchr(text, ':', length)) || digits == 0 ||
        digits >= sizeof address->port || strspn(colon + 1, "0123456789") != digits ||
        strtoul(colon + 1, NULL, 10) > UINT16_MAX)
        return false;
    snprintf(address->host, sizeof address->host, "%.*s", (int)length, text);
    memcpy(address->port, colon + 1, digits + 1);
    return true;
}

int address_resolve(const struct address *address, struct addrinfo **list, struct error *error)
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    int result = getaddrinfo(address->host, address->port, &hints, list);
    return result == 0 ? 0
                       : error_set(error, -EHOSTUNREACH, "its name cannot be resolved (%s)",
                                   gai_strerror(result));
}
