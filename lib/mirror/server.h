/* A mirror on the network, in one thread. Nothing that a stranger does makes it wait. */
#ifndef VOFS_MIRROR_SERVER_H
#define VOFS_MIRROR_SERVER_H

#include "mirror/wire/link.h"
#include "mirror/receiver/receiver.h"

/* Returns the socket, or an error. Sets the address's port, which may have been 0. */
int server_listen(struct address *address, struct error *error);
/* Serves until `stop_fd` can be read, or the mirror can be of no more use. */
int server_run(struct receiver *receiver, int listener, const struct mirror_key *key, int stop_fd,
               struct error *error);

#endif
